"""Fitting a lit panel's four edges, from a rough idea of where they lie."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.polynomial import polynomial

from calibration.sensor.mosaic import Array
from drivers.errors import InputError

PROFILES = 96
"""Across each edge."""
_PANEL_LEVEL = 0.2
"""Light within this share of the level further in is still the panel's. A fall-off changes it by less."""
_FOLLOWED = 0.7
"""A bowed edge is believed when this share of the profiles follow it: all but a notch."""
_LEAST_SINE = 0.3
"""Of a corner's angle: 17°, which no view of a rectangle from the front gives."""


@dataclass(frozen=True, eq=False)
class Edge:
    """Lengths are in the image's pixels."""

    line: Array
    """Where the light falls to half, in homogeneous coordinates."""
    blur_px: float
    """How far its blur reaches: three sigmas."""
    bow_px: float
    """How far the lens bends it inwards."""
    rms_px: float
    """Scatter of the profiles about the line."""


def fit_edges(luminance: Array, rough: Array, reach: int, *, in_bezel: bool) -> tuple[Array, list[Edge]]:
    """The corners and the edges, clockwise from the top left, within `reach` pixels of the rough corners."""
    edges = [_edge(luminance, rough[side], rough[(side + 1) % 4], reach, in_bezel) for side in range(4)]
    corners = corners_between([edge.line for edge in edges])
    if np.abs(corners - rough).max() > 3 * reach:
        raise not_found("the lit area has no four straight edges")
    return corners, edges


def not_found(cause: str) -> InputError:
    return InputError(f"no panel was found: {cause}. Choose the area with --crop in place of --find-panel")


def profiles_across(image: Array, start: Array, end: Array, reach: int) -> Array:
    """Profiles from inside to outside, one to a row, across the middle four fifths of a side."""
    along, outward, length = axes_of(start, end)
    origin = start + 0.1 * length * along - reach * outward
    size = (2 * reach, max(1, round(0.8 * length)))
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(image, np.column_stack([outward, along, origin]), size, flags=flags)


def _edge(luminance: Array, start: Array, end: Array, reach: int, in_bezel: bool) -> Edge:
    along, outward, length = axes_of(start, end)
    band = profiles_across(luminance, start, end, reach)
    size = band.shape[::-1]
    count = min(PROFILES, size[1])
    profiles = cv2.resize(band, (size[0], count), interpolation=cv2.INTER_AREA)
    positions = 0.1 * length + (np.arange(count) + 0.5) * size[1] / count - 0.5
    falls = np.array([_fall(profile, max(3, reach // 8), in_bezel) for profile in profiles])
    seen = np.isfinite(falls[:, 0])
    if np.count_nonzero(seen) < count / 4:
        raise not_found("one of its edges is not distinct")
    x, y, tolerance = positions[seen], falls[seen, 0] - reach, max(1.0, length / 1000)
    agree = consensus_line(x, y, tolerance)[2]
    if np.count_nonzero(agree) < count / 5:
        raise not_found("one of its edges is not straight")
    offset, slope = polynomial.polyfit(x[agree], y[agree], 1)
    # A lens bows the edge. Follow the curve outwards from the straight part, to see how far in it comes.
    for _ in range(5):
        curve = polynomial.polyfit(x[agree], y[agree], 2)
        agree |= np.abs(y - polynomial.polyval(x, curve)) <= tolerance
    bow = 0.0
    if np.count_nonzero(agree) > _FOLLOWED * count:
        offset, slope = polynomial.polyfit(x[agree], y[agree], 1)
        places = np.linspace(0, length, 9)
        bow = float(np.max(offset + slope * places - polynomial.polyval(places, curve)))
    blur = min(float(np.median(falls[seen, 1][agree])), reach / 3)
    rms = float(np.std(y[agree] - slope * x[agree]))
    return Edge(homogeneous_line(start, along, outward, offset, slope), blur, bow, rms)


def _fall(profile: Array, run: int, in_bezel: bool) -> tuple[float, float]:
    """Where a profile from inside to outside leaves the panel, and the reach of its blur."""
    level = float(np.median(profile[: len(profile) // 4]))
    # Past a dead line the panel's own level comes back; past the edge, lamps and clamps have other levels.
    alike = np.convolve(np.abs(profile - level) < _PANEL_LEVEL * level, np.ones(run), "valid") == run
    if in_bezel and (dark := np.flatnonzero(profile < level / 2)).size:
        # Past a bezel, the wall may be as bright as the panel.
        alike[max(dark[0] - run + 1, 0) :] = False
    last = int(np.flatnonzero(alike)[-1]) + run - 1 if alike.any() else len(profile)
    below = np.flatnonzero(profile[last:] < level / 2)
    if not below.size:
        return np.nan, np.nan
    after = last + int(below[0])
    half = after - (level / 2 - profile[after]) / (profile[after - 1] - profile[after])
    steepest = float(-np.diff(profile[max(after - 2, 0) : after + 2]).min())
    # For a Gaussian blur the steepest step is 0.4 level / sigma, and three sigmas clear it.
    return float(half), 1.2 * level / steepest


def axes_of(start: Array, end: Array) -> tuple[Array, Array, float]:
    length = float(np.linalg.norm(end - start))
    along = (end - start) / length
    return along, np.array([along[1], -along[0]]), length


def consensus_line(x: Array, y: Array, tolerance: float) -> tuple[float, float, Array]:
    """Offset and slope of the line that most points agree with, and which points do."""
    order = np.argsort(x)[:: max(1, len(x) // 40)]
    first, second = (order[index] for index in np.triu_indices(len(order), len(order) // 4 or 1))
    slopes = (y[second] - y[first]) / np.maximum(x[second] - x[first], 1e-6)
    misses = np.abs(y - y[first, None] - slopes[:, None] * (x - x[first, None]))
    agree = misses[np.minimum(misses, tolerance).sum(axis=1).argmin()] <= tolerance
    (offset, slope), *_ = np.linalg.lstsq(np.column_stack([x**0, x])[agree], y[agree], rcond=None)
    return float(offset), float(slope), agree


def homogeneous_line(start: Array, along: Array, outward: Array, offset: float, slope: float) -> Array:
    """In homogeneous coordinates."""
    point = start + offset * outward
    return np.cross([*point, 1.0], [*(along + slope * outward), 0.0])


def corners_between(lines: list[Array]) -> Array:
    crossings = np.cross(np.roll(lines, 1, axis=0), lines)
    if np.abs(crossings[:, 2]).min() < _LEAST_SINE:
        raise not_found("the lit area has no four straight edges")
    corners: Array = crossings[:, :2] / crossings[:, 2:]
    return corners
