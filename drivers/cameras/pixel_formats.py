"""GenICam pixel formats, from a buffer's bytes to counts.

The decoders in harvesters keep row padding, fail on Mono10Packed and are silently wrong on Mono14p.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import DeviceError
from drivers.interfaces import Layout

_NAME = re.compile(r"(Mono|Bayer(?:RG|GR|GB|BG)|RGBa?|BGRa?)(8|10|12|14|16)(p|Packed)?")
_LAYOUTS: dict[str, Layout] = {
    "Mono": "mono",
    "BayerRG": "rggb",
    "BayerGR": "grbg",
    "BayerGB": "gbrg",
    "BayerBG": "bggr",
}
# A 16-bit format often holds fewer bits, and then its full scale is not where the sensor saturates.
_BEST_DEPTHS = (14, 12, 16, 10, 8)


@dataclass(frozen=True)
class PixelFormat:
    name: str = field(compare=False)
    family: str
    bits: int
    packing: str
    """Empty; p, for a stream of bits, lowest first; or Packed, for two pixels in three bytes."""

    @property
    def layout(self) -> Layout:
        return _LAYOUTS.get(self.family, "rgb")

    @property
    def channels(self) -> int:
        return len(self.family) if self.layout == "rgb" else 1

    @property
    def stored_bits(self) -> int:
        return {"p": self.bits, "Packed": 12}.get(self.packing, 8 if self.bits == 8 else 16)


def pixel_format(name: str) -> PixelFormat | None:
    """None for a format that does not hold plain counts, such as YUV."""
    if not (match := _NAME.fullmatch(name)):
        return None
    family, bits, packing = match[1], int(match[2]), match[3] or ""
    if family not in _LAYOUTS and packing == "Packed":
        packing = ""  # an older name for interleaved colours
    if bits not in {"": (bits,), "p": (10, 12, 14), "Packed": (10, 12)}[packing]:
        return None
    return PixelFormat(name, family, bits, packing)


def best_format(names: Iterable[str]) -> str | None:
    """Raw before processed, then deep, then unpacked. A colour camera's Mono is interpolated."""

    def rank(found: PixelFormat) -> tuple[int, int, bool]:
        return {"mono": 1, "rgb": 2}.get(found.layout, 0), _BEST_DEPTHS.index(found.bits), bool(found.packing)

    usable = [found for name in names if (found := pixel_format(name))]
    return min(usable, key=rank).name if usable else None


def decode(
    data: bytes | memoryview,
    form: PixelFormat,
    width: int,
    height: int,
    *,
    padding_bytes: int = 0,
    big_endian: bool = False,
) -> NDArray[Any]:
    """(H, W) or RGB (H, W, 3), in memory of its own: the buffer is about to be filled again."""
    samples = width * form.channels
    row_bytes, spare_bits = divmod(samples * form.stored_bits, 8)
    if spare_bits:
        # Cameras differ on whether such a row is filled up to a whole byte.
        raise DeviceError(
            f"rows of {width} {form.name} pixels end inside a byte: make the width a multiple of 4"
        )
    stride = row_bytes + padding_bytes
    if width < 1 or height < 1 or padding_bytes < 0 or len(data) < stride * (height - 1) + row_bytes:
        raise DeviceError(
            f"a frame of {len(data)} bytes cannot hold {width} x {height} {form.name} pixels: check the cable"
        )
    rows: NDArray[np.uint8] = np.ndarray((height, row_bytes), np.uint8, data, strides=(stride, 1)).copy()
    counts: NDArray[Any]
    if form.packing:
        counts = (_unpack_stream if form.packing == "p" else _unpack_pairs)(rows, form.bits)
    elif form.bits == 8:
        counts = rows
    else:
        counts = rows.view(">u2" if big_endian else "<u2").astype(np.uint16, copy=False)
    if form.channels == 1:
        return counts.reshape(height, width)
    colours = counts.reshape(height, width, form.channels)[..., :3]
    return np.ascontiguousarray(colours[..., ::-1] if form.family.startswith("BGR") else colours)


def _unpack_stream(rows: NDArray[np.uint8], bits: int) -> NDArray[np.uint16]:
    group_bits = math.lcm(bits, 8)
    groups = rows.reshape(-1, group_bits // 8)
    counts = np.empty((len(groups), group_bits // bits), np.uint16)
    for index in range(counts.shape[1]):
        first, skipped = divmod(index * bits, 8)
        value = (groups[:, first] >> skipped).astype(np.uint16)
        for byte, shift in enumerate(range(8 - skipped, bits, 8), first + 1):
            value |= groups[:, byte].astype(np.uint16) << shift
        counts[:, index] = value & ((1 << bits) - 1)
    return counts


def _unpack_pairs(rows: NDArray[np.uint8], bits: int) -> NDArray[np.uint16]:
    # The outer bytes hold each pixel's high bits; the nibbles of the middle one hold the rest.
    groups, low_bits = rows.reshape(-1, 3), bits - 8
    counts = groups[:, ::2].astype(np.uint16)
    counts <<= low_bits
    counts[:, 0] |= groups[:, 1] & ((1 << low_bits) - 1)
    counts[:, 1] |= (groups[:, 1] >> 4) & ((1 << low_bits) - 1)
    return counts
