"""A camera's buffer saved as it is, with its size and depth given by the user."""

import io
import re
from typing import BinaryIO

import numpy as np

from drivers.errors import InputError
from drivers.files.images.saved import SavedImage, check_size

_FORM = re.compile(r"([0-9]{1,6})[x×]([0-9]{1,6})[x×:,](8|10|12|14|16|32f)(le|be)?")
_SWAPPED_SMOOTHER = 4
"""Swapped bytes make neighbours differ up to 256 times more. Noise alone gives a ratio near 1."""


def read_dump(stream: BinaryIO, name: object, layout: str) -> SavedImage:
    """`layout` is WIDTHxHEIGHTxBITS, with "be" after it for big-endian values. One channel, top row first."""
    form = _FORM.fullmatch(layout.lower().replace(" ", ""))
    if not form:
        raise InputError(
            "--dump takes WIDTHxHEIGHTxBITS, as in 1920x1200x12. The bits are 8, 10, 12, 14, 16 or 32f, "
            f"with be after them for big-endian values; got {layout!r}"
        )
    width, height, bits = int(form[1]), int(form[2]), form[3]
    check_size(width, height, name)
    kind = np.dtype((">" if form[4] == "be" else "<") + {"8": "u1", "32f": "f4"}.get(bits, "u2"))
    size, wanted = stream.seek(0, io.SEEK_END), width * height * kind.itemsize
    if size != wanted:
        raise InputError(
            f"{name} has {size:,} bytes, but --dump {layout} needs {wanted:,}: check the size and the depth. "
            "Packed pixels, colour and headers are not read"
        )
    stream.seek(0)
    pixels = np.frombuffer(stream.read(wanted), kind).reshape(height, width).astype(kind.newbyteorder("="))
    if bits == "32f":
        return SavedImage(pixels)
    full_scale = 2 ** int(bits) - 1
    if pixels.max() > full_scale:
        raise InputError(
            f"{name} holds {pixels.max()}, which is more than {bits} bits: give 16 bits if the values are "
            "aligned left, or check the byte order"
        )
    if form[4] is None and kind.itemsize == 2:
        middle = pixels[height // 2 : height // 2 + 16].ravel()
        as_read, swapped = (np.abs(np.diff(v.astype(float))).sum() for v in (middle, middle.byteswap()))
        # Left-aligned values also shrink when swapped, but their lowest bits are zero.
        if as_read > _SWAPPED_SMOOTHER * swapped and (middle & 3).any():
            raise InputError(f"{name} looks big-endian: give --dump {layout}be, or {layout}le if it is not")
    return SavedImage(pixels, full_scale)
