"""Cells of an OpenDocument spreadsheet or an Excel 97 workbook."""

import io
import zipfile
from collections.abc import Iterator
from typing import Any, BinaryIO
from xml.parsers import expat

from drivers.errors import InputError

# The library holds a whole workbook in memory, at 32 bytes a cell or more.
MAX_FILE_BYTES = 32_000_000
MAX_CONTENT_BYTES = 200_000_000
MAX_SHEET_CELLS = 4_000_000
_MAX_TEXT_CHARACTERS = 32_000_000
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
_STREAM_NAMES = ("Workbook".encode("utf-16-le"), "Book\0".encode("utf-16-le"))


def visible_sheets(stream: BinaryIO, name: object, kind: str) -> Iterator[list[list[Any]]]:
    """The rows of each sheet. `kind` is "ods" or "xls". An empty cell is ""."""
    import python_calamine as calamine

    stream.seek(0)
    data = stream.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise _too_large(name)
    locked = InputError(f"{name} is protected by a password: save it without one, or as CSV")
    if kind == "xls" and _ENCRYPTED in data:
        raise locked
    if kind == "xls" and "WordDocument".encode("utf-16-le") in data and _STREAM_NAMES[0] not in data:
        raise InputError(f"{name} is a Word document, not a workbook: save the table as CSV or xlsx")
    try:
        if kind == "ods":
            _check_extent(data, name, locked)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        for index, about in enumerate(book.sheets_metadata):
            if about.visible == calamine.SheetVisibleEnum.Visible:
                sheet = book.get_sheet_by_index(index)
                if sheet.end and (sheet.end[0] + 1) * (sheet.end[1] + 1) > MAX_SHEET_CELLS:
                    raise _too_large(name)
                yield sheet.to_python(skip_empty_area=False)
    except calamine.PasswordError as error:
        raise locked from error
    except (InputError, MemoryError, KeyboardInterrupt, GeneratorExit):
        raise
    except BaseException as error:  # A panic in the library's Rust is no Exception.
        if kind == "xls" and not any(mark in data for mark in _STREAM_NAMES):
            raise InputError(
                f"{name} is an old Office file with no workbook, or is cut short: save it as xlsx or CSV"
            ) from error
        raise InputError(f"{name} is a truncated or damaged {kind} workbook: save it again") from error


def _too_large(name: object) -> InputError:
    return InputError(
        f"{name} is too large: the limit for ODS and xls is {MAX_FILE_BYTES / 1e6:g} MB "
        f"({MAX_CONTENT_BYTES / 1e6:g} MB unpacked) and {MAX_SHEET_CELLS:,} cells. Save it as CSV"
    )


def _check_extent(data: bytes, name: object, locked: InputError) -> None:
    """A few bytes of ODS can repeat a cell a billion times, so count before the library unfolds them."""
    row = rows = column = width = cells = characters = repeats = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, rows, column, width, cells, characters, repeats
        if tag == "table:table":
            cells, row, rows, width = cells + rows * width, 0, 0, 0
        elif tag == "table:table-row":
            row, column = row + abs(int(attributes.get("table:number-rows-repeated", 1))), 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            column += (repeats := abs(int(attributes.get("table:number-columns-repeated", 1))))
            if any(key.startswith("office:") for key in attributes):
                rows, width = row, max(width, column)
        elif tag == "text:s":
            characters += repeats * abs(int(attributes.get("text:c", 1)))
        if cells + rows * width > MAX_SHEET_CELLS or characters > _MAX_TEXT_CHARACTERS:
            raise _too_large(name)

    def text(content: str) -> None:
        nonlocal characters
        characters += repeats * len(content.strip())

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_CONTENT_BYTES:
            raise _too_large(name)
        if "encrypted-package" in archive.namelist() or b"encryption-data" in archive.read(
            "META-INF/manifest.xml"
        ):
            raise locked
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.CharacterDataHandler = start, text
        with archive.open("content.xml") as content:
            parser.ParseFile(content)
