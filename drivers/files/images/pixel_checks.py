"""What the stored values say about a capture: clipped, too dark, or not a photograph at all."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from drivers.files.images.saved import SavedImage
from drivers.srgb import SRGB_TO_XYZ

_SENSOR_BITS = (8, 10, 12, 14, 16)
_SAMPLE_SIDE = 400
_NEARLY_BLACK_COUNTS = 4
"""Up to here one count is a contrast of 25 % or more, so the image can show no mura."""
_HALO = 0.2
"""A lens gives a spot's neighbours more than this share of its excess. A hot pixel gives them none."""
_CLEAR_OF_NOISE = 0.8
"""A field under this share of the clipping level does not reach it by noise."""
_DITHERED = 0.2
"""Noise of a third of a count makes this share of neighbours differ, and keeps their mean true."""
_FEWEST_LEVELS, _PLATEAU_HEIGHT = 16, 10
"""A histogram with this many values has a tail, and clipping piles its last one this much higher."""
_PLATEAU_SHARE = 0.002, 0.97
"""Of the pixels. Fewer are hot pixels, and more are a drawn background."""
_NOISY_TURNS = 0.3
"""Of the pixels: about half as often as pure noise changes direction."""
_STRAY_SHARE, _MARKS_SHARE, _PLOT_SHARE = 0.001, 0.05, 0.25
"""Vivid shares of a picture: colour noise is under the first, pen marks the second, a plot over the third."""
_PLOT_HUES = 5
"""Of twelve. A rainbow scale spans eight, and a tinted field two."""


@dataclass(frozen=True)
class Clipping:
    level: float
    share: float
    """Of the pixels, with each colour channel weighted by its part in luminance."""
    patch: bool
    """Whether clipped pixels touch or light their neighbours. Lone ones are the sensor's hot pixels."""


def sample(image: NDArray[Any]) -> NDArray[Any]:
    """An even spread of pixels. An odd step meets every colour of a mosaic and both phases of a dither."""
    return image[:: len(image) // _SAMPLE_SIDE | 1, :: image.shape[1] // _SAMPLE_SIDE | 1]


def find_clipping(saved: SavedImage, *, range_known: bool = False) -> Clipping | None:
    """Pixels at the top of the file's range, or of a sensor's range stored inside it.

    With `range_known`, `saved.full_scale` is the camera's own, and no other is tried.
    """
    pixels = saved.pixels
    valid = True if saved.mask is None else saved.mask if pixels.ndim == 2 else saved.mask[..., None]
    top = float(pixels.max(where=valid, initial=0))
    if not 0 < top < np.inf:
        return None
    at_limit = saved.full_scale is not None and top >= saved.full_scale
    if not (at_limit or (not range_known and _is_sensor_limit(saved, top)) or _piles_up(saved, top)):
        return None
    clipped = np.atleast_3d((pixels >= (saved.full_scale if at_limit else top)) & valid)
    counts = [np.count_nonzero(clipped[..., channel]) for channel in range(clipped.shape[2])]
    total = clipped[..., 0].size if saved.mask is None else np.count_nonzero(saved.mask)
    share = float(counts[0] if len(counts) == 1 else SRGB_TO_XYZ[1] @ counts) / total
    anywhere = np.asarray(clipped.any(axis=2))
    threes = (
        anywhere[2:] & anywhere[1:-1] & anywhere[:-2],
        anywhere[:, 2:] & anywhere[:, 1:-1] & anywhere[:, :-2],
    )
    return Clipping(top, min(share, 1.0), any(run.any() for run in threes) or _has_halo(saved, anywhere, top))


def _has_halo(saved: SavedImage, clipped: NDArray[Any], top: float) -> bool:
    """Whether a clipped pixel is the tip of a small bright spot."""
    field = typical_counts(saved)
    if field > _CLEAR_OF_NOISE * top:
        return bool((clipped[1:, 1:] & clipped[:-1, 1:] & clipped[1:, :-1] & clipped[:-1, :-1]).any())
    y, x = np.nonzero(clipped)
    height, width = clipped.shape

    def beside(dy: int, dx: int) -> NDArray[Any]:
        pixels = np.atleast_3d(saved.pixels)[(y + dy).clip(0, height - 1), (x + dx).clip(0, width - 1)]
        return np.asarray(pixels.max(axis=1), float)

    # Of the four neighbours, two hot pixels side by side brighten only one.
    second = np.sort([beside(-1, 0), beside(1, 0), beside(0, -1), beside(0, 1)], axis=0)[-2]
    ring = np.median([beside(dy, dx) for dy in (-4, 0, 4) for dx in (-4, 0, 4) if dy or dx], axis=0)
    return bool(np.any(second - ring > _HALO * (top - field)))


def _values(saved: SavedImage) -> NDArray[Any]:
    return sample(saved.pixels)[sample(saved.mask)] if saved.mask is not None else sample(saved.pixels)


def _is_sensor_limit(saved: SavedImage, top: float) -> bool:
    """Right-aligned data stops at 4095, say, and left-aligned at 65520."""
    limits = {float(limit) for b in _SENSOR_BITS for limit in (2**b - 1, 2**16 - 2 ** (16 - b))}
    if top not in limits or (top == 255 and saved.full_scale is not None):
        return False
    # A calibrated image may reach 255 cd/m² by chance; counts are whole.
    values = _values(saved)
    return bool(np.all(values == np.rint(values)))


def _piles_up(saved: SavedImage, top: float) -> bool:
    """Noisy data with a plateau at its largest value was clipped, whatever was done to it afterwards."""
    levels, counts = np.unique(_values(saved), return_counts=True)
    if (
        len(levels) < _FEWEST_LEVELS
        or levels[-1] != top
        or not _PLATEAU_SHARE[0] < counts[-1] / counts.sum() < _PLATEAU_SHARE[1]
    ):
        return False
    if counts[-1] < _PLATEAU_HEIGHT * max(counts[-6:-1].max(), 2):
        return False
    rows = np.atleast_3d(saved.pixels[:: len(saved.pixels) // 100 | 1])[..., -1].astype(float)
    with np.errstate(invalid="ignore"):
        steps = np.diff(np.where(rows < top, rows, np.nan))
        turns = steps[:, 1:] * steps[:, :-1]
    # Noise changes direction at two pixels in three; a drawn pattern hardly ever does.
    return bool(np.count_nonzero(turns < 0) > max(_NOISY_TURNS * np.count_nonzero(np.isfinite(turns)), 20))


def is_black(saved: SavedImage) -> bool:
    """Nothing but the lowest few counts, or noise about zero, apart from hot pixels."""
    values = _values(saved).astype(float)
    values = values[np.isfinite(values)]
    if not values.size:
        return False
    low, high = np.percentile(values, [10, 99.5])
    if saved.full_scale is not None and saved.full_scale >= 255:
        return bool(high <= _NEARLY_BLACK_COUNTS)
    return bool(high <= 0 or (low < 0 and abs(values.mean()) < -low / 10))


def typical_counts(saved: SavedImage, percentile: float = 50) -> float:
    """The middle value of the brightest channel, or another percentile."""
    values = _values(saved)
    if not values.size:
        return 0.0
    return float(np.percentile(values.max(axis=-1) if saved.pixels.ndim == 3 else values, percentile))


def is_dithered(saved: SavedImage) -> bool:
    """Whether there is enough noise to carry differences smaller than one count."""
    rows = saved.pixels[:: len(saved.pixels) // _SAMPLE_SIDE | 1]
    return bool(np.mean(rows[:, 1:] != rows[:, :-1]) > _DITHERED)


def jpeg_lost_counts(path: Path) -> float:
    """The amplitude of the strongest coarse stripes that a JPEG file rounds away; 0 for other files."""
    from PIL.JpegImagePlugin import JpegImageFile

    try:
        with path.open("rb") as stream:
            table = np.reshape(JpegImageFile(stream).quantization[0], (8, 8))
    except (OSError, SyntaxError, KeyError):
        return 0.0
    # Half a step rounds to zero, and stripes of one count have a DCT coefficient of 4√2 (ITU-T T.81, A.3.3).
    return float(max(table[0, :4].max(), table[:4, 0].max()) / 2 / (4 * np.sqrt(2)))


def holds_sensor_counts(saved: SavedImage) -> bool:
    """Whether a 16-bit file holds 12 bits or fewer aligned right, or 14 or fewer aligned left."""
    values = _values(saved)
    if values.dtype != np.uint16 or not values.size:
        return False
    return bool(values.max() < 2**12 or not np.any(values & 0b11))


def _vivid_hues(saved: SavedImage) -> NDArray[Any]:
    """The share of an 8-bit picture that is vividly coloured, in each twelfth of the hue circle."""
    if saved.pixels.ndim == 2 or saved.pixels.dtype != np.uint8:
        return np.zeros(12)
    colours = cv2.cvtColor(np.ascontiguousarray(sample(saved.pixels)), cv2.COLOR_RGB2HSV)
    hue, saturation, value = cv2.split(colours)
    return np.bincount(hue[(saturation > 110) & (value > 96)] // 15, minlength=12) / hue.size


def is_false_colour(saved: SavedImage) -> bool:
    """A flat field has one hue. A plot of one has vivid colours from all round the circle."""
    shares = _vivid_hues(saved)
    return bool(shares.sum() > _PLOT_SHARE and np.count_nonzero(shares > _STRAY_SHARE) >= _PLOT_HUES)


def has_coloured_marks(saved: SavedImage) -> bool:
    """A little vivid colour on a grey field, as when somebody has circled a defect."""
    return bool(_STRAY_SHARE < _vivid_hues(saved).sum() < _MARKS_SHARE)
