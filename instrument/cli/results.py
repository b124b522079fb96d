"""photometer results"""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from drivers.errors import InputError, suggestion
from instrument.cli import record_options

if TYPE_CHECKING:
    from instrument.station.record import Record


def command(
    data: record_options.Data = None,
    database: record_options.Database = None,
    serial: Annotated[str | None, typer.Option(help="Only this serial number.")] = None,
    verdict: Annotated[
        list[str] | None, typer.Option(help="pass, fail, marginal or error. Repeatable.")
    ] = None,
    grade: Annotated[str | None, typer.Option(help="Only this grade.")] = None,
    recipe: record_options.RecipeName = None,
    station: record_options.StationName = None,
    lot: Annotated[str | None, typer.Option(help="Only this lot.")] = None,
    work_order: Annotated[str | None, typer.Option(help="Only this work order.")] = None,
    operator: Annotated[str | None, typer.Option(help="Only this operator.")] = None,
    fixture: Annotated[str | None, typer.Option(help="Only this fixture.")] = None,
    purpose: Annotated[
        list[str] | None, typer.Option(help="panel, golden, golden_reference or sign_off. Repeatable.")
    ] = None,
    since: record_options.Since = None,
    until: record_options.Until = None,
    last: Annotated[int | None, typer.Option(min=1, help="Only the newest so many.")] = None,
    try_recipe: Annotated[
        Path | None, typer.Option(help="Judge the kept captures by this recipe file. No record changes.")
    ] = None,
    audit: Annotated[
        bool, typer.Option("--audit", help="Give the audit trail, in place of records.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a line; the default.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="CSV, with columns for each limit.")] = False,
    out: Annotated[Path | None, typer.Option(help="Write to this file: .jsonl, .csv or .xlsx.")] = None,
) -> None:
    """Print or export a station's records, oldest first."""
    from instrument.station.extra import require_extra

    require_extra("sqlalchemy", "alembic", *(["psycopg"] if database else []))
    from instrument.station.storage.export import csv_lines, json_lines
    from instrument.station.storage.store import Filter, Store

    if as_json and as_csv:
        raise InputError("choose --json or --csv, not both")
    suffix = out.suffix.lower() if out else ""
    if suffix in (".xls", ".xlsm", ".xlsb", ".ods"):
        raise InputError(f"cannot write {out}: for a workbook, end the name in .xlsx")
    if suffix == ".xlsx" and (as_json or as_csv or audit):
        raise InputError(
            f"{out} would be a workbook of records: leave out --json, --csv and --audit, or rename it"
        )
    as_csv = as_csv or (not as_json and suffix == ".csv")
    folder = data or record_options.DEFAULT_DATA
    wanted = Filter(
        serial=serial,
        station=station,
        recipe=recipe,
        grade=grade,
        lot=lot,
        work_order=work_order,
        operator=operator,
        fixture=fixture,
        verdicts=_among("verdict", verdict, ("pass", "fail", "marginal", "error")),
        purposes=_among("purpose", purpose, ("panel", "golden", "golden_reference", "sign_off")),
        since=record_options.iso_time("--since", since),
        until=record_options.iso_time("--until", until),
    )
    if audit and (as_csv or last or try_recipe or wanted != Filter(verdicts=[], purposes=[])):
        raise InputError("--audit gives the whole trail as JSON: leave out the filters and CSV")
    with closing(Store.for_reading(folder, database)) as store:
        if audit:
            _write(json_lines(act.model_dump(mode="json") for _, act in store.audit_trail()), out, as_csv)
            return
        newest = list(store.find(wanted, newest_first=True, most=last))[::-1] if last else None

        def records() -> Iterable["Record"]:
            return store.find(wanted) if newest is None else newest

        trials = _try(records(), folder, try_recipe) if try_recipe else None

        def rows() -> Iterable[dict[str, Any]]:
            return (record.model_dump(mode="json") for record in records()) if trials is None else trials

        if out and suffix == ".xlsx":
            from drivers.files.atomic import atomic_file
            from instrument.station.storage.workbook import write_workbook

            with atomic_file(out) as stream:
                write_workbook(stream, rows(), tried=trials is not None)
        else:
            _write(csv_lines(rows) if as_csv else json_lines(rows()), out, as_csv)


def _among(what: str, given: list[str] | None, known: tuple[str, ...]) -> list[str]:
    words = [word.strip().lower() for text in given or () for word in text.split(",")]
    for word in words:
        if word not in known:
            raise InputError(f"there is no {what} {word!r}: {suggestion(word, known)}")
    return words


def _try(records: Iterable["Record"], folder: Path, path: Path) -> list[dict[str, Any]]:
    from instrument.cli.console import progress_bar
    from instrument.inspection.recipe import read_recipe
    from instrument.station.storage.export import tried

    recipe = read_recipe(path)
    with progress_bar() as bar:
        panels = (record for record in records if record.purpose == "panel")
        trials = [tried(record, folder, recipe) for record in bar.track(panels, description="Panels")]
    rows = [row for row in trials if row]
    if not rows:
        raise InputError(f"{folder} keeps no capture of these records: see the station's --keep options")
    changed = sum(row["changed"] for row in rows)
    print(
        f"{changed} of {len(rows)} would change; {len(trials) - len(rows)} have no capture", file=sys.stderr
    )
    return rows


def _write(lines: Iterator[str], out: Path | None, as_csv: bool) -> None:
    from drivers.files.atomic import atomic_file

    if out:
        if out.suffix.lower() == ".sqlite":
            raise InputError(f"--out {out} would replace a database: end the name in .csv or .jsonl")
        with atomic_file(out) as stream:
            # Excel takes a CSV file without this mark for a legacy code page.
            stream.write("\ufeff".encode() if as_csv else b"")
            stream.writelines(line.encode() for line in lines)
        return
    try:
        sys.stdout.writelines(lines)
        sys.stdout.flush()
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
