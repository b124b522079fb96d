"""One flaw alone on an even field, and how visible it is from any distance."""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from scipy import fft

from instrument.measurements.cells.flat_field import shrink
from instrument.vision.grid import Image, gaussian_sum
from instrument.vision.parameters import Parameters
from instrument.vision.sso.border import aperture
from instrument.vision.sso.csf import sensitivity
from instrument.vision.sso.pooling import boost

_FINEST_PPD = 64
_DISTANCE_STEP = 1.3


@dataclass(frozen=True, eq=False)
class IsolatedDefect:
    """The contrast of one flaw, falling to zero around it."""

    contrast: Image
    edge_deg: Image
    """Each sample's distance from the panel's edge."""
    ppd: tuple[float, float]
    """Samples per degree, down and across."""
    focus: tuple[int, int]
    """Row and column to look at."""
    broad: bool
    """Judged against its surroundings, since the smoothed reference would absorb it."""
    narrow: bool
    """Thin enough for the part around the focus to stand for all of it."""

    def jnd(self, p: Parameters, distance_ratio: float = 1.0) -> float:
        """The observer's reading from this multiple of the viewing distance."""
        contrast, ppd = self._seen(p, distance_ratio)
        rows, columns = (
            fft.next_fast_len(size + math.ceil(1.5 * p.window_scale_deg * density), real=True)
            for size, density in zip(contrast.shape, ppd, strict=True)
        )
        fy = fft.rfftfreq(rows, 1 / ppd[0]).astype(np.float32)[:, None]
        fx = fft.rfftfreq(columns, 1 / ppd[1]).astype(np.float32)
        gain = sensitivity(fx, fy, p)
        if p.reference == "smoothed" and not self.broad:
            down, across = (
                np.exp(-np.minimum(np.pi * (p.reference_scale_deg * f) ** 2, 20)) for f in (fy, fx)
            )
            gain *= 1 - down * across
        spectrum = fft.rfft2(contrast, (rows, columns))
        _multiply_mirrored(spectrum, gain)
        middle = (rows - contrast.shape[0]) // 2, (columns - contrast.shape[1]) // 2
        difference = np.roll(fft.irfft2(spectrum, (rows, columns)), middle, (0, 1))
        # Only the peak is wanted, and plain blocks of an eighth of the window give that within 1 %.
        block = [max(1, int(density * p.window_scale_deg / 8)) for density in ppd]
        shape = max(rows // block[0], 1), max(columns // block[1], 1)
        energy = shrink(boost(difference[: shape[0] * block[0], : shape[1] * block[1]], p.beta), shape)
        density = ppd[1] / block[1], ppd[0] / block[0]
        return float(
            (gaussian_sum(energy, p.window_scale_deg, density).max() / math.prod(density)) ** (1 / p.beta)
        )

    def vanishing_ratio(self, p: Parameters, jnd_now: float) -> float:
        """The multiple of the viewing distance beyond which a flaw listed at `jnd_now` stays under 1 JND.

        Stepping back can first make a flaw plainer, so the search comes in from where it is a mere point.
        """
        scale = jnd_now / max(self.jnd(p), 1e-6)
        size_deg = max(size / density for size, density in zip(self.contrast.shape, self.ppd, strict=True))
        steps = max(math.ceil(math.log(size_deg / 0.1, _DISTANCE_STEP)), 1)
        while (beyond := scale * self.jnd(p, _DISTANCE_STEP**steps)) >= 1:
            steps += 2
        for step in range(steps - 1, -1, -1):
            if (jnd := scale * self.jnd(p, _DISTANCE_STEP**step)) >= 1:
                return float(_DISTANCE_STEP ** (step + math.log(jnd) / math.log(jnd / max(beyond, 1e-6))))
            beyond = jnd
        return 1.0

    def _seen(self, p: Parameters, ratio: float) -> tuple[Image, tuple[float, float]]:
        """The part that the window can take in, sampled no more finely than the eye needs."""
        ppd = np.multiply(self.ppd, ratio)
        contrast, edge_deg = self.contrast, self.edge_deg
        if self.narrow and not self.broad:
            (rows, down), (columns, across) = (
                _taper(size, centre, density * p.window_scale_deg)
                for size, centre, density in zip(contrast.shape, self.focus, ppd, strict=True)
            )
            contrast, edge_deg = contrast[rows, columns] * down[:, None] * across, edge_deg[rows, columns]
        if p.border == "aperture" and edge_deg.min() < 1.6 * p.border_scale_deg * ratio:
            contrast = contrast * aperture(edge_deg / ratio, p)
        factors = np.maximum(ppd / _FINEST_PPD, 1)
        if factors.max() < 1.5:
            return contrast, (ppd[0], ppd[1])
        rows, columns = np.ceil(factors).astype(int) - 1
        contrast = cv2.copyMakeBorder(contrast, 0, min(rows, 999), 0, min(columns, 999), cv2.BORDER_CONSTANT)
        shape = np.maximum(np.round(contrast.shape / factors), 1).astype(int)
        ppd = ppd * shape / contrast.shape
        return shrink(contrast, tuple(shape)), (ppd[0], ppd[1])


def _taper(size: int, centre: int, window_px: float) -> tuple[slice, Image]:
    """The samples within two windows of the centre, and a fade over the last of them."""
    reach = math.ceil(2 * window_px)
    kept = slice(max(centre - reach, 0), min(centre + reach + 1, size))
    fade = np.clip((reach + 1 - np.abs(np.arange(kept.start, kept.stop) - centre)) / (0.4 * reach), 0, 1)
    return kept, (np.sin(np.pi / 2 * fade) ** 2).astype(np.float32)


def _multiply_mirrored(spectrum: Image, quadrant: Image) -> None:
    """Multiply in place by a filter that is given for the non-negative vertical frequencies."""
    gain = quadrant.astype(spectrum.dtype)  # numpy is slower to cast piecemeal
    spectrum[: len(gain)] *= gain
    spectrum[len(gain) :] *= gain[(len(spectrum) - 1) // 2 : 0 : -1]
