"""Tables as users save them: CSV of any dialect, columns set apart by spaces, and workbooks."""

from drivers.errors import InputError
from drivers.files.tables.dialect import declares_separator, number, sniff
from drivers.files.tables.workbook import MAX_CELLS, is_workbook, sheet_rows
from drivers.files.text import MAX_TEXT_BYTES, PathLike, open_input, read_text

__all__ = ["number", "read_rows"]


def read_rows(path: PathLike) -> list[list[str]]:
    """Every row that is not empty, title lines included. Rows may differ in length.

    Cells are trimmed, and numbers come back with a decimal point. Columns that are empty from top
    to bottom are left off at both sides.
    """
    with open_input(path, MAX_TEXT_BYTES) as stream:
        if is_workbook(stream.read(4)):
            rows = list(sheet_rows(stream, path))
            width = max(map(len, rows), default=0)
            if width * len(rows) <= MAX_CELLS:
                rows = [row + [""] * (width - len(row)) for row in rows]
        else:
            rows = _text_rows(read_text(path), path)
    rows = [row for row in rows if any(row)]
    if not rows:
        raise InputError(f"{path} is empty: it has no cell with anything in it")
    first = min(next(i for i, cell in enumerate(row) if cell) for row in rows)
    end = max(len(row) - next(i for i, cell in enumerate(reversed(row)) if cell) for row in rows)
    return rows if first == 0 and end == max(map(len, rows)) else [row[first:end] for row in rows]


def _text_rows(text: str, name: object) -> list[list[str]]:
    too_large = InputError(f"{name} is too large: the limit for a table is {MAX_CELLS:,} cells")
    if max(map(text.count, "\t;,|")) // 2 + text.count("\n") > MAX_CELLS:
        raise too_large
    lines = _records(text)
    dialect = sniff(lines, name)
    rows, cells = [], 0
    for line in lines[1:] if lines and declares_separator(lines[0]) else lines:
        row = dialect.split(line, MAX_CELLS)
        cells += len(row)
        if cells > MAX_CELLS:
            raise too_large
        rows.append([dialect.tidy(cell) for cell in row])
    return rows


def _records(text: str) -> list[str]:
    """Lines that are not blank. A heading with a line break inside its quotes stays one line."""
    lines = [line for line in text.split("\n") if line.strip()]
    if '"' not in text:
        return lines
    records: list[str] = []
    for line in lines:
        if records and line.count('"') % 2 and _ends_inside_quotes(records[-1]):
            records[-1] += " " + line
        else:
            records.append(line)
    return records


def _ends_inside_quotes(line: str) -> bool:
    # The quote of a 27" panel follows a digit; one that opens a cell follows a separator.
    return line.count('"') % 2 == 1 and line.rpartition('"')[0][-1:] in ",;\t"
