"""The photometric figures of a flat field: sample-point uniformity, contrast ratio, gradient, profiles.

An image is luminance (H, W) or XYZ (H, W, 3). A mask is True where the panel is; places are
fractions of the mask's bounding box, and no masked pixel enters any figure.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from instrument.vision.colour import xyz_to_uv
from instrument.vision.inputs import luminance_of

Array = NDArray[Any]
Place = tuple[float, float]

_NINE = tuple((x, y) for y in (0.1, 0.5, 0.9) for x in (0.1, 0.5, 0.9))
PLACES: dict[int, tuple[Place, ...]] = {
    5: _NINE[::2],
    9: _NINE,
    13: _NINE + tuple((x, y) for y in (0.25, 0.75) for x in (0.25, 0.75)),
}
SPOT_FRACTION = 0.05
BLACK, WHITE = (0, 0, 0), (255, 255, 255)
_BLACK_SIGMAS = 3
"""Standard errors of its mean: the usual limit of detection, under which black is lost in its noise."""


@dataclass(frozen=True)
class Sample:
    """The mean of one round spot, as a meter would read it."""

    x_px: float
    y_px: float
    luminance: float
    uv: tuple[float, float] | None
    """CIE 1976 u′, v′; None without colour."""


@dataclass(frozen=True)
class Uniformity:
    percent: float
    """100 Lmin / Lmax over the samples."""
    delta_uv: float | None
    """Δu′v′ of the worst pair of samples; None without colour."""
    samples: tuple[Sample, ...]
    masked_points: int
    """Points left out because most of their spot is masked."""


@dataclass(frozen=True)
class BlackMura:
    """Figures of the box-filtered black and white fields."""

    white_percent: float
    """100 Lmin / Lmax of white."""
    black_percent: float | None
    """The same of black; None where black is too dark to read."""
    gradient_percent_per_mm: float
    """The steepest slope of black, over the mean of white."""
    x_px: int
    y_px: int
    box_mm: float


def uniformity(
    image: Array,
    mask: Array | None = None,
    points: int | Sequence[Place] = 9,
    spot_fraction: float = SPOT_FRACTION,
) -> Uniformity:
    """The uniformity of luminance and colour, at sample points.

    Args:
        image: Luminance (H, W) or XYZ (H, W, 3).
        mask: True where the panel is.
        points: 5, 9 or 13, or (x, y) fractions of the panel such as those of `grid`.
        spot_fraction: A spot's diameter, over the panel's shorter side.

    Returns:
        100 Lmin / Lmax as `percent`, the worst `delta_uv`, and the `samples`.

    Raises:
        InputError: Fewer than two points are lit, or an argument cannot be used.

    Examples:
        >>> import numpy as np
        >>> from instrument.measurements.uniformity import uniformity
        >>> white = np.full((100, 160), 200.0)
        >>> white[:, :40] = 160
        >>> uniformity(white).percent
        80.0
    """
    places = PLACES.get(points) if isinstance(points, int) else points
    if places is None or not all(len(place) == 2 and min(place) >= 0 and max(place) <= 1 for place in places):
        raise InputError(f"points must be 5, 9, 13 or (x, y) fractions from 0 to 1, got {points!r}")
    samples = _samples(image, mask, places, spot_fraction)
    if len(samples) < 2:
        raise InputError("uniformity needs two points outside the mask: choose other points")
    levels = [sample.luminance for sample in samples]
    if min(levels) <= 0:
        raise InputError(
            "uniformity needs light at every point, and one has none: mask it or raise the level"
        )
    delta_uv = None
    if all(sample.uv for sample in samples):
        uv = np.array([sample.uv for sample in samples])
        delta_uv = max(float(np.hypot(*(uv - one).T).max()) for one in uv)
    return Uniformity(100 * min(levels) / max(levels), delta_uv, samples, len(places) - len(samples))


def standard_uniformities(image: Array, mask: Array | None = None) -> dict[int, Uniformity]:
    """Uniformity by number of points, for those of 5, 9 and 13 that this image and mask allow."""
    found = {}
    for points in PLACES:
        try:
            found[points] = uniformity(image, mask, points)
        except InputError:
            continue
    return found


def grid(columns: int, rows: int) -> tuple[Place, ...]:
    """The centres of `columns` x `rows` equal cells, row by row.

    Args:
        columns: How many across.
        rows: How many down.

    Returns:
        (x, y) as fractions of the panel, for `uniformity`.

    Raises:
        InputError: There are under 2 or over 10,000 cells.

    Examples:
        >>> from instrument.measurements.uniformity import grid
        >>> grid(2, 1)
        ((0.25, 0.5), (0.75, 0.5))
    """
    if min(columns, rows) < 1 or not 2 <= columns * rows <= 10_000:
        raise InputError(f"a grid needs 2 to 10,000 cells, got {columns} x {rows}")
    return tuple(((x + 0.5) / columns, (y + 0.5) / rows) for y in range(rows) for x in range(columns))


def contrast_ratio(*, black: Array, white: Array, mask: Array | None = None) -> float:
    """Full-field white over full-field black at the centre; infinite when black is lost in its noise.

    Args:
        black: Luminance (H, W) or XYZ (H, W, 3) of a black field.
        white: The same of a white field, in the same unit.
        mask: True where the panel is.

    Returns:
        The ratio.

    Raises:
        InputError: The fields do not match or are swapped, or the centre is masked.

    Examples:
        >>> import numpy as np
        >>> from instrument.measurements.uniformity import contrast_ratio
        >>> white = np.full((100, 160), 200.0)
        >>> round(contrast_ratio(black=white / 1000, white=white))
        1000
    """
    black, white = luminance_pair(black, white, mask)
    spots = [
        _spot(field, mask, _bounds(field, mask), (0.5, 0.5), SPOT_FRACTION)[2] for field in (black, white)
    ]
    if not spots[0].size:
        raise InputError("contrast ratio is read at the panel's centre, which is masked")
    dark, light = (float(spot.mean()) for spot in spots)
    error = spots[0].std() / math.sqrt(spots[0].size)
    return light / dark if dark > _BLACK_SIGMAS * error else math.inf


def black_mura(
    *, black: Array, white: Array, pitch_mm: Place, mask: Array | None = None, box_mm: float = 5.0
) -> BlackMura:
    """Black-Mura-style figures, from every place where a box of `box_mm` lies wholly on the panel.

    Args:
        black: Luminance (H, W) or XYZ (H, W, 3) of a black field.
        white: The same of a white field, in the same unit.
        pitch_mm: A pixel's width and height.
        mask: True where the panel is.
        box_mm: The side of the box over which both fields are averaged.

    Returns:
        The uniformity of both fields in percent, and black's steepest gradient with its place.

    Raises:
        InputError: The fields do not match, or the box does not fit on the panel.

    Examples:
        >>> import numpy as np
        >>> from instrument.measurements.uniformity import black_mura
        >>> white = np.full((100, 160), 200.0)
        >>> round(black_mura(black=white / 1000, white=white, pitch_mm=(0.3, 0.3)).black_percent)
        100
    """
    black, white = luminance_pair(black, white, mask)
    if not all(0 < size < math.inf for size in (box_mm, *pitch_mm)):
        raise InputError(f"box_mm and pitch_mm must be above zero, got {box_mm} and {pitch_mm}")
    box = [2 * int(min(box_mm / pitch, 2 * max(black.shape)) / 2) + 1 for pitch in pitch_mm]
    lit = np.ones(black.shape, np.float32) if mask is None else np.asarray(mask, bool).astype(np.float32)
    # One pixel more all round, so that the differences below also stay on the panel.
    cover = cv2.boxFilter(lit, -1, (box[0] + 2, box[1] + 2), normalize=False, borderType=cv2.BORDER_CONSTANT)
    inside = cover > (box[0] + 2) * (box[1] + 2) - 0.5
    if not inside.any():
        raise InputError(f"a box of {box_mm:g} mm does not fit on the panel: choose a smaller one")
    dark, light = (cv2.blur(np.where(lit > 0, field, 0), box) for field in (black, white))
    down, across = np.gradient(dark, pitch_mm[1], pitch_mm[0])
    slope = np.where(inside, np.hypot(across, down), -1)
    y, x = np.unravel_index(slope.argmax(), slope.shape)
    dark, light = dark[inside], light[inside]
    return BlackMura(
        white_percent=float(100 * light.min() / light.max()),
        black_percent=float(100 * dark.min() / dark.max()) if dark.min() > 0 else None,
        gradient_percent_per_mm=float(100 * slope[y, x] / light.mean(dtype=np.float64)),
        x_px=int(x),
        y_px=int(y),
        box_mm=box_mm,
    )


def profiles(image: Array, mask: Array | None = None) -> tuple[Array, Array]:
    """Mean luminance of each column and of each row; NaN where all of it is masked."""
    field = luminance_of(_checked(image, mask))
    lit = np.broadcast_to(True if mask is None else np.asarray(mask, bool), field.shape)
    with np.errstate(invalid="ignore"):
        across, down = (field.sum(axis, np.float64, where=lit) / lit.sum(axis) for axis in (0, 1))
    return across, down


def common_mask(masks: Sequence[Array | None]) -> Array | None:
    """Where all of them are True."""
    given = [mask for mask in masks if mask is not None]
    return np.logical_and.reduce(given) if given else None


def finite_luminance(image: Array, mask: Array | None) -> Array:
    """The float32 luminance of an image that is finite wherever it is not masked."""
    field = luminance_of(_checked(image, mask)).astype(np.float32, copy=False)
    _require_finite(field if mask is None else field[np.asarray(mask, bool)])
    return field


def luminance_pair(black: Array, white: Array, mask: Array | None) -> tuple[Array, Array]:
    """The luminances of a black and a white field of one panel."""
    black, white = finite_luminance(black, mask), finite_luminance(white, mask)
    if black.shape != white.shape:
        raise InputError(f"black is {black.shape} and white is {white.shape}: they must be one size")
    lit = True if mask is None else np.asarray(mask, bool)
    if white.mean(where=lit) <= max(black.mean(where=lit), 0):
        raise InputError("the white field is no brighter than the black one: are they swapped?")
    return black, white


def _checked(image: Array, mask: Array | None) -> Array:
    image = np.asarray(image)
    if not image.size or not (image.ndim == 2 or image.shape[2:] == (3,)):
        raise InputError(f"an image must be luminance (H, W) or XYZ (H, W, 3), got {image.shape}")
    if mask is not None and np.shape(mask) != image.shape[:2]:
        raise InputError(
            f"the mask is {np.shape(mask)} and the image {image.shape[:2]}: they must be one size"
        )
    if mask is not None and not np.any(mask):
        raise InputError("the mask leaves no pixel to measure: it must be True where the panel is")
    return image


def _require_finite(values: Array) -> None:
    if not np.isfinite(values).all():
        raise InputError("the image has values that are not finite: mask them")


def _bounds(image: Array, mask: Array | None) -> tuple[int, int, int, int]:
    """Left, top, width and height of the panel."""
    if mask is None:
        return 0, 0, image.shape[1], image.shape[0]
    columns, rows = (np.flatnonzero(np.any(mask, axis)) for axis in (0, 1))
    return int(columns[0]), int(rows[0]), int(columns[-1] - columns[0] + 1), int(rows[-1] - rows[0] + 1)


def _spot(
    image: Array, mask: Array | None, bounds: tuple[int, int, int, int], place: Place, fraction: float
) -> tuple[float, float, Array]:
    """A spot's centre and its pixels; no pixels when more than half of it is masked."""
    left, top, width, height = bounds
    x, y = left + place[0] * width - 0.5, top + place[1] * height - 0.5
    radius = max(fraction * min(width, height) / 2, 0.75)
    rows = slice(max(math.ceil(y - radius), top), min(math.floor(y + radius) + 1, top + height))
    columns = slice(max(math.ceil(x - radius), left), min(math.floor(x + radius) + 1, left + width))
    ys, xs = np.ogrid[rows, columns]
    disc = np.hypot(xs - x, ys - y) <= radius
    lit = disc if mask is None else disc & np.asarray(mask)[rows, columns].astype(bool)
    pixels = image[rows, columns][lit & (2 * lit.sum() >= disc.sum())].astype(np.float64)
    _require_finite(pixels)
    return x, y, pixels


def _samples(
    image: Array, mask: Array | None, places: Sequence[Place], fraction: float
) -> tuple[Sample, ...]:
    image = _checked(image, mask)
    if not 0 < fraction <= 1:
        raise InputError(f"spot_fraction must be above 0 and at most 1, got {fraction}")
    bounds = _bounds(image, mask)
    samples = []
    for place in places:
        x, y, pixels = _spot(image, mask, bounds, place, fraction)
        if not pixels.size:
            continue
        if image.ndim == 2:
            samples.append(Sample(x, y, float(pixels.mean()), None))
            continue
        xyz = pixels.mean(axis=0, dtype=float)
        u, v = xyz_to_uv(xyz).tolist()
        samples.append(Sample(x, y, float(xyz[1]), (u, v) if xyz[1] > 0 else None))
    return tuple(samples)
