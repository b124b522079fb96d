"""Luminance against drive level, as meters' software and spreadsheets save it.

Two bare columns are level and luminance, and one is readings at even steps from black to white. Channels come
as headed sections (CA-410 logs), a channel column or a column each. Levels from -1 to 1 are PsychoPy's.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.tables.gamma_headings import (
    GREY,
    Columns,
    channel_named,
    choose_columns,
    is_heading,
    names_levels_and_luminance,
    tidy_heading,
)
from drivers.files.tables.reading import number, read_rows
from drivers.files.tables.workbook import is_workbook
from drivers.files.text import PathLike, open_input, read_text

MAX_GAMMA_BYTES = 8_000_000
_USUAL_TOP_LEVELS = (1, 100, 255, 1023, 4095, 65535)
_PRIMARIES = ("red", "green", "blue")
_HEX_COLOUR = re.compile("#[0-9a-fA-F]{6}")
_NEGATIVE = re.compile(r"\(([01](?:[.,][0-9]+)?)\)|([01](?:[.,][0-9]+)?)-")
_BRIGHT, _REPEATS_AGREE = 0.05, 0.8
"""Above this share of white, repeats agree better than this. Green, the nearest ramp, has 0.72 of grey."""


@dataclass(frozen=True, eq=False)
class Ramp:
    """Readings in the file's order, repeats included. Levels are from 0 to 1."""

    levels: NDArray[np.float64]
    luminance: NDArray[np.float64]


@dataclass(frozen=True)
class GammaTable:
    ramps: dict[str, Ramp]
    """Those of "grey", "red", "green" and "blue" that the file has at three levels or more."""
    absolute: bool
    """Whether luminance is in cd/m², and not on some relative scale."""
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass
class _Found:
    readings: dict[str, list[tuple[float, float]]] = field(default_factory=lambda: defaultdict(list))
    top_level: float | None = None
    """The level of full drive, where the format fixes it."""
    off_level: float = 0
    """The level of a primary that is off."""
    absolute: bool = True
    assumptions: list[str] = field(default_factory=list)
    skipped: list[list[str]] = field(default_factory=list)

    def add_colour(self, rgb: list[float], luminance: float) -> None:
        """Mixed colours say nothing of one tone curve. Black belongs to them all."""
        if min(rgb) == max(rgb):
            self.readings[GREY].append((rgb[0], luminance))
        for index, name in enumerate(_PRIMARIES):
            if all(other == self.off_level for other in rgb[:index] + rgb[index + 1 :]):
                self.readings[name].append((rgb[index], luminance))


def read_gamma_table(
    path: PathLike, *, top_level: float | None = None, column: int | None = None
) -> GammaTable:
    """`top_level` is the level of full drive, and `column` the one with the luminance, counted from 1.

    Neither is needed unless the file leaves it open.
    """
    with open_input(path, MAX_GAMMA_BYTES) as stream:
        text = "" if is_workbook(stream.read(4)) else read_text(path)
    try:
        found = _argyll(text) if "BEGIN_DATA_FORMAT" in text.upper() else _table(read_rows(path), column)
        ramps = _ramps(found, top_level)
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: {error}") from error
    warnings = []
    if found.skipped:
        start = next(cell for cell in found.skipped[0] if cell)[:40]
        warnings.append(f"{len(found.skipped)} row(s) lack a level or a reading; the first begins {start!r}")
    return GammaTable(ramps, found.absolute, tuple(dict.fromkeys(found.assumptions)), tuple(warnings))


def _ramps(found: _Found, top_level: float | None) -> dict[str, Ramp]:
    names = [name for name in (GREY, *_PRIMARIES) if len(dict(found.readings[name])) >= 3]
    usable = {name: np.array(found.readings[name]) for name in names}
    if not usable:
        raise InputError(
            "found no readings at three or more levels of grey or of one primary. "
            "Save a table with the columns Level and Luminance"
        )
    lowest = min(pairs[:, 0].min() for pairs in usable.values())
    highest = max(pairs[:, 0].max() for pairs in usable.values())
    top = found.top_level if top_level is None else top_level
    if -1 <= lowest < 0 < highest <= 1 and top in (None, 1) and (top or lowest == -1 or highest == 1):
        found.assumptions.append("the levels are on PsychoPy's scale: -1 is black and 1 is full drive")
        for pairs in usable.values():
            pairs[:, 0] = (pairs[:, 0] + 1) / 2
        lowest, highest, top = (lowest + 1) / 2, (highest + 1) / 2, 1
    if top is None:
        if highest not in _USUAL_TOP_LEVELS:
            raise InputError(
                f"the levels end at {highest:g}, so full drive is unknown: give it, as in --top-level 255"
            )
        top = highest
        found.assumptions.append(f"level {top:g} is full drive")
    if not 0 <= lowest <= highest <= top < np.inf:
        raise InputError(f"the levels run from {lowest:g} to {highest:g}, but must be from 0 to {top:g}")
    for pairs in usable.values():
        _refuse_mixed_ramps(pairs)
    return {name: Ramp(usable[name][:, 0] / top, usable[name][:, 1]) for name in names}


def _refuse_mixed_ramps(pairs: NDArray[np.float64]) -> None:
    """Repeats that disagree at most levels are other colours, under labels that were not understood."""
    levels, luminance = pairs[np.lexsort(pairs.T[::-1])].T
    first = np.flatnonzero(np.diff(levels, prepend=-1))
    low, high = luminance[first], np.maximum.reduceat(luminance, first)
    bright = high > _BRIGHT * high.max()
    if 2 * np.count_nonzero(low[bright] < _REPEATS_AGREE * high[bright]) > np.count_nonzero(bright):
        raise InputError(
            "readings at the same level differ widely, as if several ramps were mixed: "
            "head each with a row that says White, Red, Green or Blue, or keep just one"
        )


def _argyll(text: str) -> _Found:
    """The first table of an ArgyllCMS .ti3 file. A second one holds the video card's curves."""
    text = text.upper()
    table = re.search(r"BEGIN_DATA_FORMAT(.*?)END_DATA_FORMAT", text[: 1 << 16], re.DOTALL)
    head, _, rest = text.partition("END_DATA_FORMAT")
    before, _, rest = rest.partition("BEGIN_DATA")
    body, end, _ = rest.partition("END_DATA")
    if not (table and end):
        raise InputError("the table stops before END_DATA: copy the file again")
    names, wanted = table[1].split(), ("RGB_R", "RGB_G", "RGB_B", "XYZ_Y")
    if missing := [name for name in wanted if name not in names]:
        raise InputError(f"the table has no {missing[0]}: use the .ti3 file of a display measurement")
    lines = [line for line in body.split("\n") if line.strip() and not line.lstrip().startswith("#")]
    stated = re.search(r'NUMBER_OF_SETS\s+"?([0-9]{1,9})', head + before)
    if stated and int(stated[1]) != len(lines):
        raise InputError(
            f"the table has {len(lines)} rows, but NUMBER_OF_SETS says {stated[1]}: copy it again"
        )
    scale = _argyll_scale(head + before)
    found = _Found(top_level=100, absolute=scale is not None)
    for line in lines:
        cells = re.findall(r'"[^"]*"|\S+', line.replace(",", "."))
        values = _numbers(cells, [names.index(name) for name in wanted])
        if values is None or len(cells) != len(names):
            found.skipped.append(cells)
        else:
            found.add_colour(values[:3], values[3] * (scale or 1))
    return found


def _argyll_scale(keywords: str) -> float | None:
    if re.search(r'NORMALIZED_TO_Y_100\s+"?NO\b', keywords):
        return 1.0
    white = re.search(r'LUMINANCE_XYZ_CDM2\s+"?\s*[0-9.,]+\s+([0-9.,]+)', keywords)
    white_cd_m2 = number(white[1].replace(",", ".")) if white else None
    return white_cd_m2 / 100 if white_cd_m2 else None


def _signed(cell: str) -> float | None:
    """Spreadsheets also write -0.8 as (0.8) or 0.8-."""
    if negative := _NEGATIVE.fullmatch(cell):
        return number("-" + (negative[1] or negative[2]).replace(",", "."))
    return number(cell.removesuffix("%"))


def _numbers(row: list[str], columns: list[int]) -> list[float] | None:
    values = [_signed(row[i]) if i < len(row) else None for i in columns]
    return None if None in values else [value for value in values if value is not None]


def _table(rows: list[list[str]], column: int | None) -> _Found:
    rows = _as_columns(rows)
    data = [row for row in rows if not row[0].startswith("#") or _HEX_COLOUR.fullmatch(row[0])]
    if 2 * sum(any(map(_HEX_COLOUR.fullmatch, row)) for row in data) > len(data):
        return _hex_colours(data, column)
    found, channel = _Found(), GREY
    heading: list[str] = []
    columns: Columns | None = None
    width = _usual_width(data)
    if width == 1:
        return _bare_list(data)
    for row in rows:
        if is_heading(cells := tidy_heading(row)):
            heading, columns = cells, None
            # "Red,X,Y,Z" heads the column of red's levels.
            if len(names := list(filter(None, map(channel_named, cells)))) == 1:
                channel = names[0]
        elif row[0].startswith("#"):
            continue
        elif not _count_numbers(row) and (name := next(filter(None, map(channel_named, row)), None)):
            channel = name
        elif columns or _count_numbers(row) >= 2:
            columns = columns or choose_columns(heading, width, column, _empty_columns(data, len(heading)))
            if len(columns.levels) == 3 and not found.readings:
                found.off_level = (
                    -1 if any(min(_numbers(r, columns.levels) or [0]) == -1 for r in data) else 0
                )
            _add_row(found, row, columns, channel)
        elif heading and _count_numbers(row):
            found.skipped.append(row)
    return found


def _empty_columns(rows: list[list[str]], width: int) -> set[int]:
    readings = [row for row in rows if _count_numbers(row) >= 2]
    return {i for i in range(width) if not any(_numbers(row, [i]) for row in readings)}


def _as_columns(rows: list[list[str]]) -> list[list[str]]:
    """A table whose readings run along rows, as HCFR's do, is turned. Any other comes back as it is."""
    series = [row for row in rows if _count_numbers(row[1:]) >= 3]
    labels = [row[0] for row in series]
    if len(series) < 2 or not names_levels_and_luminance(labels):
        return rows
    if len(set(labels)) < len(labels):
        raise InputError("it holds several runs of readings along rows: keep just one")
    return [list(cells) for cells in zip_longest(*series, fillvalue="") if any(cells)]


def _count_numbers(row: list[str]) -> int:
    return sum(_signed(cell) is not None for cell in row)


def _usual_width(rows: list[list[str]]) -> int:
    """Of the rows with numbers, up to their last filled cell."""
    ends = [max(i for i, cell in enumerate(row) if cell) + 1 for row in rows if _count_numbers(row)]
    return sorted(ends)[len(ends) // 2] if ends else 0


def _add_row(found: _Found, row: list[str], columns: Columns, channel: str) -> None:
    found.absolute &= columns.absolute
    found.assumptions += [line for line in columns.assumptions if line not in found.assumptions]
    levels, complete = _numbers(row, columns.levels), True
    for index, own_channel in columns.luminances.items():
        reading = _numbers(row, [index])
        if levels is None or reading is None:
            complete = False
        elif len(levels) == 3:
            found.add_colour(levels, reading[0] * columns.to_cd_m2)
        else:
            at = columns.channel
            named = channel if at is None else channel_named("".join(row[at : at + 1]))
            if name := own_channel or named:
                found.readings[name].append((levels[0], reading[0] * columns.to_cd_m2))
    if not complete:
        found.skipped.append(row)


def _hex_colours(rows: list[list[str]], column: int | None) -> _Found:
    """Rows of `index luminance #rrggbb`, as pacsDisplay writes them, or of `#rrggbb luminance`."""
    found = _Found(top_level=255)
    for row in rows:
        at = next((i for i, cell in enumerate(row) if _HEX_COLOUR.fullmatch(cell)), None)
        if at is None:
            continue
        if column is None and not (at == 2 or len(row) == 2):
            raise InputError("it is not clear which column is the luminance: give its number with --column")
        if reading := _numbers(row, [column - 1 if column else abs(at - 1)]):
            found.add_colour(list(map(float, bytes.fromhex(row[at][1:]))), reading[0])
        else:
            found.skipped.append(row)
    return found


def _bare_list(rows: list[list[str]]) -> _Found:
    values = [number(row[0]) if not any(row[1:]) else None for row in rows]
    filled = [i for i, value in enumerate(values) if value is not None]
    if not filled:
        return _Found()
    for index in range(filled[0], filled[-1]):
        if values[index] is None:
            raise InputError(
                f"{' '.join(rows[index])[:60]!r} is not a reading, and in a bare list a gap would shift "
                "every level: mend it, or add a column of levels"
            )
    if len(filled) > 2 and np.ptp(np.diff(np.array(values[filled[0] : filled[-1] + 1]))) < 1e-9:
        raise InputError("its one column rises in equal steps, like levels: add a column of luminance")
    found = _Found(top_level=len(filled) - 1, skipped=rows[filled[-1] + 1 :])
    found.readings[GREY] = list(enumerate(value for value in values if value is not None))
    found.assumptions.append(f"the {len(filled)} readings are at even steps from black to white")
    return found
