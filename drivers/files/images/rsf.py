"""Reddy's .rsf files: the relative spatial frequencies of a picture's features.

    #RSF-1.0 (cube.png)
    317 297 # pixel resolution of image
    4 # columns of c/pixel values
    2 # rows (features)
    0.0039 0.0071 0.0041 0.0039
    0.0034 0.0052 0.0021 0.0047

A value is 1 / (2 n) for a longest run of n pixels, before any correction for its slant. The columns are
at equal steps from 0° to below 180°.
"""

import io
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.atomic import atomic_file
from drivers.files.images.saved import truncated
from drivers.files.text import PathLike, read_text
from drivers.version import require_readable

MAX_RSF_BYTES = 128_000_000
MAX_COLUMNS = 180
MAX_VALUES = 20_000_000

_VERSION = 1.0
_MARK = re.compile(r"#[ \t]*RSF-(\d{1,9})[.,](\d{1,9})[ \t]*(?:\((.*)\))?", re.IGNORECASE)
_CONTENT = re.compile(r'^(?:[^\S\n]|[,;"])*+[^#\n]+', re.MULTILINE)
_DECIMAL_COMMA = re.compile(r"(?<![\d.])0,(?=\d)")
_COUNT = re.compile(r"[1-9][0-9]{0,11}")
_ANGLE = re.compile(r"(?<![\d.])(\d{1,3}(?:\.\d{1,9})?) ?(?:deg|°)", re.IGNORECASE)
_VALUE_BYTES = len("0.12500000 ")


@dataclass(frozen=True, eq=False)
class FrequencyTable:
    source: str
    """The name of the picture."""
    width_px: int
    height_px: int
    cycles_per_px: NDArray[np.float64]
    """A row for each feature and a column for each orientation."""


def write_rsf(path: PathLike, table: FrequencyTable) -> None:
    rows, columns = table.cycles_per_px.shape
    source = "".join(letter if letter.isprintable() else " " for letter in table.source)
    header = (
        f"#RSF-{_VERSION} ({source})\n"
        f"{table.width_px} {table.height_px} # pixel resolution of image\n"
        f"{columns} # columns of c/pixel values: 1 / (2 x pixels in the run), not corrected for slant\n"
        f"{rows} # rows (features)\n"
        f"# {'  '.join(f'{angle:g} deg' for angle in _angles(columns))}\n"
    ).encode()
    if len(header) + rows * columns * _VALUE_BYTES > MAX_RSF_BYTES:
        raise InputError(
            f"cannot write {path}: {rows:,} features at {columns} orientations pass the limit of "
            f"{MAX_RSF_BYTES // 10**6} MB. Use fewer orientations, or a part of the picture"
        )
    # A noisy picture has millions of values but few different ones, so each is formatted once.
    distinct = np.unique(table.cycles_per_px)
    if not 0 < distinct[0] <= distinct[-1] <= 0.5:
        raise InputError(f"cannot write {path}: frequencies must be above 0 and at most 0.5 c/pixel")
    words = np.array([f"{value:.8f} " for value in distinct], f"S{_VALUE_BYTES}")
    body = np.ascontiguousarray(words[np.searchsorted(distinct, table.cycles_per_px)]).view(np.uint8)
    body[:, -1] = ord("\n")
    with atomic_file(path) as stream:
        stream.write(header)
        stream.write(body.data)


def read_rsf(path: PathLike) -> FrequencyTable:
    text = read_text(path, max_bytes=MAX_RSF_BYTES)
    mark = _MARK.search(text, 0, 4096)
    if not mark:
        raise InputError(f"{path} is not an .rsf file: it should begin with #RSF-1.0")
    require_readable(path, "RSF file", float(f"{mark[1]}.{mark[2]}"), _VERSION)
    lines = _lines(text, mark.end())
    (width, height, columns, rows), end = _header(lines, path)
    values = _plain_values(text[end:], columns, rows)
    if values is None:
        values = _values(lines, columns, rows, path)
    return FrequencyTable(mark[3] or "", width, height, values)


class _Line(NamedTuple):
    cells: list[str]
    found: re.Match[str]

    def error(self, path: PathLike, problem: str) -> InputError:
        number = self.found.string.count("\n", 0, self.found.start()) + 1
        return InputError(f"{path}, line {number} ({self.found[0].strip()[:60]!r}): {problem}")


def _lines(text: str, start: int) -> Iterator[_Line]:
    """The lines that hold more than comments and separators."""
    for found in _CONTENT.finditer(text, start):
        line = found[0]
        if "," in line:
            # Every frequency is below 1, so a comma after a lone 0 is a decimal mark.
            line = _DECIMAL_COMMA.sub("0.", line).replace(",", " ")
        yield _Line(line.replace(";", " ").replace('"', " ").split(maxsplit=2 * MAX_COLUMNS), found)


def _header(lines: Iterator[_Line], path: PathLike) -> tuple[list[int], int]:
    """Width, height, columns and rows, and where in the text they end."""
    numbers: list[int] = []
    for line in lines:
        if len(numbers) + len(line.cells) > 4 or not all(map(_COUNT.fullmatch, line.cells)):
            raise line.error(
                path, "the header needs four whole numbers above 0: width, height, columns, rows"
            )
        numbers += map(int, line.cells)
        if len(numbers) == 4:
            if numbers[2] > MAX_COLUMNS or numbers[2] * numbers[3] > MAX_VALUES:
                raise InputError(
                    f"{path} is too large: {numbers[3]:,} rows of {numbers[2]:,} columns, and the limit is "
                    f"{MAX_COLUMNS} columns and {MAX_VALUES:,} values"
                )
            return numbers, line.found.end()
    raise truncated(path, "it ends within its header")


def _plain_values(body: str, columns: int, rows: int) -> NDArray[np.float64] | None:
    """Many times faster than `_values`, for a faultless table in the form that is written. Else None."""
    if not body.endswith("\n") or len(body) > 2 * _VALUE_BYTES * rows * columns or not _CONTENT.search(body):
        return None
    try:
        values = np.loadtxt(io.BytesIO(body.encode()), ndmin=2, encoding="utf-8")
    except ValueError:
        return None
    return values if values.shape == (rows, columns) and 0 < values.min() <= values.max() <= 0.5 else None


def _values(lines: Iterator[_Line], columns: int, rows: int, path: PathLike) -> NDArray[np.float64]:
    values = array("d")
    widths: set[int] = set()
    for index, line in enumerate(lines):
        if index == 0 and (angles := _ANGLE.findall(" ".join(line.cells))):
            if len(angles) != columns or not np.allclose(np.array(angles, float), _angles(columns), atol=0.5):
                raise line.error(path, f"the columns must be {columns} equal steps from 0° to below 180°")
            continue
        if len(values) == rows * columns:
            raise line.error(path, f"the header announces only {rows:,} features: correct it")
        try:
            row = [float(cell) for cell in line.cells]
        except ValueError:
            row = []
        if len(row) != columns or not all(0 < value <= 0.5 for value in row):
            raise line.error(path, f"a row must be {columns} frequencies, above 0 and at most 0.5 c/pixel")
        # A file cut within its last number still parses, but that number is shorter than all the others.
        if len(values) >= (rows - 2) * columns:
            widths.update(map(len, line.cells[: -1 if len(values) == (rows - 1) * columns else None]))
        values.extend(row)
    if len(values) < rows * columns:
        raise truncated(path, f"it holds {len(values) // columns:,} of its {rows:,} features")
    at_the_end = line.found.end() == len(line.found.string)
    if at_the_end and len(widths) == 1 and len(line.cells[-1]) < min(widths) >= len("0.0039"):
        raise line.error(
            path, "the last value looks cut off: copy the file again, or end it with a line break"
        )
    return np.array(values).reshape(rows, columns)


def _angles(columns: int) -> list[float]:
    return [180 * column / columns for column in range(columns)]
