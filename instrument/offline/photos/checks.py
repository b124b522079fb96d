"""What is wrong with the photos of one level: too still, blurred, banded, or not alike."""

from collections.abc import Sequence
from itertools import combinations

import cv2
import numpy as np
from scipy import fft

from calibration.sensor.mosaic import Array
from instrument.measurements.verdict import Doubt
from instrument.offline.photos.placement import Placement, cell_centres
from instrument.vision.parameters import Parameters
from instrument.vision.sso.observer import observe
from instrument.vision.viewing import Viewing

_LEAST_MOVE = 0.01
"""Of the picture's diagonal: about the width of a speck of dust's shadow."""
_BAND_CONTRAST = 0.004
"""RMS. Bands that the eye sees well read 1 JND with this."""
_BAND_SHARE = 0.6
"""Of the variance by which a photo differs from the rest. Moiré is curved or oblique, and gives far less."""
_PATCH_JND, _PATCH_OVER_REST, _PATCH_DEG2 = 0.7, 3.0, 4.0
"""A patch is nearly visible, stands this far over the rest of its photo, and is smaller than moiré."""
_PLAIN_JND = 4.0
"""A fainter patch in one photo is not worth a warning: dust that only one photo shows is common."""
_SAME_PLACE_DEG = 0.5
_MOST_SHARPENING = 5
_RIM_DOUBT_PX = 0.6
"""Uneven light in the rim, as a depth of lit panel. A dead stretch of one row of the grid gives 1."""


def jnd_of(image: Array, viewing: Viewing, mask: Array | None = None) -> float:
    image = image if mask is None else image * mask
    return observe(image, image, viewing, Parameters().for_capture(), mask).jnd


def has_moved(placements: Sequence[Placement]) -> bool:
    """Whether most of the screen lies in three different places on the sensor."""
    points = np.array([placement.to_sensor(cell_centres((3, 3))) for placement in placements])
    gaps = np.median(np.linalg.norm(points[:, None] - points, axis=-1), axis=(2, 3)) / 2
    return any(
        min(gaps[a, b], gaps[a, c], gaps[b, c]) > _LEAST_MOVE for a, b, c in combinations(range(len(gaps)), 3)
    )


def banded(coarse: Array, placements: Sequence[Placement]) -> list[bool]:
    """A rolling shutter turns a pulsed backlight into bands along the sensor's rows, which move."""
    shape = coarse.shape[1:]
    details = np.array(
        [view / np.maximum(cv2.GaussianBlur(view, (0, 0), max(shape) / 12), 0.1) for view in coarse]
    )
    details = np.array([cv2.GaussianBlur(detail, (0, 0), 0.7) for detail in details])
    found = []
    for detail, difference, placement in zip(
        details, details - np.median(details, axis=0), placements, strict=True
    ):
        cells = placement.to_photo(cell_centres(shape)) * shape[1] / placement.size_px[0]
        verdicts = []
        for axis in (0, 1):
            line = np.ravel(cells[..., axis] - cells[..., axis].min()).astype(int)
            # Bands reach from side to side, so each half of the screen must show the same ones.
            far = np.ravel(cells[..., 1 - axis] > np.median(cells[..., 1 - axis]))
            bands = _shared_power(difference, line, far)
            own = _shared_power(detail, line, far)
            verdicts.append(
                own > bands / 4 and bands > max(_BAND_CONTRAST**2, _BAND_SHARE * difference.var())
            )
        found.append(any(verdicts))
    return found


def _shared_power(image: Array, line: Array, far: Array) -> float:
    values, size = np.ravel(image - image.mean()), line.max() + 1
    counts = [np.bincount(line[half], minlength=size) for half in (far, ~far)]
    one, other = (
        np.bincount(line[half], values[half], size) / np.maximum(count, 1)
        for half, count in zip((far, ~far), counts, strict=True)
    )
    return float(np.average(one * other, weights=np.minimum(*counts) + 1e-9))


def passing_patches(
    leftovers: Array, panel: Array, names: Sequence[str], viewing: Viewing
) -> tuple[list[str], list[Doubt]]:
    """Patches that only some photos show were outvoted. Two at one place may be an unsteady flaw."""

    def jnd_map(image: Array) -> Array:
        return observe(image, image, viewing, Parameters().for_capture(), None).jnd_map

    patches, steady = [], jnd_map(panel)
    for leftover, name in zip(leftovers, names, strict=True):
        jnds = jnd_map(np.maximum(1 + leftover, 0))
        # Photos differ a little in blur, and so at the edges of every strong flaw.
        jnds[steady > _PATCH_OVER_REST * jnds] = 0
        peak = float(jnds.max())
        area_deg2 = np.count_nonzero(jnds > 0.7 * peak) / np.prod(viewing.ppd)
        if peak > max(_PATCH_JND, _PATCH_OVER_REST * float(np.median(jnds))) and area_deg2 < _PATCH_DEG2:
            patches.append((name, peak, np.array(np.unravel_index(jnds.argmax(), jnds.shape))))
    warnings, doubts = [], []
    for name, peak, place in patches:
        down, across = 100 * (place + 0.5) / leftovers.shape[1:]
        message = (
            f"{name} shows a patch of {peak:.2g} JND, {across:.0f} % across and {down:.0f} % down, that "
            "other photos do not. It was taken for dust, a reflection or a pointer: look at the screen there"
        )
        alike = sorted(
            other_peak
            for _, other_peak, other in patches
            if np.linalg.norm((place - other) / viewing.ppd[::-1]) < _SAME_PLACE_DEG
        )
        if len(alike) > 1:
            # If half of the photos show it, half of it is left over.
            doubts.append(Doubt("unsteady", message, 2 * alike[-2]))
        elif peak > _PLAIN_JND:
            warnings.append(message)
    return warnings, doubts


def rim_doubts(whole: Array, rim_px: int, lit: Array | None) -> list[Doubt]:
    """`whole` is the median view with its rim. Blur dims a side evenly, and a flaw does not."""
    whole = whole if lit is None else np.where(lit, whole, np.nan)
    doubts = []
    for side, turned in {
        "top": whole,
        "bottom": whole[::-1],
        "left": whole.T,
        "right": whole.T[::-1],
    }.items():
        strip = cv2.blur(np.ascontiguousarray(turned[: rim_px + 2, rim_px:-rim_px]), (7, 1))
        places = np.flatnonzero(np.isfinite(strip).all(axis=0))
        if len(places) < strip.shape[1] / 4:
            continue
        depth = strip[:rim_px, places].sum(axis=0) / np.maximum(strip[rim_px:, places].mean(axis=0), 0.5)
        even = np.polynomial.Polynomial.fit(places, depth, 4)(places)
        # A wider rim places its edge less exactly.
        if np.abs(depth - even).max() > _RIM_DOUBT_PX * max(1, rim_px / 5):
            message = (
                f"the {side} edge is unevenly lit within the blurred rim that was filled in: look for a "
                "defect there, or declare a cut-out with --cut-out"
            )
            doubts.append(Doubt("rim", message))
    return doubts


def sharpened(image: Array, blur_px: float) -> Array:
    """With a Gaussian blur of this sigma undone, as far as the noise allows."""
    spectrum = fft.dctn(image)
    down, across = (np.exp(-0.5 * (np.pi * blur_px * np.arange(n) / n) ** 2) for n in image.shape)
    spectrum /= np.maximum(np.outer(down, across), 1 / _MOST_SHARPENING)
    return np.asarray(np.maximum(fft.idctn(spectrum), 0))
