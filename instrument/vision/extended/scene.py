"""What the eye is adapted to, and each channel's contrast against it.

L and S are Smith and Pokorny's cone excitations, scaled so that L + M = Y and S = Z. Below, Δ is the
difference from the reference, and a plain letter is the reference's local mean.

    luminance    c = ΔY / Y
    red-green    r = (ΔL - c L) / Y
    blue-yellow  (ΔS - c S + red_in_blue r Y) / (S + blue_floor Y)
"""

import math
from collections.abc import Callable

import cv2
import numpy as np

from drivers.strips import each_strip
from instrument.vision.colour import XYZ_TO_CONES, neutral_xyz
from instrument.vision.extended.csf import Constants
from instrument.vision.grid import Grid, Image, expand_rows
from instrument.vision.parameters import Parameters
from instrument.vision.sso.observer import reference_scale_deg

Planes = list[Image]
"""Luminance and, of a colour image, the excitation of the L and S cones."""

_ADAPTATION_DEG = 2.0
_DARKEST_SHARE = 1e-3
"""Of the overall mean. Scatter in the eye keeps any part of the retina from being darker."""
_DARKEST_CD_M2 = 1e-3
"""About where the fovea's own noise takes over from that of the light."""


def planes_of(image: Image) -> Planes:
    """From float32 luminance or XYZ."""
    if image.ndim == 2:
        return [image]
    planes = [np.empty(image.shape[:2], np.float32) for _ in range(3)]
    of_x, of_y, of_z = XYZ_TO_CONES[0]

    def convert(rows: slice) -> None:
        luminance, long, short = (plane[rows] for plane in planes)
        cv2.split(image[rows], [long, luminance, short])
        cv2.addWeighted(long, of_x, luminance, of_y, 0, long)
        cv2.scaleAdd(short, of_z, long, long)

    each_strip(image.shape, convert)
    return planes


def adaptation_scale_deg(p: Parameters) -> float:
    """The SSO's default for a pair is the whole image's mean. This observer always adapts locally."""
    assert p.luminance_scale_deg is not None
    return p.luminance_scale_deg if math.isfinite(p.luminance_scale_deg) else _ADAPTATION_DEG


class Scene:
    """The reference that `p.reference` makes of `source`. Whatever is smooth stays on the grid."""

    def __init__(self, source: Planes, grid: Grid, p: Parameters, valid: Image | None, c: Constants) -> None:
        self._source, self._grid, self._constants = source, grid, c
        sums, coverage = [grid.gather(plane) for plane in source], grid.coverage(valid)
        self._smooth: Planes = []
        if p.reference != "given":
            self._smooth = [grid.confined(plane, coverage, reference_scale_deg(p)) for plane in sums]
            sums = [plane * coverage for plane in self._smooth]
        self.mean_cd_m2 = float(sums[0].sum(dtype=float) / coverage.sum(dtype=float))
        local = [grid.confined(plane, coverage, adaptation_scale_deg(p)) for plane in sums]
        # Where it is darker than an eye can adapt to, grey light makes up the rest.
        darkest = max(_DARKEST_SHARE * self.mean_cd_m2, _DARKEST_CD_M2)
        veil = np.maximum(darkest - local[0], 0)
        for plane, grey in zip(local, planes_of(neutral_xyz(np.ones((1, 1), np.float32))), strict=False):
            plane += veil * grey.item()
        self.node_cd_m2 = np.maximum(local[0], darkest)
        self.local_cd_m2 = grid.expand(self.node_cd_m2)
        np.maximum(self.local_cd_m2, darkest, out=self.local_cd_m2)
        self._colour = [plane / self.node_cd_m2 for plane in local[1:]]
        self._colour_rows, self._smooth_rows = (
            [grid.expand_columns(plane) for plane in planes] for planes in (self._colour, self._smooth)
        )

    def difference(self, test: Planes) -> Planes:
        """Each channel's contrast of `test` against the reference."""
        return self._in_strips(
            lambda rows: [plane[rows] - base for plane, base in zip(test, self._reference(rows), strict=True)]
        )

    def masker(self) -> Planes:
        """Each channel's contrast of the reference against its local mean."""
        contrasts = self._in_strips(self._reference)
        contrasts[0] -= 1
        return contrasts

    def node_masker(self) -> Planes:
        """The same at the grid's nodes, for a smoothed reference."""
        contrasts = [np.empty_like(plane) for plane in self._smooth]
        _contrasts(self._smooth, self.node_cd_m2, self._colour, self._constants, contrasts)
        contrasts[0] -= 1
        return contrasts

    def _in_strips(self, light: Callable[[slice], Planes]) -> Planes:
        contrasts = [np.empty(self._grid.shape, np.float32) for _ in self._source]

        def convert(rows: slice) -> None:
            colour, out = self._expand(self._colour_rows, rows), [plane[rows] for plane in contrasts]
            _contrasts(light(rows), self.local_cd_m2[rows], colour, self._constants, out)

        height, width = self._grid.shape
        each_strip((height, len(contrasts) * width), convert, self._grid.step[0])
        return contrasts

    def _reference(self, rows: slice) -> Planes:
        return self._expand(self._smooth_rows, rows) or [plane[rows] for plane in self._source]

    def _expand(self, node_rows: Planes, rows: slice) -> Planes:
        return [expand_rows(plane, self._grid.step[0], rows) for plane in node_rows]


def _contrasts(light: Planes, local_cd_m2: Image, colour: Planes, c: Constants, out: Planes) -> None:
    """For an eye adapted to a luminance and to a `colour`, L/Y and S/Y.

    More or less light of the local colour is luminance contrast alone, whatever that colour is.
    """
    np.divide(light[0], local_cd_m2, out=out[0])
    for cone, share, contrast in zip(light[1:], colour, out[1:], strict=True):
        np.subtract(cone, np.multiply(light[0], share, out=contrast), out=contrast)
        contrast /= local_cd_m2
    if colour:
        out[2] += c.red_in_blue * out[1]
        out[2] /= np.maximum(colour[1], 0) + c.blue_floor
