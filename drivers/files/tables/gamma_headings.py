"""Which columns of a tone table hold the levels and the luminance."""

import re
import unicodedata
from dataclasses import dataclass, field

from drivers.errors import InputError
from drivers.files.tables.reading import number

GREY = "grey"

_CD_M2_PER_FOOT_LAMBERT = 3.42626
_MOST_SERIES = 24
"""Rows of a table on its side. HCFR writes about ten."""
_CHANNELS = {
    word: name
    for name, words in {
        GREY: "grey gray white w grau weiss 白",
        "red": "red r rot 紅 红",
        "green": "green g grün 綠 绿",
        "blue": "blue b blau 藍 蓝",
        "mixed": "cyan magenta yellow",
    }.items()
    for word in words.split()
}
_LUMINANCE = {
    "luminance",
    "lum",
    "lv",
    "cd",
    "cdm",
    "nit",
    "nits",
    "fl",
    "ftl",
    "leuchtdichte",
    "亮度",
    "輝度",
}
_RELATIVE = {"relative", "rel", "normalised", "normalized", "norm", "%", "lux", "lx", "counts"}
_NOT_MEASURED = {"target", "ideal", "expected", "std", "sd", "error", "delta"}
_LEVEL = {"level", "levels", "grey", "gray", "greyscale", "grayscale", "code", "ddl", "drive", "input", "ire"}
_LEVEL |= {"tone", "gl", "lut", "intensity", "stimulus", "signal", "graustufe", "灰階", "灰阶", "階調"}


@dataclass
class Columns:
    levels: list[int]
    """One, or those of red, green and blue."""
    luminances: dict[int, str | None]
    """Each with the channel that its heading names, if any."""
    channel: int | None = None
    """A column that names each row's channel."""
    to_cd_m2: float = 1.0
    absolute: bool = True
    assumptions: list[str] = field(default_factory=list)


def _words(cell: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|%", unicodedata.normalize("NFKC", cell).casefold())


def channel_named(cell: str) -> str | None:
    """The channel, if the cell names one and says nothing else."""
    words = [word for word in _words(cell) if word not in ("channel", "ramp", "level")]
    return _CHANNELS.get(words[0]) if len(words) == 1 and not re.search("[0-9]", cell) else None


def tidy_heading(row: list[str]) -> list[str]:
    """Without a comment mark, and with any unit that white space split off put back."""
    cells: list[str] = []
    for cell in row[1:] if row[0] == "#" else row:
        if cells and cell.startswith(("(", "[")):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return cells


def is_heading(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if len(filled) < 2 or any(number(cell.removesuffix("%")) is not None for cell in filled):
        return False
    known = _LUMINANCE | _LEVEL | {"y"}
    return any(known.intersection(_words(cell)) for cell in filled)


def _names_level(words: set[str]) -> bool:
    return bool(words & _LEVEL) or words == {"%", "white"}


def names_levels_and_luminance(labels: list[str]) -> bool:
    """Whether the first cells of some rows are the headings of a table on its side."""
    if any(number(label.removesuffix("%")) is not None for label in labels):
        return False
    words = [set(_words(label)) for label in labels]
    levels = [i for i, found in enumerate(words) if _names_level(found) and not found & _LUMINANCE]
    # A column of names such as "Grey 10" labels readings, not series.
    return len(levels) == 1 and len(labels) <= _MOST_SERIES and bool(_luminance_columns(labels, words))


def choose_columns(heading: list[str], width: int, column: int | None, empty: set[int]) -> Columns:
    """`width` is the number of cells in a row of readings, and `column` the user's choice, from 1.

    `empty` are the columns, from 0, that hold no number.
    """
    if column is not None and not 1 <= column <= max(width, len(heading)):
        raise InputError(f"--column is {column}, but the table has columns 1 to {width}")
    words = [set(_words(cell)) for cell in heading]
    luminances: dict[int, str | None] = {column - 1: None} if column else _luminance_columns(heading, words)
    luminances = {i: name for i, name in luminances.items() if i not in empty} or luminances
    # Headings with spaces in a table set apart by spaces do not line up with their columns.
    if width == 2 and (not luminances or max(luminances) >= 2):
        columns = Columns([0], {1: None}, assumptions=["column 1 is the level and column 2 the luminance"])
        return _with_unit(columns, set().union(*words[-2:]) - {"%"})
    if not luminances:
        raise InputError(
            "no one column is clearly the luminance: head it Luminance, or give its number with --column"
        )
    others = [i for i in range(len(heading)) if i not in luminances]
    rgb = [[i for i in others if channel_named(heading[i]) == name] for name in ("red", "green", "blue")]
    named = [i for i in others if _names_level(words[i])]
    channel = next((i for i in others if words[i] in ({"channel"}, {"colour"}, {"color"})), None)
    # Beside X, Y and Z and a column of levels, HCFR's R, G and B are light, not drive.
    measured = bool(named) and any(words[i] in ({"%", "white"}, {"ire"}) for i in named)
    if all(rgb) and not (column and named) and not measured:
        columns = Columns([found[0] for found in rgb], luminances)
    elif named:
        columns = Columns(named[:1], luminances, channel)
    else:
        likely = [i for i in others if words[i] == {"no"} or channel_named(heading[i])]
        first = next(i for i in [*likely, *range(3)] if i not in luminances and i != channel)
        columns = Columns([first], luminances, channel, assumptions=[f"column {first + 1} is the level"])
    return _with_unit(columns, set().union(*(words[i] for i in luminances if i < len(words))))


def _with_unit(columns: Columns, words: set[str]) -> Columns:
    columns.absolute = not words & _RELATIVE
    if words & {"fl", "ftl"}:
        columns.to_cd_m2 = _CD_M2_PER_FOOT_LAMBERT
        columns.assumptions.append("the readings are in foot-lamberts, and were converted")
    return columns


def _luminance_columns(heading: list[str], words: list[set[str]]) -> dict[int, str | None]:
    named = [i for i, found in enumerate(words) if found & _LUMINANCE and not found & _NOT_MEASURED]
    if named:
        # Several are repeats or channels only if their headings differ in nothing else.
        alike = len({frozenset(words[i] - _CHANNELS.keys()) for i in named}) == 1
        channels = {i: next((_CHANNELS[w] for w in sorted(words[i]) if w in _CHANNELS), None) for i in named}
        return channels if alike else {}
    # Tristimulus Y and chromaticity y differ by case, or by Z coming next.
    letters = [re.split(r"[\s(\[]", cell)[0] for cell in heading]
    ys = [i for i, letter in enumerate(letters) if letter in ("Y", "y")]
    capitals = [i for i in ys if letters[i] == "Y"]
    before_z = [i for i in ys if letters[i + 1 : i + 2] in (["Z"], ["z"])]
    if len(before_z) == 1:
        return {before_z[0]: None}
    if len(capitals) == 1 and (len(ys) > 1 or letters[capitals[0] - 1] != "X"):
        return {capitals[0]: None}
    # A first column of levels, then one of readings for each channel.
    every = {i: name for i, cell in enumerate(heading) if (name := channel_named(cell))}
    primaries = {"red", "green", "blue"} <= set(every.values()) and len(set(every.values())) == len(every)
    # With other columns beside them, they are readings only if another column is the level.
    has_level = any(_names_level(found) for i, found in enumerate(words) if i not in every)
    if not ys and primaries and has_level and all(len(heading[i]) > 1 for i in every):
        return dict(every)
    wide = {i: name for i, name in every.items() if i}
    return dict(wide) if not ys and len(wide) == sum(map(bool, heading[1:])) else {}
