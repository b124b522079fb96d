"""What is wrong with the photos of one level: too still, blurred, banded, or not alike."""

from collections.abc import Sequence
from itertools import combinations

import cv2
import numpy as np
from scipy import fft

from calibration.geometry.find_panel import each_side_up
from calibration.sensor.mosaic import Array
from instrument.measurements.verdict import NOTABLE_JND, Doubt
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
_MOST_SHARPENING = 3
"""The most that any frequency is raised. More would bury a faint flaw in the noise."""
_FINE_BLURS = 3
"""In sigmas of the blur: what is broader than this comes back in full by sharpening."""
_MARGIN = 1.08
"""Allows for a line that is thinner than a pixel, and for flaws that are neither fine nor broad."""
_LEAST_NOISE = 0.9
"""Of the noise floor, which is the noisiest place. A flaw may lie at a quieter one."""
_EDGE_DEG = 6
"""A field of this size holds all that the observer pools of a line."""
_RIM_LOSS = 1.7
"""Blur, and an edge that is fitted to the flaw itself, leave about 60 % of a line in the rim."""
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

    def patch(jnds: Array) -> tuple[int, ...] | None:
        peak, place = float(jnds.max()), np.unravel_index(jnds.argmax(), jnds.shape)
        _, labels = cv2.connectedComponents((jnds > 0.7 * peak).view(np.uint8))
        area_deg2 = np.count_nonzero(labels == labels[place]) / np.prod(viewing.ppd)
        stands_out = peak > max(_PATCH_JND, _PATCH_OVER_REST * float(np.median(jnds)))
        return tuple(map(int, place)) if stands_out and area_deg2 < _PATCH_DEG2 else None

    def message(who: str, jnd: float, place: tuple[int, ...]) -> str:
        down, across = 100 * (np.array(place) + 0.5) / leftovers.shape[1:]
        return (
            f"{who} a patch of {jnd:.2g} JND, {across:.0f} % across and {down:.0f} % down, that "
            "other photos do not. It was taken for dust, a reflection or a pointer: look at the screen there"
        )

    steady = jnd_map(panel)
    maps = np.array([jnd_map(np.maximum(1 + leftover, 0)) for leftover in leftovers])
    # Photos differ a little in blur, and so at the edges of every strong flaw.
    maps[steady > _PATCH_OVER_REST * maps] = 0
    warnings = [
        message(f"{name} shows", jnds[place], place)
        for name, jnds in zip(names, maps, strict=True)
        if (place := patch(jnds)) and jnds[place] > _PLAIN_JND
    ]
    # What two photos show at one place, whatever stronger dust each has elsewhere.
    shared = np.sort(maps, axis=0)[-2]
    if not (place := patch(shared)):
        return warnings, []
    first, second = sorted(np.argsort(maps[:, place[0], place[1]])[-2:])
    # Part of it went into the panel's image.
    jnd = float(shared[place] + steady[place])
    return warnings, [Doubt("unsteady", message(f"{names[first]} and {names[second]} show", jnd, place), jnd)]


def rim_doubts(whole: Array, rim_px: int, lit: Array | None) -> list[Doubt]:
    """`whole` is the median view with its rim. Blur dims a side evenly, and a flaw does not."""
    whole = whole if lit is None else np.where(lit, whole, np.nan)
    doubts = []
    for side, turned in each_side_up(whole).items():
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


def rim_line_doubts(
    whole: Array, rim_px: int, lit: Array | None, viewing: Viewing, *, raw: bool
) -> list[Doubt]:
    """A line or a glow along a whole edge is even. It shows in that side's profile, against the others'."""
    profiles = {}
    for side, turned in each_side_up(whole if lit is None else np.where(lit, whole, np.nan)).items():
        strip = turned[: rim_px + 2, rim_px:-rim_px]
        if (known := np.isfinite(strip).all(axis=0)).any():
            profile = np.median(strip[:, known], axis=1)
            profiles[side] = profile[:rim_px] / max(profile[rim_px:].mean(), 0.5)
    if not profiles:
        return []
    usual = np.median(list(profiles.values()), axis=0)
    # Blur never overshoots, but a camera's sharpening does.
    usual = np.minimum(usual, 1) if raw else usual
    doubts = []
    for side, profile in profiles.items():
        image = np.ones([min(n, 2 * rim_px + round(_EDGE_DEG * max(viewing.ppd))) for n in whole.shape])
        each_side_up(image)[side][:rim_px] = np.maximum(1 + profile - usual, 0)[:, None]
        if (jnd := _RIM_LOSS * jnd_of(image, viewing)) > 2 * NOTABLE_JND:
            message = (
                f"the {side} edge is brighter or darker than the others within the blurred rim that was "
                f"filled in, by up to {jnd:.2g} JND: look for a line or a glow along it"
            )
            doubts.append(Doubt("rim", message, jnd))
    return doubts


def unblurred_jnd(image: Array, noise: Array, blur_px: float, viewing: Viewing, mask: Array | None) -> float:
    """The most that the screen could read without this blur, and without the noise that hides fine flaws.

    What stands out of the noise is taken for a speck, which loses more to blur than a line of any width or
    direction. That overrates a broad flaw, so a second bound takes only the fine detail for a speck.
    """
    beta, blur_px = Parameters().beta, max(blur_px, 0.1)
    speck = np.ones([round(_EDGE_DEG * ppd) + 3 for ppd in viewing.ppd[::-1]])
    speck[speck.shape[0] // 2, speck.shape[1] // 2] = 0.5
    blurred = cv2.GaussianBlur(speck, (0, 0), blur_px)

    def over_noise(image: Array, noise: Array) -> float:
        # The observer adds a flaw and the noise around it in this power.
        seen, floor = jnd_of(image, viewing, mask), _LEAST_NOISE * jnd_of(noise, viewing, mask)
        return float(max(seen**beta - floor**beta, 0) ** (1 / beta))

    def as_speck(image: Array, noise: Array, seen_speck: Array) -> float:
        return over_noise(image, noise) * jnd_of(speck, viewing) / jnd_of(seen_speck, viewing)

    sharp = [_sharpened(one, blur_px) for one in (image, noise, blurred)]
    fine = [one / np.maximum(cv2.GaussianBlur(one, (0, 0), _FINE_BLURS * blur_px), 1e-9) for one in sharp]
    return _MARGIN * min(as_speck(image, noise, blurred), max(as_speck(*fine), over_noise(*sharp[:2])))


def _sharpened(image: Array, blur_px: float) -> Array:
    """With a Gaussian blur of this sigma undone, as far as the noise allows."""
    spectrum = fft.dctn(image)
    down, across = (np.exp(-0.5 * (np.pi * blur_px * np.arange(n) / n) ** 2) for n in image.shape)
    spectrum /= np.maximum(np.outer(down, across), 1 / _MOST_SHARPENING)
    return np.asarray(np.maximum(fft.idctn(spectrum), 0))
