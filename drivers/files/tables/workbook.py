"""Cells of a workbook: xlsx, ODS or xls."""

import warnings
import zipfile
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, BinaryIO

from drivers.errors import InputError
from drivers.files.foreign import zip_format
from drivers.files.tables.dialect import number_style
from drivers.files.tables.ods_xls import visible_sheets

MAX_UNPACKED_BYTES = 500_000_000
MAX_CELLS = 10_000_000
_MAX_PRELOADED_BYTES = 32_000_000
_MAX_ROWS = 1_048_576
_SNIFFED_ROWS = 200
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def is_workbook(start: bytes) -> bool:
    return start.startswith((b"PK\x03\x04", _OLD_OFFICE))


def sheet_rows(stream: BinaryIO, name: object) -> Iterator[list[str]]:
    """Trimmed cells, with numbers that were typed as text tidied like those of a CSV file."""
    rows = _stored_rows(stream, name)
    start = list(islice(rows, _SNIFFED_ROWS))
    typed = [[cell.strip() for cell in row[:200] if isinstance(cell, str)] for row in start]
    tidy = number_style(None, typed, name).tidy
    for row in chain(start, rows):
        yield ["" if cell is None else tidy(cell) if isinstance(cell, str) else str(cell) for cell in row]


def _stored_rows(stream: BinaryIO, name: object) -> Iterator[tuple[Any, ...]]:
    """The rows of the first visible sheet that holds a table of numbers, or else of the first sheet."""
    stream.seek(0)
    try:
        kind = "xls" if stream.read(4) == _OLD_OFFICE else zip_format(stream)
    except Exception as error:  # The zip layer has errors of several kinds.
        raise InputError(f"{name} is a truncated or damaged xlsx, ODS or ZIP file: save it again") from error
    if kind == "xlsx":
        return _xlsx_rows(stream, name)
    if kind not in ("ods", "xls"):
        way_out = "unpack it" if kind == "a ZIP archive" else "save the data as CSV, xlsx or ODS"
        raise InputError(f"{name} is {kind}, which is not read: {way_out}")
    chosen: list[list[Any]] = []
    for rows in visible_sheets(stream, name, kind):
        if _holds_numbers(rows[:_SNIFFED_ROWS]):
            chosen = rows
            break
        chosen = chosen or rows
    return (tuple(int(c) if isinstance(c, float) and c.is_integer() else c for c in row) for row in chosen)


def _xlsx_rows(stream: BinaryIO, name: object) -> Iterator[tuple[Any, ...]]:
    import openpyxl

    try:
        _check_size(stream, name)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            sheets: list[Any] = [s for s in book.worksheets if s.sheet_state == "visible"]
            for sheet in sheets:
                # Some writers state a wrong size, at which the reader would stop.
                sheet.reset_dimensions()
            tables = (
                s for s in sheets if _holds_numbers(s.iter_rows(max_row=_SNIFFED_ROWS, values_only=True))
            )
            sheet = next(tables, sheets[0])
        cells = 0
        rows = sheet.iter_rows(values_only=True)
        for _ in range(_MAX_ROWS + 1):
            with warnings.catch_warnings(action="ignore"):
                row = next(rows, None)
            if row is None:
                return
            cells += len(row)
            if cells > MAX_CELLS:
                break
            yield tuple(row)
        raise InputError(f"{name} is too large: the limit is {MAX_CELLS:,} cells. Save it as CSV or TIFF")
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The zip and XML layers each have errors of their own.
        raise InputError(f"{name} is truncated, damaged or not an xlsx workbook: save it again") from error


def _check_size(stream: BinaryIO, name: object) -> None:
    with zipfile.ZipFile(stream) as archive:
        parts = archive.infolist()
    # Sheets are read as a stream, but strings and styles are loaded whole.
    whole = sum(p.file_size for p in parts if p.filename.endswith(".xml") and "sheets/" not in p.filename)
    # No real sheet packs a hundredfold, and one that does may be a single row that fills the memory.
    whole += sum(
        p.file_size for p in parts if "sheets/" in p.filename and p.file_size > 100 * p.compress_size
    )
    if sum(p.file_size for p in parts) > MAX_UNPACKED_BYTES or whole > _MAX_PRELOADED_BYTES:
        raise InputError(
            f"{name} is too large: the limit for a workbook, unpacked, is {MAX_UNPACKED_BYTES / 1e6:g} MB, "
            f"with {_MAX_PRELOADED_BYTES / 1e6:g} MB of text. Save it as CSV or TIFF"
        )


def _holds_numbers(rows: Iterable[Iterable[Any]]) -> bool:
    """A cover sheet has a few numbers among its words; a table has more."""
    count = 0
    for row in rows:
        count += sum(isinstance(cell, int | float) for cell in row)
        if count >= 16:
            return True
    return False
