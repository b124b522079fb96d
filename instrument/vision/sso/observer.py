"""The Spatial Standard Observer (A. B. Watson, US 8,139,892), in the order of the patent's figure 1.

For speed, the arithmetic is float32, and smooth terms are computed on a coarse grid. The filter is cyclic, as
in Eq. 9, and a size with a large prime factor is continued cyclically to a fast one. The tests compare all of
this with the literal float64 equations in tests/instrument/vision/sso/literal_sso.py.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from drivers.strips import each_strip
from instrument.vision.grid import Grid, Image, confined_gaussian, expand_rows
from instrument.vision.parameters import Parameters
from instrument.vision.sso.border import apply_aperture, enlarge, node_aperture
from instrument.vision.sso.csf import apply_csf
from instrument.vision.sso.masking import mask_image, mask_is_smooth, smooth_mask_image
from instrument.vision.sso.pooling import boost, expand_jnd, gather_energy, pool, window
from instrument.vision.viewing import Viewing

_DARKEST_MEAN = 1e-4
"""Of the overall mean. Contrast is undefined where the local mean is black."""


@dataclass(frozen=True, eq=False)
class Observation:
    """The observer's answer, and the image that it was pooled from."""

    jnd: float
    jnd_map: Image
    difference: Image
    """Eq. 13: the filtered difference."""


def observe(
    test: Image, reference: Image, viewing: Viewing, p: Parameters, valid: Image | None = None
) -> Observation:
    """How visibly `test` differs from the reference that `p.reference` makes of `reference`.

    Both are checked float32 luminance, zero where `valid` is False, and `p` has its defaults filled in.
    """
    if p.border == "enlarged":
        return _observe_enlarged(test, reference, viewing, p, valid)
    scene = _Scene(reference, viewing, p, valid)  # reference and local mean, Eq. 2.7 and 5
    contrast = scene.contrast_difference(test)  # Eq. 8; Eq. 13 may precede the linear steps
    apply_aperture(contrast, viewing, p, valid)  # Eq. 22
    difference = apply_csf(contrast, viewing, p, overwrite=True)  # Eq. 9
    energy = scene.masked_energy(difference)  # Eq. 14 to 17, and the power of Eq. 18
    jnd_map = _jnd_image(energy, scene.grid, p, valid)  # Eq. 18
    return Observation(pool(jnd_map, viewing, p), jnd_map, difference)  # Eq. 20 and 21


def _jnd_image(energy: Image, grid: Grid, p: Parameters, valid: Image | None) -> Image:
    jnd_map = expand_jnd(window(energy, grid, p), grid)
    if valid is not None:
        np.copyto(jnd_map, 0, where=~valid)
    return jnd_map


def _observe_enlarged(
    test: Image, reference: Image, viewing: Viewing, p: Parameters, valid: Image | None
) -> Observation:
    """Eq. 24. The reference is made first, or the surround would count as a flaw."""
    if p.reference != "given":
        reference = confined_gaussian(reference, reference_scale_deg(p), viewing, valid)
    surround = p.border_level * float(np.mean(reference, dtype=float, where=True if valid is None else valid))
    test, inside = enlarge(test, surround, viewing, p, valid)
    reference, _ = enlarge(reference, surround, viewing, p, valid)
    scene = _Scene(reference, viewing, replace(p, reference="given"), None)
    difference = apply_csf(scene.contrast_difference(test), viewing, p)
    energy = scene.masked_energy(difference)
    jnd_map = _jnd_image(energy, scene.grid, p, None)[inside]
    if valid is not None:
        np.copyto(jnd_map, 0, where=~valid)
    return Observation(pool(jnd_map, viewing, p), jnd_map, difference[inside])


def reference_scale_deg(p: Parameters) -> float:
    """The blur that makes the reference, where none is given."""
    return p.reference_scale_deg if p.reference == "smoothed" else math.inf


def _is_flat(image: Image) -> bool:
    return bool(np.ptp(image[::16]) == 0 and np.ptp(image) == 0)


class _Scene:
    """The reference and what follows from it. Whatever is smooth stays on the coarse grid."""

    def __init__(self, source: Image, viewing: Viewing, p: Parameters, valid: Image | None) -> None:
        assert p.luminance_scale_deg is not None
        finest_deg = min(p.window_scale_deg, p.luminance_scale_deg, reference_scale_deg(p))
        self.grid = grid = Grid.for_scale(source.shape, viewing, finest_deg)
        self.source, self.viewing, self.p, self.valid = source, viewing, p, valid
        sums, coverage = grid.gather(source), grid.coverage(valid)
        mean = sums.sum() / coverage.sum()
        self.smooth = None
        if p.reference != "given":
            self.smooth = grid.confined(sums, coverage, reference_scale_deg(p))
            sums = self.smooth * coverage
        self.local_mean: Image = np.maximum(
            grid.confined(sums, coverage, p.luminance_scale_deg), _DARKEST_MEAN * mean
        )
        self._mean_rows = None if math.isinf(p.luminance_scale_deg) else grid.expand_columns(self.local_mean)
        self._smooth_rows = None if self.smooth is None else grid.expand_columns(self.smooth)

    def contrast_difference(self, test: Image) -> Image:
        contrast = np.empty(test.shape, np.float32)

        def convert(rows: slice) -> None:
            np.subtract(test[rows], self._reference(rows), out=contrast[rows])
            contrast[rows] /= self._local_mean(rows)

        each_strip(test.shape, convert, self.grid.step[0])
        return contrast

    def masked_energy(self, difference: Image) -> Image:
        grid, viewing, p = self.grid, self.viewing, self.p
        if p.mask_gain == 0 or p.reference == "uniform" or _is_flat(self.source):
            return gather_energy(difference, grid, p)
        if mask_is_smooth(grid, p):
            assert self.smooth is not None
            contrast = (self.smooth / self.local_mean - 1) * node_aperture(grid, p, self.valid)
            mask = smooth_mask_image(apply_csf(contrast, grid.node_viewing, p), viewing, p)
            return np.asarray(gather_energy(difference, grid, p) / boost(mask, p.beta))
        contrast = np.empty(difference.shape, np.float32)

        def convert(rows: slice) -> None:
            np.divide(self._reference(rows), self._local_mean(rows), out=contrast[rows])
            contrast[rows] -= 1

        each_strip(contrast.shape, convert, grid.step[0])
        apply_aperture(contrast, viewing, p, self.valid)
        mask = mask_image(apply_csf(contrast, viewing, p, overwrite=True), viewing, p)
        return gather_energy(np.divide(difference, mask, out=mask), grid, p)

    def _reference(self, rows: slice) -> Image:
        if self._smooth_rows is None:
            return self.source[rows]
        return expand_rows(self._smooth_rows, self.grid.step[0], rows)

    def _local_mean(self, rows: slice) -> Image:
        if self._mean_rows is None:
            return self.local_mean[:1, :1]
        return expand_rows(self._mean_rows, self.grid.step[0], rows)
