"""Inspectors' grades of panels, as a table."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from drivers.errors import InputError, suggestion
from drivers.files.tables.reading import read_rows
from instrument.station.record import spelled_serial

_SERIAL = re.compile(r"(serial|panel|part|sample|s ?n)s?( ?(id|no|nr|number))?|序列号|일련번호|số sê ri")
_GRADE = re.compile(r"((inspector|visual)( ?s)? )?(grade|verdict|result|judge?ment)( ?\d+)?|等级|등급|cấp")
_NOT_GRADED = ("", "-", "–", "—", "N/A", "#N/A")


def grade_name(text: str) -> str:
    """So that "a" and "A", or "1" and "1.0", are the same."""
    return (
        re.sub(r"^(\d+)\.0+$", r"\1", " ".join(unicodedata.normalize("NFKC", text).split()))
        .upper()
        .rstrip(".")
    )


def read_grades(path: Path, columns: Sequence[str] = ()) -> dict[str, list[str]]:
    """Every grade that each serial number was given: in several rows, or in several columns."""
    rows = read_rows(path)
    wanted = [_fold(name) for name in columns]

    def places(row: Sequence[str]) -> tuple[list[int], list[int]]:
        names = list(enumerate(map(_fold, row)))
        serials = [at for at, name in names if _SERIAL.fullmatch(name)]
        # A column "part" beside "serial" is the product's.
        serials = [at for at in serials if names[at][1].startswith("serial")] or serials
        return serials, [at for at, name in names if (name in wanted if wanted else _GRADE.fullmatch(name))]

    top = next((n for n, row in enumerate(rows) if all(places(row))), None)
    if top is None:
        raise InputError(
            f"{path} has no heading row with serial and {', '.join(columns) or 'grade'}: "
            "name its columns so, on the first sheet, or name the column of grades with --column"
        )
    heading = rows[top]
    serial_at, grade_at = places(heading)
    if len(serial_at) > 1:
        raise InputError(
            f"{path}: {' and '.join(repr(heading[at]) for at in serial_at)} mean the same: rename one"
        )
    for name in wanted:
        if name not in map(_fold, heading):
            raise InputError(f"{path} has no column {name!r}: {suggestion(name, heading)}")
    if not wanted and len({_fold(heading[at]).rstrip(" 0123456789") for at in grade_at}) > 1:
        names = ", ".join(heading[at] for at in grade_at)
        raise InputError(
            f"{path}: which column holds the inspectors' grades ({names})? Name it with --column"
        )
    grades: dict[str, list[str]] = defaultdict(list)
    for row in rows[top + 1 :]:
        if row == heading or row[0].startswith("# "):
            continue
        shown = ", ".join(row)[:80]
        if any(row[len(heading) :]):
            raise InputError(f"{path}: the row {shown!r} has more cells than the heading: check its commas")
        given = [
            grade for at in grade_at if at < len(row) and (grade := grade_name(row[at])) not in _NOT_GRADED
        ]
        serial = _serial(row[serial_at[0]]) if serial_at[0] < len(row) else ""
        if given and not serial:
            raise InputError(f"{path}: the row {shown!r} has no serial number: fill it in, or remove the row")
        if given:
            grades[serial] += given
    if not grades:
        raise InputError(f"{path} has no grades under its heading: add a row for each panel")
    return dict(grades)


def _serial(cell: str) -> str:
    """A program that took serial numbers for quantities writes 1001 as 1001.0."""
    return re.sub(r"^([0-9]+)\.00?$", r"\1", spelled_serial(unicodedata.normalize("NFC", cell)))


def _fold(cell: str) -> str:
    return re.sub(r"[\W_]+", " ", unicodedata.normalize("NFKC", cell)).strip().casefold()
