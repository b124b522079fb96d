"""Formats that are a short header and then plain samples: PGM and PPM, NPY, and TechnoTeam's .pf."""

import io
import math
import re
import warnings
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.images.pictures import page_index, page_warning, split_alpha
from drivers.files.images.saved import SavedImage, check_size, truncated

_HEADER_BYTES = 65_536
_GAP = rb"(?:\s|#[^\r\n]*+[\r\n])++"
_NETPBM = re.compile(rb"P([2356])" + (_GAP + rb"(\d{1,12})") * 3 + rb"\s")


def _samples(stream: BinaryIO, start: int, dtype: Any, count: int, name: object) -> NDArray[Any]:
    stored = np.dtype(dtype)
    present = stream.seek(0, io.SEEK_END) - start
    if present < count * stored.itemsize:
        raise truncated(name, f"it has {max(present, 0):,} of {count * stored.itemsize:,} bytes of pixels")
    stream.seek(start)
    return np.fromfile(stream, stored, count).astype(stored.newbyteorder("="), copy=False)


def read_netpbm(stream: BinaryIO, name: object) -> SavedImage:
    header = _NETPBM.match(stream.read(_HEADER_BYTES))
    if not header:
        raise truncated(name, "the PGM header is incomplete")
    kind, width, height, full_scale = map(int, header.groups())
    check_size(width, height, name)
    if not 0 < full_scale < 65536:
        raise truncated(name, f"a PGM cannot have {full_scale} as its largest value")
    shape = (height, width, 3) if kind in (3, 6) else (height, width)
    count = math.prod(shape)
    dtype = np.dtype(np.uint8 if full_scale < 256 else np.uint16)
    if kind in (5, 6):
        start = header.end()
        stream.seek(start - 1)
        # A header written in text mode on Windows ends in two characters.
        if stream.read(2) == b"\r\n" and stream.seek(0, io.SEEK_END) == start + 1 + count * dtype.itemsize:
            start += 1
        values = _samples(stream, start, dtype.newbyteorder(">"), count, name)
    else:
        stream.seek(header.end())
        body = re.sub(rb"#[^\r\n]*", b"", stream.read(16 * count + _HEADER_BYTES)).strip()
        if not body or re.search(rb"[^\d\s]|\d{7}", body):
            raise truncated(name, "the PGM holds something other than pixel values")
        values = np.fromstring(body, np.int32, sep=" ")
        if len(values) != count:
            raise truncated(name, f"it has {len(values):,} values in place of {count:,}")
    if values.max() > full_scale:
        raise truncated(name, f"the PGM has values above its stated largest, {full_scale}")
    return SavedImage(values.astype(dtype, copy=False).reshape(shape), full_scale)


def read_npy(stream: BinaryIO, name: object, page: int | None) -> SavedImage:
    start = io.BytesIO(stream.read(_HEADER_BYTES))
    try:
        with warnings.catch_warnings(action="ignore"):
            old = np.lib.format.read_magic(start) == (1, 0)
            read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            shape, fortran_order, dtype = read_header(start)
    except Exception as error:  # The header is Python source, and fails in all of that parser's ways.
        raise truncated(name, "the NPY header cannot be read") from error
    if dtype.kind not in "uif" or dtype.itemsize > 8:
        raise InputError(f"{name} holds {dtype} values: save an array of integers or floats")
    stack = len(shape) == 3 and shape[2] > 4
    if len(shape) not in (2, 3) or min(shape) < 1:
        raise InputError(f"{name} has the shape {shape}: an image is (H, W) or (H, W, 3)")
    height, width = shape[1:] if stack else shape[:2]
    check_size(width, height, name)
    count, offset, notes = math.prod(shape), start.tell(), page_warning(page, shape[0] if stack else 1)
    index = page_index(page, shape[0] if stack else 1, name)
    if stack:
        if fortran_order:
            raise InputError(f"{name} is a stack of {shape} in Fortran order: save one image of it")
        _samples(stream, offset + (count - 1) * dtype.itemsize, dtype, 1, name)
        shape, count = shape[1:], width * height
        offset += index * count * dtype.itemsize
    values = _samples(stream, offset, dtype, count, name).reshape(shape, order="F" if fortran_order else "C")
    pixels, mask = split_alpha(values)
    full_scale = int(np.iinfo(dtype).max) if dtype.kind != "f" and dtype.itemsize <= 2 else None
    return SavedImage(np.ascontiguousarray(pixels), full_scale, mask, {}, notes)


def read_technoteam(stream: BinaryIO, name: object) -> SavedImage:
    header, end_mark, _ = stream.read(_HEADER_BYTES).partition(b"\0")
    pairs = (line.partition("=") for line in header.decode("latin-1").lower().splitlines())
    fields = {key.strip(): value.strip() for key, _, value in pairs}
    sizes = [fields.get(key, "") for key in ("columns", "lines")]
    if not end_mark or not all(re.fullmatch("[0-9]{1,12}", size) for size in sizes):
        raise truncated(name, "the header does not give Lines and Columns")
    if fields.get("typ") != "pic98::tplane<float>":
        raise InputError(f"{name} is not a TechnoTeam luminance image: export one of type TPlane<float>")
    width, height = map(int, sizes)
    check_size(width, height, name)
    values = _samples(stream, len(header) + 1, "<f4", width * height, name)
    # With a wrong width, every row would start in the wrong place.
    if len(stream.read(4 * min(width, height))) == 4 * min(width, height):
        raise truncated(name, f"it holds more than the {width} x {height} pixels that its header gives")
    return SavedImage(values.reshape(height, width), metadata={"unit": "cd/m2"})
