"""Broad mura: the JND against the fall-off, in place of the 2° reference that absorbs clouds."""

from dataclasses import replace

import numpy as np

from instrument.measurements.flat_field import FlatField, contrast_of, halve, stretch
from instrument.vision.border import aperture
from instrument.vision.csf import apply_csf
from instrument.vision.grid import Grid, Image
from instrument.vision.parameters import Parameters
from instrument.vision.pooling import boost, window
from instrument.vision.viewing import Viewing

_STEEPEST_FALLOFF = 0.005
"""Per square degree from the centre: 10 % in the corners of a watch, and over 60 % in those of a phone."""


def broad_jnd_map(field: FlatField, p: Parameters) -> Image:
    """The JND at each cell, of what varies more slowly than about 2.5 cycles per degree."""
    contrast = halve(contrast_of(field.residual) * field.lit)
    # Opposite edges meet in the transform, so the contrast must fade there whatever the border treatment.
    contrast *= aperture(halve(field.edge_deg), p if p.border == "aperture" else Parameters())
    height_deg, width_deg = np.multiply(field.cell_deg, field.lit.shape)
    viewing = Viewing((contrast.shape[1] / width_deg, contrast.shape[0] / height_deg))
    # The samples are already as coarse as the window allows, so they are their own grid.
    energy = boost(apply_csf(contrast, viewing, p, overwrite=True), p.beta)
    jnd = stretch(window(energy, Grid(energy.shape, (1, 1), viewing), p), field.lit.shape)
    return np.asarray(jnd * field.lit)


def steep_falloff_jnd(field: FlatField, p: Parameters) -> float:
    """The broad JND if the fall-off is no steeper than a backlight's can be; 0 when the fitted one is not.

    In a small field, the fit takes a cloud that fills it for the fall-off.
    """
    allowed = _STEEPEST_FALLOFF * np.sum((np.multiply(field.cell_deg, field.lit.shape) / 2) ** 2)
    surface = field.surface[::2, ::2][field.lit[::2, ::2]]
    if not surface.size or np.ptp(surface) <= allowed:
        return 0.0
    excess = (field.surface - np.median(surface)) * np.float32(1 - allowed / np.ptp(surface))
    return float(broad_jnd_map(replace(field, residual=field.residual + excess), p).max())
