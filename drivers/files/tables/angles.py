"""A panel's luminance against viewing angle, at one or more grey levels."""

import re

from drivers.errors import InputError
from drivers.files.tables.reading import number, read_rows
from drivers.files.text import PathLike

_HEADINGS = {
    "angle_deg": re.compile(r"(viewing)?(angle|theta)(deg|degrees?)?"),
    "level": re.compile(r"(gr[ae]y|drive)?level"),
    "luminance_cd_m2": re.compile(r"(luminance|lv)(cdm[2²]|nits?)?"),
}
_MOST_ROWS = 20_000
_MOST_ANGLE_DEG = 90


def read_angle_rows(path: PathLike) -> list[tuple[float, int, float]]:
    """Each row's angle in degrees, level from 0 to 255, and luminance. Other columns are ignored."""
    rows = read_rows(path)
    if len(rows) > _MOST_ROWS:
        raise InputError(f"{path} has {len(rows)} rows, and the limit for a table of angles is {_MOST_ROWS}")
    start, columns = next(((i, found) for i, row in enumerate(rows) if (found := _columns(row))), (0, None))
    if columns is None:
        raise InputError(f"{path} needs one column under each of the headings {', '.join(_HEADINGS)}")
    readings = []
    for row in rows[start + 1 :]:
        cells = [row[column] if column < len(row) else "" for column in columns]
        angle, level, luminance = number(cells[0].removesuffix("°")), number(cells[1]), number(cells[2])
        if (angle is None and level is None) or row[0].startswith("#"):
            continue  # a note, a total, or the headings again
        where = f"{path}, in the row {', '.join(cells)[:60]!r}"
        if angle is None or level is None or luminance is None:
            raise InputError(f"{where}: a number is missing. Fill it in, or remove the row")
        if abs(angle) > _MOST_ANGLE_DEG:
            raise InputError(f"{where}: give the angle from head-on, up to {_MOST_ANGLE_DEG}°")
        if not (level.is_integer() and 0 <= level <= 255):
            raise InputError(f"{where}: give the level as a whole number from 0 to 255")
        if luminance < 0:
            raise InputError(f"{where}: the luminance is below zero. Zero the meter, and read it again")
        readings.append((angle, int(level), luminance))
    if not readings:
        raise InputError(f"{path} has no readings under its headings: add a row for each angle and level")
    return readings


def _columns(row: list[str]) -> list[int] | None:
    words = [re.sub(r"[\W_]+", "", cell.lower()) for cell in row]
    found = [[i for i, word in enumerate(words) if heading.fullmatch(word)] for heading in _HEADINGS.values()]
    return [places[0] for places in found] if all(len(places) == 1 for places in found) else None
