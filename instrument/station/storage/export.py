"""Records as lines of JSON or CSV."""

import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from drivers.errors import InputError
from drivers.files.export import csv_text
from instrument.inspection.outcome import Outcome
from instrument.inspection.recipe import Recipe
from instrument.station.record import Record

Row = dict[str, Any]

COLUMNS = (
    *("time_utc", "serial", "verdict", "grade", "jnd", "decided_by", "error", "fault", "purpose", "station"),
    *("recipe", "recipe_id", "calibration_id", "software", "id"),
    *("attempt", "retest", "operator", "lot", "work_order", "fixture", "same_panel_as"),
)
_CHECK_COLUMNS = ("value", "min", "max", "verdict")


def json_lines(rows: Iterable[Row]) -> Iterator[str]:
    return (json.dumps(row) + "\n" for row in rows)


def csv_lines(rows: Callable[[], Iterable[Row]]) -> Iterator[str]:
    """A row a panel, with columns for each limit. `rows` is called twice: first for the headings."""
    headings = dict.fromkeys(COLUMNS)
    count = 0
    for row in rows():
        headings |= dict.fromkeys(_flat(row))
        count += 1
    yield csv_text([headings])
    # A running station may have added records, with other limits, in between.
    for _, row in zip(range(count), rows(), strict=False):
        yield csv_text([map(_flat(row).get, headings)])


def _flat(row: Row) -> Row:
    flat = {name: row.get(name) for name in COLUMNS} | {"decided_by": "; ".join(row["decided_by"])}
    flat |= {name: value for name, value in row.items() if name.startswith("recorded_") or name == "changed"}
    for check in row["checks"]:
        name = f"grade {check['grade']}: {check['name']}" if check["grade"] else check["name"]
        while f"{name}: value" in flat:  # two limits on the same thing
            name += " (again)"
        flat |= {f"{name}: {column}": check[column] for column in _CHECK_COLUMNS}
    return flat


def tried(record: Record, data: Path, recipe: Recipe) -> Row | None:
    """What `recipe` makes of a past panel, beside what was recorded; None when no capture is kept."""
    from instrument.station.storage.captures import kept_file, try_recipe

    path = kept_file(data, record)
    if path is None:
        return None
    try:
        outcome = try_recipe(path, recipe)
    except InputError as error:
        outcome = Outcome(verdict="error", fault="recipe", error=str(error))
    return {
        **record.model_dump(mode="json"),
        **outcome.model_dump(mode="json"),
        "recipe": recipe.name,
        "recipe_id": recipe.id,
        "recorded_verdict": record.verdict,
        "recorded_grade": record.grade,
        "changed": (outcome.verdict, outcome.grade) != (record.verdict, record.grade),
    }
