"""Masking of a difference by the contrast of the reference (Eq. 14 to 17)."""

import math

import numpy as np

from drivers.strips import each_strip
from instrument.vision.grid import Grid, Image, gaussian_sum
from instrument.vision.parameters import Parameters
from instrument.vision.sso.pooling import boost
from instrument.vision.viewing import Viewing

_REACH = 1.3
"""Scales from its centre within which the mask filter has 99.8 % of its weight."""


def mask_image(filtered_reference: Image, viewing: Viewing, p: Parameters) -> Image:
    """Eq. 14: what the difference is divided by. The convolution is an integral over square degrees."""
    mask = np.empty(filtered_reference.shape, np.float32)
    reach = math.ceil(_REACH * p.mask_scale_deg * viewing.ppd[1]) + 1

    def convolve(rows: slice) -> None:
        top = max(rows.start - reach, 0)
        energy = _power(np.abs(filtered_reference[top : rows.stop + reach], dtype=np.float32), p.mask_power)
        total = gaussian_sum(energy, p.mask_scale_deg, viewing.ppd, _REACH)[
            rows.start - top : rows.stop - top
        ]
        total *= p.mask_gain * math.prod(viewing.pixel_deg)
        total += 1
        mask[rows] = _power(total, 1 / p.mask_root)

    each_strip(mask.shape, convolve, 14 * reach)
    return mask


def mask_is_smooth(grid: Grid, p: Parameters) -> bool:
    """Whether the reference's contrast has no edge that the grid or the mask's own blur would feel."""
    faded = p.border == "aperture" and p.border_gain == 1 and p.border_scale_deg >= 0.5
    resolved = max(grid.node_viewing.pixel_deg) <= 0.21 or grid.step == (1, 1)
    smoothed = p.reference == "smoothed" and p.reference_scale_deg >= 1
    return smoothed and p.mask_scale_deg <= 0.1 and faded and resolved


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


def _power(values: Image, exponent: float) -> Image:
    if exponent not in (0.5, 1, 2):
        return boost(values, exponent)
    values **= exponent
    return values
