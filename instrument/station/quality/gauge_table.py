"""The readings of a gauge study, as a table."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from drivers.errors import InputError, suggestion
from drivers.files.tables.reading import number, read_rows

_ID = r"( ?(id|no|nr|number|name))?"
_PART = re.compile(rf"(part|panel|serial|sample)s?{_ID}")
_OPERATOR = re.compile(rf"(operator|appraiser|inspector|station)s?{_ID}")
_TRIAL = re.compile(rf"(trial|repeat|replicate|run)s?{_ID}")
_TRIAL_READING = re.compile(r"(trial|repeat|replicate|run|reading|measurement) ?\d+")


def read_study(path: Path, column: str | None = None) -> list[list[list[float]]]:
    """Readings by part, operator and trial. A row has one reading, or one under each "trial N"."""
    rows = read_rows(path)
    top = _heading_row(rows, path)
    heading = [_fold(cell) for cell in rows[top]]
    part_at, operator_at = (_only(pattern, heading, path) for pattern in (_PART, _OPERATOR))
    trial_at = _only(_TRIAL, heading, path)
    body = [row + [""] * (len(heading) - len(row)) for row in rows[top + 1 :] if row != rows[top]]
    if body and not _fold(body[0][part_at or 0]) and all(number(cell) is None for cell in body[0]):
        del body[0]  # units
    if not body:
        raise InputError(f"{path} has a heading but no readings")
    value_columns = _value_columns(heading, body, {part_at, operator_at, trial_at}, column, path)

    cells: dict[tuple[str, str], list[float]] = defaultdict(list)
    trials: set[tuple[str, ...]] = set()
    for row in body:
        shown = ", ".join(row)[:80]
        if any(row[len(heading) :]):
            raise InputError(f"{path}: the row {shown!r} has more cells than the heading: check its commas")
        part, operator = (_label(row[at]) if at is not None else "1" for at in (part_at, operator_at))
        if not part or not operator:
            raise InputError(f"{path}: the row {shown!r} lacks its part or operator: fill it in or remove it")
        if trial_at is not None:
            if (trial := (part, operator, row[trial_at])) in trials:
                raise InputError(f"{path}: the row {shown!r} repeats a trial: remove or renumber it")
            trials.add(trial)
        for at in value_columns:
            if (value := number(row[at])) is None:
                raise InputError(f"{path}: the row {shown!r} needs a number under {rows[top][at]!r}")
            cells[part, operator].append(value)
    return _crossed(cells, path)


def _heading_row(rows: Sequence[Sequence[str]], path: Path) -> int:
    found = [n for n, row in enumerate(rows) if any(_PART.fullmatch(_fold(cell)) for cell in row)]
    if not found:
        raise InputError(f"{path} has no heading row: name its columns part, operator and value")
    # A line such as "Part:, 7-inch panel" above the table is not its heading.
    return max(found, key=lambda n: sum(bool(cell) and not cell.endswith(":") for cell in rows[n]))


def _fold(cell: str) -> str:
    return re.sub(r"[\W_]+", " ", cell).strip().casefold()


def _label(cell: str) -> str:
    """So that "a" and "A", or "1" and "1.0", are the same."""
    return re.sub(r"^(\d+)\.0+$", r"\1", " ".join(cell.split())).upper()


def _only(pattern: re.Pattern[str], heading: Sequence[str], path: Path) -> int | None:
    found = [at for at, name in enumerate(heading) if pattern.fullmatch(name)]
    if len(found) > 1:
        first, second = (heading[at] for at in found[:2])
        raise InputError(f"{path}: the columns {first!r} and {second!r} mean the same here: rename one")
    return found[0] if found else None


def _value_columns(
    heading: Sequence[str],
    body: Sequence[Sequence[str]],
    taken: set[int | None],
    column: str | None,
    path: Path,
) -> list[int]:
    free = {at: name for at, name in enumerate(heading) if name and at not in taken}
    if column:
        named = [at for at, name in free.items() if name == _fold(column)]
        if len(named) != 1:
            raise InputError(
                f"{path} needs exactly one column {column!r}: {suggestion(column, free.values())}"
            )
        return named
    if by_trial := [at for at, name in free.items() if _TRIAL_READING.fullmatch(name)]:
        return by_trial
    numeric = [at for at in free if any(number(row[at]) is not None for row in body)]
    if len(numeric) != 1:
        names = ", ".join(free[at] for at in numeric) or "none has numbers"
        raise InputError(f"{path}: which column holds the readings ({names})? Name it with --column")
    return numeric


def _crossed(cells: dict[tuple[str, str], list[float]], path: Path) -> list[list[list[float]]]:
    parts, operators = (dict.fromkeys(key[side] for key in cells) for side in (0, 1))
    usual = Counter(map(len, cells.values())).most_common(1)[0][0]
    for part in parts:
        for operator in operators:
            if (count := len(cells.get((part, operator), ()))) != usual:
                raise InputError(
                    f"{path}: part {part} has {count} reading(s) by operator {operator}, where most have "
                    f"{usual}: every operator must measure every part equally often"
                )
    return [[cells[part, operator] for operator in operators] for part in parts]
