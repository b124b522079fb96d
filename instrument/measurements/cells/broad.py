"""Broad mura: the JND against the fall-off, in place of the 2° reference that absorbs clouds."""

import math
from dataclasses import replace

import numpy as np

from instrument.measurements.cells.flat_field import FlatField, contrast_of, halve, median_along, stretch
from instrument.vision.grid import Grid, Image
from instrument.vision.parameters import Parameters
from instrument.vision.sso.border import aperture
from instrument.vision.sso.csf import apply_csf
from instrument.vision.sso.pooling import boost, window
from instrument.vision.viewing import Viewing

_STANDARD = Parameters()
_STEEPEST_FALLOFF = 0.005
"""Per square degree from the centre: 10 % in the corners of a watch, and over 60 % in those of a phone."""
_STEEPEST_TILT = 0.001
"""The same for the part that is off centre: 20 % from one side of a phone to the other."""
_FAINTEST_AT_EDGE = 0.015
"""Contrast. No broad flaw reads 1 JND with less."""
_MIRRORED_DEG = 2.0
"""Beyond each edge: the reach of the observer's filter and window together."""
_LARGEST_RADIUS_DEG = 14
"""That of a phone. A larger panel falls off no further in all."""


def broad_jnd_map(field: FlatField, p: Parameters) -> Image:
    """The JND at each cell, of what varies more slowly than about 2.5 cycles per degree."""
    contrast = halve(contrast_of(field.residual) * field.lit)
    # Opposite edges meet in the transform, so the contrast must fade there whatever the border treatment.
    contrast *= aperture(halve(field.edge_deg), p if p.border == "aperture" else _STANDARD)
    pooled = _pooled(contrast, _sample_viewing(field, contrast), p)
    return np.asarray(stretch(pooled, field.lit.shape) * field.lit)


def hidden_broad_jnd(field: FlatField, broad_map: Image, p: Parameters) -> float:
    """The peak of `broad_map`, with what the fall-off and faded border could hide; 0 if they hide nothing."""
    steep = _steep_falloff(field)
    residual = field.residual + steep
    rim = field.edge_deg < _STANDARD.border_scale_deg
    if not np.any(steep) and np.abs(residual[rim]).max() < _FAINTEST_AT_EDGE:
        return 0.0
    inner = float((broad_jnd_map(replace(field, residual=residual), p) if np.any(steep) else broad_map).max())
    # Many good panels darken evenly towards an edge. A blotch or a leak differs from the rest of its edge.
    contrast = halve(contrast_of(residual))
    for axis in (0, 1):
        contrast -= median_along(contrast, axis)
    viewing = _sample_viewing(field, contrast)
    x, y = (math.ceil(_MIRRORED_DEG * ppd) for ppd in viewing.ppd)
    mirrored = _pooled(np.pad(contrast, ((y, y), (x, x)), "symmetric"), viewing, p)[y:-y, x:-x]
    # At an edge, half of what is pooled is the mirror image.
    return max(inner, float(mirrored[stretch(field.lit, contrast.shape)].max(initial=0)) / 2 ** (1 / p.beta))


def _sample_viewing(field: FlatField, samples: Image) -> Viewing:
    height_deg, width_deg = np.multiply(field.cell_deg, field.lit.shape)
    return Viewing((samples.shape[1] / width_deg, samples.shape[0] / height_deg))


def _pooled(contrast: Image, viewing: Viewing, p: Parameters) -> Image:
    # The samples are already as coarse as the window allows, so they are their own grid.
    energy = boost(apply_csf(contrast, viewing, p, overwrite=True), p.beta)
    return window(energy, Grid(energy.shape, (1, 1), viewing), p)


def _steep_falloff(field: FlatField) -> Image | float:
    """What the fitted fall-off has beyond a backlight's: in a small field, a cloud that fills it."""
    radius_deg2 = np.sum((np.multiply(field.cell_deg, field.lit.shape) / 2) ** 2)
    radius_deg2 = np.minimum(radius_deg2, _LARGEST_RADIUS_DEG**2)
    if _STEEPEST_TILT * radius_deg2 >= np.ptp(field.surface[::4, ::4]):
        return 0.0
    even = (field.surface + field.surface[::-1]) / 2
    even = (even + even[:, ::-1]) / 2
    excess = np.zeros_like(even)
    for part, steepest in ((even, _STEEPEST_FALLOFF), (field.surface - even, _STEEPEST_TILT)):
        if (span := np.ptp(part[field.lit])) > steepest * radius_deg2:
            excess += (part - np.median(part)) * np.float32(1 - steepest * radius_deg2 / span)
    return np.asarray(excess)
