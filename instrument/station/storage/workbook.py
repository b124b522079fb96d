"""Records as an Excel workbook: a sheet each for panels, limits and defects."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, BinaryIO

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from drivers.errors import InputError
from instrument.station.storage.counted import in_utc
from instrument.station.storage.export import COLUMNS, Row

MOST_ROWS = 1_048_576
"""Of one sheet in Excel."""
_PANEL = ("time_utc", "serial", "attempt")
_CHECK = ("name", "grade", "measurement", "pattern", "zone", "kind", "value", "low", "high", "min", "max")
_DEFECT = ("pattern", "kind", "jnd", "x_mm", "y_mm", "area_mm2", "contrast_percent")
_BOX = ("left_percent", "top_percent", "right_percent", "bottom_percent")
_TRIED = ("recorded_verdict", "recorded_grade", "changed")
_WIDE = {"time_utc": 20, "serial": 24, "name": 32, "decided_by": 32, "error": 32, "measurement": 20, "id": 34}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_READ_AS_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")


class _Sheet:
    def __init__(self, book: Workbook, title: str, headings: Sequence[str]) -> None:
        self._sheet, self._headings, self._rows = book.create_sheet(title), headings, 1
        self._sheet.freeze_panes = "C2"
        cells = [self._cell(heading) for heading in headings]
        for number, (cell, heading) in enumerate(zip(cells, headings, strict=True), 1):
            cell.font = Font(bold=True)
            width = _WIDE.get(heading, max(len(heading) + 4, 10))
            self._sheet.column_dimensions[get_column_letter(number)].width = width
        self._sheet.append(cells)

    def add(self, values: Row) -> None:
        self._rows += 1
        if self._rows > MOST_ROWS:
            raise InputError(
                f"the sheet {self._sheet.title} would have over {MOST_ROWS:,} rows, which Excel cannot open: "
                "choose a shorter period, or write CSV"
            )
        self._sheet.append([self._cell(values.get(heading)) for heading in self._headings])

    def close(self) -> None:
        self._sheet.auto_filter.ref = f"A1:{get_column_letter(len(self._headings))}{self._rows}"
        self._sheet.close()

    def _cell(self, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        cell = WriteOnlyCell(self._sheet, _READ_AS_ESCAPE.sub("_x005F_", _NOT_IN_XML.sub("\ufffd", value)))
        cell.data_type = "s"  # not a formula or an error, whatever it starts with
        return cell


def write_workbook(stream: BinaryIO, rows: Iterable[Row], tried: bool = False) -> None:
    """`tried` adds the columns of a trial of another recipe."""
    book = Workbook(write_only=True)
    sheets = panels, limits, defects = (
        _Sheet(book, "Panels", (*COLUMNS, "warnings", *(_TRIED if tried else ()))),
        _Sheet(book, "Limits", (*_PANEL, *_CHECK, "verdict", "error", "id")),
        _Sheet(book, "Defects", (*_PANEL, *_DEFECT, *_BOX, "id")),
    )
    try:
        for row in rows:
            time = in_utc(datetime.fromisoformat(row["time_utc"])).replace(tzinfo=None)  # Excel has no zones.
            panel = {name: row[name] for name in (*_PANEL, "id")} | {"time_utc": time}
            panels.add(row | panel | {name: "; ".join(row[name]) for name in ("decided_by", "warnings")})
            for check in row["checks"]:
                limits.add(check | panel)
            for defect in row["defects"]:
                defects.add(defect | panel | dict(zip(_BOX, defect["box_percent"], strict=True)))
    finally:
        for sheet in sheets:
            sheet.close()
    book.save(stream)
