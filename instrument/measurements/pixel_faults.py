"""Pixels stuck lit or dark, and their class after ISO 9241-307, from images on the panel's pixel grid.

The lens spreads a fault's light over its neighbours, so each fault is weighed by the sum around it,
as a share of one white pixel. Of that, red gives about 0.21, green 0.72 and blue 0.07.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import cv2
import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from instrument.measurements.uniformity import finite_luminance, luminance_pair

Array = NDArray[Any]
State = Literal["lit", "dark"]
FaultClass = Literal["0", "I", "II", "III", "IV", "worse than IV"]

# Per million pixels: lit pixels, dark pixels, sub-pixels, and how much a lit sub-pixel weighs.
_LIMITS: dict[FaultClass, tuple[int, int, int, int]] = {
    "0": (0, 0, 0, 1),
    "I": (1, 1, 5, 2),
    "II": (2, 2, 10, 2),
    "III": (5, 15, 50, 1),
    "IV": (50, 150, 500, 1),
}
CLASSES: tuple[FaultClass, ...] = (*_LIMITS, "worse than IV")
"""Best first."""

_BLUE_SHARE = 0.07
"""Of white's luminance, with sRGB primaries: the faintest fault that there is."""
_WHOLE_SHARE = 0.86  # halfway from a green sub-pixel to a whole pixel
MOST_BLUR_PX = 2
"""Sigma. A fault's peak is then a 25th of its light, and lost in a panel's grain."""
_SIGMAS = 6.0  # noise passes this once in 500 images of 1080p
_CLUSTER_REACH_PX = 4  # both lie within one block of 5 x 5
_PEAK_MARGIN = 0.7
"""The matched filter reads a fault this low when the blur is a third wider than stated."""
_BLOCK_SHARE = 0.6
"""Of white. Inside a block of faulty pixels the change is nearly 1, which no mura reaches."""


@dataclass(frozen=True)
class Fault:
    """One fault, or several so close that their light has merged."""

    x_px: int
    y_px: int
    state: State
    share: float | None
    """Light gained or lost, in white pixels; None without a white field to compare with."""

    @property
    def pixels(self) -> int:
        """Whole pixels at fault; 0 for a sub-pixel, or when the share is unknown."""
        return 0 if self.share is None else int(self.share + 1 - _WHOLE_SHARE)

    @property
    def subpixels(self) -> int:
        """Sub-pixels at fault, apart from whole pixels."""
        # Beside a whole pixel, a remainder under that of red is within the error of the sum.
        return int(self.share is not None and (not self.pixels or self.share - self.pixels > 0.2))


@dataclass(frozen=True)
class PixelFaults:
    """What was found. A count is None when the pattern that shows it was not given."""

    faults: tuple[Fault, ...]
    lit_pixels: int | None
    lit_subpixels: int | None
    dark_pixels: int | None
    dark_subpixels: int | None
    clusters: int
    """Groups of faults within 5 x 5 pixels. They do not enter the class."""
    iso_class: FaultClass | None
    """None when the images cannot support a class; `caveats` says why."""
    class_at_best: FaultClass
    """The class by the faults that were seen. Unseen ones can only make it worse."""
    border_px: int
    """Width of the rim that was not searched, where the dark surround blurs into the panel."""
    caveats: tuple[str, ...]


def pixel_faults(
    *, black: Array | None = None, white: Array | None = None, mask: Array | None = None, blur_px: float = 0.6
) -> PixelFaults:
    """Find pixels that are stuck lit or dark, and the panel's class after ISO 9241-307.

    Args:
        black: A black field on the panel's own pixels, which shows lit faults.
        white: A white field in the same unit, which shows dark faults.
        mask: True where the panel is.
        blur_px: Sigma of the optical blur, from 0 to 2.

    Returns:
        The `faults`, their counts, and the `iso_class` if the images support one.

    Raises:
        InputError: No field was given, the fields do not match, or the blur is too wide.

    Examples:
        >>> import numpy as np
        >>> from instrument.measurements.pixel_faults import pixel_faults
        >>> white = np.full((100, 160), 200.0)
        >>> white[30, 40] = 0
        >>> [(fault.x_px, fault.y_px) for fault in pixel_faults(white=white, blur_px=0).faults]
        [(40, 30)]
    """
    if not 0 <= blur_px <= MOST_BLUR_PX:
        raise InputError(f"pixel faults need a blur of 0 to 2 pixels, got {blur_px:g}: focus or move closer")
    if black is not None and white is not None:
        black, white = luminance_pair(black, white, mask)
    fields: dict[State, Array] = {}
    if black is not None:
        fields["lit"] = finite_luminance(black, mask)
    if white is not None:
        fields["dark"] = finite_luminance(white, mask)
    if not fields:
        raise InputError("pixel faults need a black field, a white field, or both")

    shape = next(iter(fields.values())).shape
    panel = np.ones(shape, np.uint8) if mask is None else np.asarray(mask, bool).astype(np.uint8)
    reach = max(2, math.ceil(2.5 * blur_px))
    inside = cv2.erode(panel, _square(reach), borderType=cv2.BORDER_CONSTANT, borderValue=0) > 0
    if not inside.any():
        raise InputError("the image is too small to search for pixel faults")
    fields = {
        state: np.where(panel > 0, field, np.median(_some(field, inside))) for state, field in fields.items()
    }
    scale = _local_white(fields["dark"], inside) if "dark" in fields else None

    faults: list[Fault] = []
    caveats = []
    if "lit" not in fields:
        caveats.append("no black field was measured, so lit faults were not looked for")
    if scale is None:
        caveats.append(
            "no white field was measured, so dark faults were not looked for, nor lit ones weighed"
        )
    for state, field in fields.items():
        found, doubts = _search(field, state, scale, inside, blur_px, reach)
        faults += found
        caveats += doubts

    whole, parts = (
        {
            state: sum(getattr(fault, size) for fault in faults if fault.state == state)
            for state in ("lit", "dark")
        }
        for size in ("pixels", "subpixels")
    )
    best = fault_class(whole["lit"], whole["dark"], parts["lit"], parts["dark"], int(panel.sum()))
    return PixelFaults(
        faults=tuple(faults),
        lit_pixels=whole["lit"] if len(fields) == 2 else None,
        lit_subpixels=parts["lit"] if len(fields) == 2 else None,
        dark_pixels=None if scale is None else whole["dark"],
        dark_subpixels=None if scale is None else parts["dark"],
        clusters=_clusters(faults, shape),
        iso_class=None if caveats and best != CLASSES[-1] else best,
        class_at_best=best,
        border_px=reach,
        caveats=tuple(caveats),
    )


def fault_class(
    lit: int, dark: int, lit_subpixels: int, dark_subpixels: int, panel_pixels: int
) -> FaultClass:
    """The best class whose limits, scaled to the panel's pixel count, hold these counts."""
    for name, (*limits, weight) in _LIMITS.items():
        counts = (lit, dark, weight * lit_subpixels + dark_subpixels)
        if all(count * 10**6 <= limit * panel_pixels for count, limit in zip(counts, limits, strict=True)):
            return name
    return CLASSES[-1]


def _search(
    field: Array, state: State, scale: Array | None, inside: Array, blur_px: float, reach: int
) -> tuple[list[Fault], list[str]]:
    """The faults of one field, and the reasons to doubt that they are all."""
    level = float(np.median(_some(field, inside)))
    signal = (field - level) * np.float32(1 if state == "lit" else -1)
    if scale is not None:
        signal /= scale
    spread = math.sqrt(blur_px**2 + 1 / 12)
    peaks = _point_shares(signal - cv2.medianBlur(signal, 5), spread, reach)
    noise = 1.4826 * float(np.median(np.abs(_some(peaks, inside))))
    # Without white, a fault must outshine black as a blue sub-pixel would at a contrast ratio of 100.
    least = _BLUE_SHARE / 2 if scale is not None else 3.5 * abs(level)
    core = (peaks > max(_PEAK_MARGIN * least, _SIGMAS * noise)) & inside
    doubts = []
    if scale is not None:
        # A block of faults is wider than the median, which would take it for the background.
        core |= (signal > _BLOCK_SHARE) & inside
        if (_SIGMAS + 1) * noise > _BLUE_SHARE:
            doubts.append(
                f"the {'black' if state == 'lit' else 'white'} field is too noisy or grainy to show a "
                f"{state} blue sub-pixel: average more frames"
            )
    if not core.any():
        return [], doubts

    faults, doubtful = [], 0
    for window, marked in _neighbourhoods(core, 3 * reach + 2):
        ys, xs, shares, soft = _weigh(signal[window], peaks[window], marked, inside[window], spread, reach)
        real = shares > least
        doubtful += bool((real & soft & (peaks[window][ys, xs] > _BLUE_SHARE)).any())
        faults += [
            Fault(
                int(x + window[1].start),
                int(y + window[0].start),
                state,
                None if scale is None else float(share),
            )
            for y, x, share in np.column_stack([ys, xs, shares])[real & ~soft]
        ]
    if doubtful and scale is not None:
        doubts.append(
            f"{state} marks wider than a pixel in {doubtful} place(s) may be mura or rows of sub-pixel faults"
        )
    return sorted(faults, key=lambda fault: (fault.y_px, fault.x_px)), doubts


def _neighbourhoods(core: Array, margin: int) -> Iterator[tuple[tuple[slice, slice], Array]]:
    """A window around each group of marks, and that group's marks in it."""
    count, groups, boxes, _ = cv2.connectedComponentsWithStats(
        cv2.dilate(core.astype(np.uint8), _square(margin))
    )
    for group in range(1, count):
        left, top, width, height = boxes[group, :4]
        window = slice(top, top + height), slice(left, left + width)
        yield window, core[window] & (groups[window] == group)


def _weigh(
    signal: Array, peaks: Array, core: Array, inside: Array, spread: float, reach: int
) -> tuple[Array, Array, Array, Array]:
    """Row, column and share of each maximum in `core`, and whether it is too soft to be a fault."""
    peaks = np.where(core, peaks, -np.inf)
    tops = (core & (peaks == cv2.dilate(peaks, _square(1)))).astype(np.uint8)
    # Each pixel belongs to the nearest maximum. Equal neighbours are one maximum.
    distance, owner = cv2.distanceTransformWithLabels(
        1 - tops, cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_CCOMP
    )
    region = (core | (distance <= reach + 0.5)) & inside
    excess = np.where(inside, signal - _background(signal, inside & ~region, reach), np.float32(0))
    ys, xs = np.nonzero(tops)
    labels, first = np.unique(owner[ys, xs], return_index=True)
    ys, xs, shares = ys[first], xs[first], np.bincount(owner[region], excess[region])[labels]

    _, marks, boxes, _ = cv2.connectedComponentsWithStats(core.astype(np.uint8))
    wide = boxes[marks[ys, xs].astype(int), 2:4].max(axis=1) > 2 * reach + 5
    height = _point_shares(excess, spread, reach)[ys, xs]
    # Mura is shallow for its width or its sum; a fault holds its light within the blur.
    return ys, xs, shares, np.where(wide, height < 0.6, height < 0.45 * np.minimum(shares, 1))


def _point_shares(excess: Array, spread: float, reach: int) -> Array:
    """Matched filter, scaled so that a blurred point reads its whole sum."""
    kernel = cv2.getGaussianKernel(2 * reach + 1, spread)
    kernel = kernel / (kernel**2).sum()
    return cv2.sepFilter2D(excess, -1, kernel, kernel)


def _background(signal: Array, free: Array, reach: int) -> Array:
    """The local mean of the pixels that hold no fault; zero where there are none nearby."""
    box = (4 * reach + 3,) * 2
    weight = free.astype(np.float32)
    cover = cv2.blur(weight, box)
    return np.where(cover > 0.02, cv2.blur(signal * weight, box) / np.maximum(cover, 0.02), np.float32(0))


def _local_white(white: Array, inside: Array) -> Array:
    level = float(np.median(_some(white, inside)))
    if level <= 0:
        raise InputError("the white field is dark: show full white to look for dark pixels")
    coarse = cv2.medianBlur(np.ascontiguousarray(np.where(inside, white, level)[::8, ::8]), 5)
    return cv2.resize(np.where(coarse > level / 2, coarse, level), white.shape[::-1])


def _clusters(faults: list[Fault], shape: tuple[int, ...]) -> int:
    if not faults:
        return 0
    ys, xs = [fault.y_px for fault in faults], [fault.x_px for fault in faults]
    spots = np.zeros(shape, np.uint8)
    spots[ys, xs] = 1
    _, groups = cv2.connectedComponents(cv2.dilate(spots, np.ones((_CLUSTER_REACH_PX,) * 2, np.uint8)))
    members = [max(fault.pixels + fault.subpixels, 1) for fault in faults]
    return int((np.bincount(groups[ys, xs], members) >= 2).sum())


def _some(image: Array, inside: Array) -> Array:
    """Enough of the pixels for a median."""
    some: Array = image[::3, ::3][inside[::3, ::3]]
    return some if some.size > 1000 else image[inside]


def _square(reach: int) -> Array:
    return np.ones((2 * reach + 1,) * 2, np.uint8)
