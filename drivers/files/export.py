"""Writing images without loss, and users' text so that it stays text."""

import csv
import hashlib
import io
import json
import math
import re
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.atomic import atomic_file
from drivers.files.images.saved import METADATA_KEY, METADATA_VERSION, NO_DATA_TAG
from drivers.files.text import PathLike

_RESERVED_ON_WINDOWS = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
_MAX_NAME_BYTES = 100


def write_image(path: PathLike, array: NDArray[Any], metadata: Mapping[str, Any] | None = None) -> None:
    """Save (H, W) or (H, W, 3) as TIFF, PNG, NPY or CSV, by the suffix.

    TIFF and PNG keep `metadata`, which must suit JSON. `read_image` acts on three keys: "unit"
    ("cd/m2"), "channels" ("XYZ") and "full_scale". NaN is a masked pixel in TIFF and CSV.
    """
    array = np.asarray(array)
    suffix = Path(path).suffix.lower()
    if suffix not in (".tif", ".tiff", ".png", ".npy", ".csv"):
        raise InputError(f"cannot write {path}: end the name in .tif, .png, .npy or .csv, which lose nothing")
    if array.dtype.kind not in "uif" or array.ndim < 2 or array.shape[2:] not in ((), (3,)) or not array.size:
        raise InputError(f"cannot write {path}: {array.dtype} of shape {array.shape} is not an image")
    if suffix == ".png" and array.dtype not in (np.uint8, np.uint16):
        raise InputError(f"cannot write {path}: PNG holds 8- and 16-bit integers only; use .tif")
    if suffix == ".csv" and array.ndim == 3:
        raise InputError(f"cannot write {path}: CSV holds one channel only; use .tif")
    description = json.dumps({METADATA_KEY: METADATA_VERSION, "metadata": dict(metadata or {})})
    with atomic_file(path) as stream:
        if suffix == ".npy":
            np.save(stream, array, allow_pickle=False)
        elif suffix == ".csv":
            _write_csv(stream, array)
        elif suffix == ".png":
            _write_png(stream, array, description)
        else:
            _write_tiff(stream, array, description)


def _write_tiff(stream: BinaryIO, array: NDArray[Any], description: str) -> None:
    import tifffile

    masked = array.dtype.kind == "f" and bool(np.isnan(array).any())
    tifffile.imwrite(
        stream,
        array,
        photometric="rgb" if array.ndim == 3 else "minisblack",
        description=description,
        metadata=None,
        extratags=[(NO_DATA_TAG, "s", 0, "nan", True)] if masked else [],
    )


def _write_png(stream: BinaryIO, array: NDArray[Any], description: str) -> None:
    import imagecodecs

    data = bytes(imagecodecs.png_encode(np.ascontiguousarray(array), level=3))
    chunk = f"tEXt{METADATA_KEY}\0{description}".encode()
    after_header = 33
    stream.write(data[:after_header])
    stream.write((len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4))
    stream.write(data[after_header:])


def _write_csv(stream: BinaryIO, array: NDArray[Any]) -> None:
    # Nine digits bring back every float32; a float64 needs its shortest exact form.
    cell = "%d" if array.dtype.kind != "f" else "%.9g" if array.dtype.itemsize <= 4 else "%r"
    line = ",".join([cell] * array.shape[1]) + "\n"
    for row in array:
        stream.write((line % tuple(row.tolist())).replace("nan", "").encode())


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """CSV in which no text runs as a formula in a spreadsheet. None and NaN are empty cells."""
    text = io.StringIO()
    for row in rows:
        line = io.StringIO()
        # The writer quotes a lone carriage return only if it is part of the line ending.
        csv.writer(line, lineterminator="\r\n").writerow(map(_cell, row))
        text.write(line.getvalue().removesuffix("\r\n") + "\n")
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, float | np.floating) and math.isnan(value):
        return None
    if value is None or isinstance(value, int | float | np.number):
        return value
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after each one.
    return re.sub(r"(^|;)(?=\s*[=+\-@]|[\t\r])", r"\1'", str(value))


def safe_name(text: str) -> str:
    """One file name that is harmless on every system. Texts that had to be changed still differ."""
    name = re.sub(r"[^\w.-]+", "_", text).strip(".-")
    name = name.encode(errors="replace")[:_MAX_NAME_BYTES].decode(errors="ignore")
    if _RESERVED_ON_WINDOWS.match(name):
        name = f"_{name}"
    if name and name == text:
        return name
    digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:8]
    return f"{name.replace('..', '_') or '_'}-{digest}"
