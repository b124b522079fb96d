"""The numbers behind a report's maps, packed for the page's script (templates/explore.js) to read.

A large image is reduced to square blocks. A block of JND keeps its highest value. A block of luminance keeps
its mean, and also each of its pixels if one stands out or a defect lies there.
"""

import base64
import json
import math
import zlib
from typing import Any

import cv2
import numpy as np

from drivers.files.pages.false_colour import JND_TICKS, Array, palette
from instrument.measurements.report import Report

_MOST_BLOCKS = 1_000_000
_STANDS_OUT = 2.5
"""Times a block's usual departure from its mean. In noise, that is about 4 sigma for 3 x 3 pixels."""
_AROUND_DEFECT_PX = 16
_BYTES_PER_KEPT_PIXEL = 10
"""Of the page's room. A kept pixel takes up to 3, so that most of the room is left for the blocks."""
_JND_OFFSET = 4.0
"""Added before rounding, so that no room goes to digits below 0.002 JND."""


def map_values(report: Report, span: tuple[float, float], room_bytes: int) -> str:
    """JSON of numbers and base64 only, within `room_bytes`. `span` is that of the luminance's colours."""
    step = math.ceil(math.sqrt(report.luminance.size / _MOST_BLOCKS))
    while True:
        text = json.dumps(_values(report, span, step, room_bytes // _BYTES_PER_KEPT_PIXEL), allow_nan=False)
        if len(text) <= room_bytes or step >= max(report.luminance.shape):
            return text
        step = math.ceil(step * math.sqrt(len(text) / room_bytes))


def _values(report: Report, span: tuple[float, float], step: int, most_kept_px: int) -> dict[str, Any]:
    height, width = report.luminance.shape
    maps = {"jnd": report.jnd_map, "extended": report.extended_jnd_map}
    return {
        "width": width,
        "height": height,
        "step": step,
        "pitch_mm": report.viewing.pitch_mm,
        "mask": None if report.mask is None else _deflated(np.packbits(report.mask)),
        "luminance": _luminance(report, step, most_kept_px) | {"ticks": span, "palette": _palette("viridis")},
        "jnds": {
            name: _packed(_highest(image, step), _JND_OFFSET)
            | {"ticks": JND_TICKS, "palette": _palette("jnd")}
            for name, image in maps.items()
            if image is not None
        },
    }


def _luminance(report: Report, step: int, most_kept_px: int) -> dict[str, Any]:
    image, mask = np.asarray(report.luminance, np.float32), report.mask
    if step == 1:
        return _packed(image) | {"kept": None, "departure": 0}

    def masked(fill: float) -> Array:
        return image if mask is None else np.where(mask, image, np.float32(fill))

    count = _sums(np.ones(image.shape, np.uint8) if mask is None else mask.astype(np.uint8), step)
    mean = _sums(masked(0), step) / np.maximum(count, 1)
    departure = np.maximum(_highest(masked(-np.inf), step) - mean, mean + _highest(-masked(np.inf), step))
    departure[count == 0] = 0
    kept = _blocks_to_keep(report, departure, count > 0, step, most_kept_px // step**2)
    rows, columns = np.nonzero(kept)
    y = np.minimum(rows[:, None] * step + np.arange(step), image.shape[0] - 1)
    x = np.minimum(columns[:, None] * step + np.arange(step), image.shape[1] - 1)
    return _packed(mean) | {
        "kept": _packed(image[y[:, :, None], x[:, None, :]]) | {"blocks": _deflated(np.packbits(kept))},
        "departure": float(departure[~kept].max(initial=0)),
    }


def _blocks_to_keep(report: Report, departure: Array, lit: Array, step: int, most: int) -> Array:
    """Those that stand out and those around the defects; of too many, the ones that depart furthest."""
    kept: Array = departure > _STANDS_OUT * np.median(departure[lit][::7])
    reach = _AROUND_DEFECT_PX // step
    for defect in report.defects:
        row, column = int(defect.y_px) // step, int(defect.x_px) // step
        kept[max(row - reach, 0) : row + reach + 1, max(column - reach, 0) : column + reach + 1] = True
    places = np.flatnonzero(kept)
    if places.size > most:
        kept.flat[places[np.argsort(-departure.flat[places])[most:]]] = False
    return kept


def _sums(image: Array, step: int) -> Array:
    sums = cv2.boxFilter(
        image, cv2.CV_32F, (step, step), anchor=(0, 0), normalize=False, borderType=cv2.BORDER_CONSTANT
    )
    return np.ascontiguousarray(sums[::step, ::step])


def _highest(image: Array, step: int) -> Array:
    block = np.ones((step, step), np.uint8)
    return np.array(cv2.dilate(np.asarray(image, np.float32), block, anchor=(0, 0))[::step, ::step])


def _packed(values: Array, offset: float = 0.0) -> dict[str, Any]:
    """Half floats, true to 0.05 %, as the differences between neighbours: low bytes first, then high."""
    values = np.nan_to_num(values.ravel() + np.float32(offset))
    # A power of two brings the highest value to the top of the half float's range, and rounds nothing.
    exponent = math.frexp(float(np.abs(values).max(initial=0)))[1] - 15
    codes = np.ldexp(values, -exponent).astype(np.float16).view(np.uint16)
    steps = np.diff(codes, prepend=np.uint16(0)) + np.uint16(128)  # so that the high byte is mostly zero
    planes = steps.astype("<u2").view(np.uint8).reshape(-1, 2).T
    return {"scale": 2.0**exponent, "offset": offset, "data": _deflated(planes)}


def _deflated(values: Array) -> str:
    packer = zlib.compressobj(strategy=zlib.Z_RLE)  # several times quicker on noise, and no larger
    return base64.b64encode(packer.compress(values.tobytes()) + packer.flush()).decode()


def _palette(colours: str) -> list[int]:
    return [int(value) for value in palette(colours).ravel()]
