"""photometer limits"""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import InputError
from instrument.cli import record_options
from instrument.cli.console import JsonFlag, print_json, warn


def command(
    table: Annotated[Path, typer.Argument(help="Inspectors' grades, with columns serial and grade.")],
    data: record_options.Data = None,
    database: record_options.Database = None,
    accept: Annotated[list[str] | None, typer.Option(help="The grades that pass, best first: A,B.")] = None,
    reject: Annotated[list[str] | None, typer.Option(help="The grades that do not pass: C,NG.")] = None,
    column: Annotated[list[str] | None, typer.Option(help="A column of grades. Repeatable.")] = None,
    escape_cost: Annotated[float, typer.Option(help="How many false rejects are as bad as one escape.")] = 1,
    recipe: record_options.RecipeName = None,
    station: record_options.StationName = None,
    since: record_options.Since = None,
    until: record_options.Until = None,
    plot: Annotated[Path | None, typer.Option(help="Save a plot: .png, .svg or .pdf.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Propose the limit and grade bins that agree best with inspectors, as recipe text."""
    from instrument.station.extra import require_extra

    require_extra("sqlalchemy", "alembic", *(["psycopg"] if database else []))
    from instrument.station.quality.grade_table import read_grades
    from instrument.station.quality.graded_panels import graded_panels
    from instrument.station.quality.proposal import PLOT_SUFFIXES, propose
    from instrument.station.storage.store import Filter, Store

    if not 0.001 <= escape_cost <= 1e6:
        raise InputError("--escape-cost must be a number from 0.001 to 1000000")
    if plot and plot.suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"cannot write the plot {plot}: end its name in {', '.join(PLOT_SUFFIXES)}")
    period = Filter(
        since=record_options.iso_time("--since", since), until=record_options.iso_time("--until", until)
    )
    grades = read_grades(table, column or ())
    with closing(Store.for_reading(data or record_options.DEFAULT_DATA, database)) as store:
        found = (r for serial in grades for r in store.find(replace(period, serial=serial)))
        records = (r for r in found if recipe in (None, r.recipe) and station in (None, r.station))
        panels = graded_panels(grades, records, accept or (), reject or ())
    proposal = propose(panels, escape_cost)
    warn(panels.warnings)
    if plot:
        proposal.save_plot(plot)
    if as_json:
        print_json(proposal.as_json())
    else:
        print(proposal.recipe_text(), end="")
