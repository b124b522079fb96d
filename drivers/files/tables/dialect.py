"""How a table separates its cells and writes its numbers."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from drivers.errors import InputError

_PLAIN = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_COMMA = re.compile(r"[+-]?[0-9]*,[0-9]+(?:[eE][+-]?[0-9]+)?")
_GROUPED = re.compile(
    r"([+-]?[1-9][0-9]{0,2}([,.' ’\xa0\u202f])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)[.,]([0-9]+))?"
)
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_TO_ASCII = str.maketrans("−－０１２３４５６７８９．", "--0123456789.")
_SAMPLE_LINES = 400
_SAMPLE_CHARACTERS = 600


def number(cell: str) -> float | None:
    """The finite number in a cell of `read_rows`, or None."""
    text = cell.strip()
    if not _PLAIN.fullmatch(text):
        return None
    value = float(text)
    return value if math.isfinite(value) else None


@dataclass(frozen=True)
class Dialect:
    separator: str | None
    """None for runs of white space."""
    decimal: str = "."
    """The mark that is a decimal one in a number such as 1,234 or 1.234; the other groups thousands."""
    grouped: bool = False
    """Whether that other mark was seen to group thousands. If not, 1,234 and 1.234 are the same."""

    def split(self, line: str, most: int = -1) -> list[str]:
        if '"' not in line:
            return line.split(self.separator, most)
        text = line if self.separator else line.strip().replace("\t", " ")
        try:
            return next(csv.reader([text], delimiter=self.separator or " ", skipinitialspace=True))
        except csv.Error:
            return line.split(self.separator, most)

    def tidy(self, cell: str) -> str:
        """The cell trimmed; a number comes back with a decimal point and no grouping."""
        cell = cell.strip()
        text = cell if cell.isascii() else cell.translate(_TO_ASCII)
        if either := _EITHER_WAY.fullmatch(text):
            return text.replace(either[1], "" if self.grouped and either[1] != self.decimal else ".")
        if _PLAIN.fullmatch(text):
            return text
        if _COMMA.fullmatch(text):
            return text.replace(",", ".")
        if grouped := _GROUPED.fullmatch(text):
            return grouped[1].replace(grouped[2], "") + (f".{grouped[3]}" if grouped[3] else "")
        return cell


def declares_separator(line: str) -> bool:
    """Whether this is the `sep=;` line that spreadsheets understand."""
    return _DECLARED.fullmatch(line) is not None


def sniff(lines: Sequence[str], name: object) -> Dialect:
    """The dialect under which most of these lines read as numbers."""
    step = max(1, len(lines) // _SAMPLE_LINES)
    sample = [_shorten(line) for line in lines[::step] if not line.startswith("#")]
    declared = _DECLARED.fullmatch(lines[0]) if lines else None
    separator = declared[1] if declared else _separator(sample)
    rows = [[cell.strip() for cell in Dialect(separator).split(line)] for line in sample]
    return number_style(separator, rows, name)


def _shorten(line: str) -> str:
    if len(line) <= _SAMPLE_CHARACTERS:
        return line
    # Masked cells at the ends of a long row say nothing of its numbers.
    start = line.strip(",;\t ")[:_SAMPLE_CHARACTERS]
    return start[: next((start.rfind(mark) for mark in "\t;| ," if mark in start), None)]


def _separator(sample: list[str]) -> str | None:
    def score(separator: str | None) -> tuple[int, int]:
        """Digits that lie in numbers ("1,5;2,5" has more at ";" than at ","), and rows of one width."""
        dialect = Dialect(separator)
        rows = [row for row in map(dialect.split, sample) if len(row) > 1]
        cells = (dialect.tidy(cell) for row in rows for cell in row)
        digits = sum(len(cell) - cell.count(".") for cell in cells if _PLAIN.fullmatch(cell))
        return digits, max(Counter(map(len, rows)).values(), default=0)

    scores = {mark: score(mark) for mark in "\t;|," if any(mark in line for line in sample)}
    if not scores:
        return None
    best = max(scores, key=lambda mark: scores[mark][0] * scores[mark][1] or scores[mark][1] / len(sample))
    digits, regular_rows = score(None)
    # White space also cuts up names and dates, so it must explain clearly more.
    if digits > 1.5 * scores[best][0] and regular_rows >= scores[best][1]:
        return None
    if best == "," and regular_rows >= scores[best][1] and 2 * _rows_of_decimal_commas(sample) > regular_rows:
        return None
    return None if best == "," and _one_column_of_decimal_commas(sample) else best


def _rows_of_decimal_commas(sample: list[str]) -> int:
    """Rows such as "100,5 100,5", which also read as 100, 5 100 and 5 when cut at the commas."""
    rows = [row for row in map(str.split, sample) if len(row) > 1 and "," in row[0] and "," in row[-1]]
    return sum(all(_COMMA.fullmatch(cell) or cell.isdecimal() for cell in row) for row in rows)


def _one_column_of_decimal_commas(sample: list[str]) -> bool:
    numeric = [line.strip() for line in sample if re.fullmatch(r"[\s0-9,.eE+-]+", line)]
    if not numeric or not all(re.fullmatch(r"[+-]?[0-9]+(,[0-9]+([eE][+-]?[0-9]+)?)?", n) for n in numeric):
        return False
    wholes = [n.partition(",")[0] for n in numeric]
    headed_as_two = any("," in line for line in sample if line.strip() not in numeric)
    # No table of two integers writes 1,05, and a first column of levels or times does not repeat.
    return any(re.search(",0[0-9]", n) for n in numeric) or (
        not headed_as_two and (len(set(wholes)) < len(wholes) or any("," not in n for n in numeric[1:-1]))
    )


def number_style(separator: str | None, rows: list[list[str]], name: object) -> Dialect:
    """Which mark is the decimal one, from the cells that can be read in only one way."""
    sure: Counter[str] = Counter()
    unsure: Counter[str] = Counter()
    for cell in (cell for row in rows for cell in row):
        if either := _EITHER_WAY.fullmatch(cell):
            unsure[either[1]] += 1
        elif _COMMA.fullmatch(cell):
            sure[","] += 1
        elif "." in cell and _PLAIN.fullmatch(cell):
            sure["."] += 1
        elif (grouped := _GROUPED.fullmatch(cell)) and grouped[2] in ",.":
            sure["," if grouped[2] == "." else "."] += 1
    decimal, other = (",", ".") if sure[","] > sure["."] else (".", ",")
    # A stray figure in a title must not turn a whole table of 100,125 into thousands.
    if sure[decimal] and not sure[other] and 20 * (sure[decimal] + unsure[decimal]) > unsure[other]:
        return Dialect(separator, decimal, grouped=bool(unsure[other]))
    if not sure[","] and unsure[","] and separator != ";":
        _refuse_if_ambiguous(rows, name)
    return Dialect(separator, "," if sure[","] + unsure[","] > sure["."] + unsure["."] else ".")


def _refuse_if_ambiguous(rows: list[list[str]], name: object) -> None:
    """998 above 1,002 is a thousand and two, or nearly one: the file does not say."""
    for above, below in pairwise(rows):
        for pair in zip(above, below, strict=False):
            short, long = sorted(pair, key=len)
            if re.fullmatch("[1-9][0-9]{2}", short) and re.fullmatch("[1-9],[0-9]{3}", long):
                raise InputError(
                    f"{name}: the comma in {long}, next to {short}, may mark thousands or decimals. "
                    "Save the table without thousands separators"
                )
