"""An image saved as a table of numbers, a cell a pixel: CSV, text exports of photometers, and xlsx.

Empty cells are masked pixels. Empty rows are skipped, unless the matrix has other empty cells: then they are
masked too. Empty rows at the bottom and empty columns at the right are dropped, unless the first column is
empty too.
"""

import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.foreign import format_of
from drivers.files.images.saved import MAX_SIDE_PX, SavedImage, check_size, truncated
from drivers.files.tables.dialect import Dialect, sniff
from drivers.files.tables.workbook import sheet_rows
from drivers.files.text import PADDING, detect_encoding, is_binary

_SAVE_AS = "save it as PNG, TIFF, EXR, NPY or CSV"
_SNIFFED_BYTES = 1 << 19
_MAX_LINE_CHARACTERS = 40 * MAX_SIDE_PX
_MAX_LINES = 4 * MAX_SIDE_PX
_MAX_WORDY_LINES = 2000
# A table is a list, such as of x, y and Lv, if it is too narrow to analyse or far taller than any panel.
_FEWEST_COLUMNS, _MOST_NARROW_ROWS, _LIST_ASPECT = 8, 60, 1000
# No measurement is this value, so it can stand for an empty cell while NaN stays an error.
_EMPTY = float(np.finfo(np.float32).min)
_LUMINANCE_UNIT = re.compile(r"cd\s*/\s*m\s*(?:\^?2|²)|\bnits?\b", re.IGNORECASE)
_TOTAL = re.compile(r"(?:total|sum|mean|average|avg|min|max)\W*", re.IGNORECASE)
_STATED_SIZE = re.compile(r"(?:number of |image )?(?:rows|lines)\W+([0-9]{1,9})\W*", re.IGNORECASE)


@dataclass
class _Row:
    line: int
    values: NDArray[np.float32]
    """A cell that is empty or holds a word is _EMPTY."""
    words: dict[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.numbers = int(np.count_nonzero(self.values != _EMPTY))

    def text(self) -> str:
        cells = (self.words.get(i, "" if v == _EMPTY else f"{v:g}") for i, v in enumerate(self.values[:20]))
        return " ".join(cell for cell in cells if cell)


def read_text_matrix(stream: BinaryIO, name: object) -> SavedImage:
    start = stream.read(_SNIFFED_BYTES)
    if kind := format_of(start):
        raise InputError(f"{name} is {kind}, which is not read as an image: {_SAVE_AS}")
    encoding = detect_encoding(start)
    sample = start.decode(encoding, "replace").strip(PADDING)
    if is_binary(sample):
        raise InputError(
            f"{name} is not an image of a known format. If it has no header, give its size and depth, as in "
            f"--dump 1920x1200x12. Otherwise {_SAVE_AS}"
        )
    lines = [line for line in re.split("[\r\n]", sample) if line.strip()]
    dialect = sniff(lines[:: max(1, len(lines) // 60)] if len(sample) > 50_000 else lines, name)
    stream.seek(0)
    with io.TextIOWrapper(stream, encoding, "replace") as text:
        return _image(_text_rows(text, dialect, name), name, ragged=False)


def read_workbook_matrix(stream: BinaryIO, name: object) -> SavedImage:
    rows = (_parse(n, cells, Dialect(None)) for n, cells in enumerate(sheet_rows(stream, name), 1) if cells)
    return _image(rows, name, ragged=True)


def _text_rows(text: io.TextIOWrapper, dialect: Dialect, name: object) -> Iterator[_Row]:
    above = ""
    for number in range(1, _MAX_LINES):
        line = text.readline(_MAX_LINE_CHARACTERS)
        if not line:
            return
        if len(line) == _MAX_LINE_CHARACTERS:
            break
        ended = line.endswith("\n")
        line = line.rstrip("\n").strip(PADDING)
        if not line.strip(" "):
            continue
        if dialect.decimal == "," != dialect.separator and not dialect.grouped and "." not in line:
            line = line.replace(",", ".")
        values = _plain_numbers(line, dialect)
        row = (
            _parse(number, dialect.split(line, MAX_SIDE_PX + 2), dialect)
            if values is None
            else _Row(number, values)
        )
        if len(row.values) > MAX_SIDE_PX + 2:
            break
        if not ended and (line.endswith("\ufffd") or _stops_short(dialect.split(line), dialect.split(above))):
            raise truncated(name, f"line {number} has no line break, and its last number looks cut short")
        above = line
        yield row
    raise InputError(f"{name} is too large: the limit is {MAX_SIDE_PX} rows and as many columns")


def _plain_numbers(line: str, dialect: Dialect) -> NDArray[np.float32] | None:
    """A row of nothing but numbers, by NumPy's faster parser; None for any other."""
    body = line.rstrip(dialect.separator)
    if dialect.grouped or not body.strip():
        return None
    try:
        values = np.loadtxt([body], np.float32, comments=None, delimiter=dialect.separator, ndmin=1)
    except ValueError:
        return None
    trailing = len(line) - len(body) if dialect.separator else 0
    return np.concatenate([values, np.full(trailing, _EMPTY, np.float32)])


def _stops_short(cells: list[str], above: list[str]) -> bool:
    """Whether the last cell has clearly fewer digits than any other in the last two rows."""
    if len(cells) < 8 or len(cells) != len(above) or not any(cells):
        return False
    shortest = min(len(cell.strip()) for cell in (*cells[:-1], *above))
    return len(cells[-1].strip()) < min(shortest, max(shortest - 1, 2))


def _parse(line: int, cells: Sequence[str], dialect: Dialect) -> _Row:
    if dialect.grouped:
        cells = [dialect.tidy(cell) for cell in cells]
    words: dict[int, str] = {}
    try:
        values = [float(cell) if cell else _EMPTY for cell in cells]
    except ValueError:
        values = []
        for column, cell in enumerate(cells):
            try:
                values.append(float(cell))
            except ValueError:
                text = dialect.tidy(cell)
                try:
                    values.append(float(text) if text else _EMPTY)
                except ValueError:
                    values.append(_EMPTY)
                    if len(words) < 20 or 2 * len(words) > column:
                        words[column] = text[:200]
    with np.errstate(over="ignore"):
        return _Row(line, np.array(values, np.float32), words)


def _image(source: Iterable[_Row], name: object, *, ragged: bool) -> SavedImage:
    titles, rows = _separate(_collect(source, name), name)
    title_lines = [row.text() for row in titles]
    values = _grid(rows, name, ragged=ragged)
    values, notes = _without_padding(values, crop=ragged)
    values = _without_coordinates(values)
    values = _without_coordinates(values.T).T
    if not values.size or np.all(values == _EMPTY):
        raise InputError(f"{name} has coordinates but no pixel values: export the image again")
    _refuse_list(values.shape[1], len(values), name)
    check_size(values.shape[1], values.shape[0], name)
    technoteam = _check_stated_size(title_lines, values.shape, name)
    absolute = technoteam or any(_LUMINANCE_UNIT.search(line) for line in title_lines)
    values = np.ascontiguousarray(values)
    present = values != _EMPTY
    values[~present] = np.nan
    metadata = {"unit": "cd/m2"} if absolute else {}
    return SavedImage(values, None, None if present.all() else present, metadata, notes)


def _refuse_list(columns: int, rows: int, name: object) -> None:
    if (columns < _FEWEST_COLUMNS and rows > _MOST_NARROW_ROWS) or rows > _LIST_ASPECT * columns:
        raise InputError(f"{name} is a list of points, not a matrix: export the image with a cell a pixel")


def _collect(source: Iterable[_Row], name: object) -> list[_Row]:
    rows, wordy = [], 0
    for row in source:
        wordy += len(row.words) > row.numbers
        if wordy > _MAX_WORDY_LINES:
            raise InputError(f"{name} is text, not a matrix of numbers: export the image with a cell a pixel")
        rows.append(row)
        if len(rows) == MAX_SIDE_PX:
            _refuse_list(max(len(one.values) for one in rows[-_MAX_WORDY_LINES:]), len(rows), name)
        check_size(max(len(row.values) - 2, 1), max(len(rows) - _MAX_WORDY_LINES, 1), name)
    return rows


def _separate(rows: list[_Row], name: object) -> tuple[list[_Row], list[_Row]]:
    """The lines above the matrix, and the matrix. Notes below it are dropped."""
    widths: Counter[int] = Counter()
    for row in rows:
        widths[len(row.values)] += row.numbers
    numeric = [row for row in rows if row.numbers > len(row.words)]
    if len(numeric) < 2:
        raise InputError(f"{name} holds no matrix of numbers, or is truncated: export it with a cell a pixel")
    width = widths.most_common(1)[0][0]
    labelled = 2 * sum(0 in row.words for row in numeric) > len(numeric)
    typical = np.median([row.numbers for row in numeric])

    def is_words(row: _Row) -> bool:
        # A full row with a word in it is a header with a corner label, or a fault to be named.
        return (
            bool(row.words)
            and (row.numbers <= max(len(row.words), typical / 2) or typical < 3)
            and not (labelled and list(row.words) == [0] and row.numbers > 1)
        )

    def is_title(index: int) -> bool:
        row = rows[index]
        if is_words(row) or not row.numbers:
            return True
        # A few figures, such as a width and a height; a spreadsheet pads them to the table's width.
        below = next((other.numbers for other in rows[index + 1 : index + 20] if other.numbers > 4), 0)
        padded = row.values[0] != _EMPTY and below >= max(width - 2, 12)
        technoteam = index > 0 and rows[index - 1].text().lower() == "float" and row.numbers == 4
        return technoteam or (row.numbers < 5 and (len(row.values) < width - 1 or padded))

    first = next((index for index in range(len(rows)) if not is_title(index)), len(rows))
    while first and not rows[first - 1].words and not rows[first - 1].numbers:
        first -= 1
    end = len(rows)
    while end > first and _is_footer(rows[end - 1], is_words(rows[end - 1])):
        end -= 1
    framed = _is_framed(rows[first:end])
    while framed and end < len(rows) and not rows[end].words:
        end += 1
    body = [row for row in rows[first:end] if row.numbers or row.words or len(row.values) >= width - 1]
    if sum(row.numbers > 0 for row in body) < 2:
        raise InputError(f"{name} holds no matrix of numbers, or is truncated: export it with a cell a pixel")
    head = next(row for row in body if row.numbers)
    for row in body:
        corner = row is head and _is_coordinates(row.values[1:])
        if stray := [column for column in row.words if column or not (labelled or corner)]:
            raise InputError(
                f"{name}, line {row.line}, column {stray[0] + 1}: {row.words[stray[0]][:40]!r} is not a "
                "number. Correct it, or empty the cell to leave that pixel out"
            )
    if labelled:
        body = [_Row(row.line, row.values[1:]) for row in body]
    return rows[:first], body


def _is_framed(rows: list[_Row]) -> bool:
    """With an empty first column, empty margins are masked pixels on all four sides, not padding."""
    return all(row.values[0] == _EMPTY and 0 not in row.words for row in rows if len(row.values))


def _is_footer(row: _Row, wordy: bool) -> bool:
    """A note starts with a word. A row that was cut short starts with a number, or a piece of one."""
    if not row.words:
        return not row.numbers
    column, word = next(iter(row.words.items()))
    leads = np.all(row.values[:column] == _EMPTY) and not re.fullmatch(r"[0-9.,+-]+[eE]?[+-]?", word)
    return bool(leads and (wordy or _TOTAL.fullmatch(word)))


def _grid(rows: list[_Row], name: object, *, ragged: bool) -> NDArray[np.float32]:
    width = max(int(np.flatnonzero(row.values != _EMPTY)[-1]) + 1 for row in rows if row.numbers)
    if not ragged and _is_framed(rows):
        width = max(width, min(len(row.values) for row in rows if row.numbers))
    check_size(max(width - 1, 1), len(rows) - 1, name)
    # R writes no corner cell above its row names.
    if rows[0].numbers == width - 1 == len(rows[0].values) and _is_coordinates(rows[0].values):
        rows = rows[1:]
    grid = np.full((len(rows), width), _EMPTY, np.float32)
    for target, row in zip(grid, rows, strict=True):
        if len(row.values) < width and row.numbers and not ragged:
            longest = max(rows, key=lambda other: other.numbers)
            raise truncated(
                name, f"line {row.line} has {len(row.values)} cells and line {longest.line} has {width}"
            )
        target[: len(row.values)] = row.values[:width]
    return grid


def _without_padding(values: NDArray[Any], *, crop: bool) -> tuple[NDArray[Any], tuple[str, ...]]:
    """Empty rows are layout, unless the matrix masks other pixels too. `crop` drops a sheet's margins."""
    present = values != _EMPTY
    filled = present.any(axis=1)
    left = int(present.any(axis=0).argmax()) if crop else 0
    if not present[filled][1:, left:].all():
        return values, ()
    inside = int(np.count_nonzero(~np.trim_zeros(filled)))
    notes = (f"{inside} empty rows inside the matrix were skipped",) * bool(inside)
    return (values if filled.all() else values[filled])[:, left:], notes


def _is_coordinates(values: NDArray[Any]) -> bool:
    """Evenly spaced, give or take rounding."""
    places = np.flatnonzero(values != _EMPTY)
    values = values[places].astype(float)
    if len(values) < 3 or not np.isfinite(values).all():
        return False
    step = (values[-1] - values[0]) / (places[-1] - places[0])
    even = values[0] + step * (places - places[0])
    return bool(np.abs(values - even).max() < (0.4 if len(values) > 8 else 0.01) * abs(step))


def _without_coordinates(values: NDArray[Any]) -> NDArray[Any]:
    """Drop a first row that counts the columns. In an image of a ramp, the next row follows the first."""
    top = int((values != _EMPTY).any(axis=1).argmax())
    if len(values) < top + 2 or np.mean(values[top] == _EMPTY) > 0.3 or not _is_coordinates(values[top, 1:]):
        return values
    first, second = values[top : top + 2, 1:].astype(float)
    both = (first != _EMPTY) & (second != _EMPTY) & np.isfinite(second)
    if np.count_nonzero(both) > 2 and (second - first)[both].std() < 0.2 * first[both].std():
        return values
    return values[top + 1 :]


def _check_stated_size(titles: list[str], shape: tuple[int, ...], name: object) -> bool:
    """Hold the matrix to the size in its header. True for a TechnoTeam export, which is in cd/m²."""
    for above, line in zip(chain([""], titles), titles, strict=False):
        if above.lower() == "float" and re.fullmatch(r"(?:[0-9]+ ){3}[0-9]+", line):
            a, b, c, d = map(int, line.split())
            # No sample settles the order of the four, so each is accepted.
            if not any(math.prod(shape) == (p + 1) * (q + 1) for p, q in ((b - a, d - c), (c - a, d - b))):
                raise truncated(name, f"it has {shape[1]} x {shape[0]} pixels, but its header says {line}")
            return True
        stated = _STATED_SIZE.fullmatch(line)
        if stated and shape[0] < int(stated[1]):
            raise truncated(name, f"it has {shape[0]} of the {stated[1]} rows that its header gives")
    return False
