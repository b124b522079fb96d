"""Masking of a difference by the contrast of the reference (Eq. 14 to 17)."""

import math

import numpy as np

from instrument.vision.grid import Image, gaussian_sum
from instrument.vision.parameters import Parameters
from instrument.vision.viewing import Viewing


def mask_image(filtered_reference: Image, viewing: Viewing, p: Parameters) -> Image:
    """Eq. 14: what the difference is divided by. The convolution is an integral over square degrees."""
    energy = np.abs(filtered_reference) ** p.mask_power
    mask = gaussian_sum(energy, p.mask_scale_deg, viewing.ppd)
    mask *= p.mask_gain * math.prod(viewing.pixel_deg)
    mask += 1
    mask **= 1 / p.mask_root
    return mask


def smooth_mask_image(filtered_reference: Image, viewing: Viewing, p: Parameters) -> Image:
    """Eq. 14 for a reference that barely changes within the mask's reach; it may be sampled coarsely."""
    area_deg2 = 1.0
    for pixel_deg in viewing.pixel_deg:
        step = pixel_deg / p.mask_scale_deg
        offsets = np.arange(-math.ceil(2 / step), math.ceil(2 / step) + 1) * step
        area_deg2 *= pixel_deg * float(np.exp(-np.pi * offsets**2).sum())
    mask: Image = (1 + p.mask_gain * area_deg2 * np.abs(filtered_reference) ** p.mask_power) ** (
        1 / p.mask_root
    )
    return mask
