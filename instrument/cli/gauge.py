"""photometer gauge"""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drivers.errors import InputError, UntrustedError
from instrument.cli.console import JsonFlag, exit_with, print_json, progress_bar, warn

if TYPE_CHECKING:
    from instrument.station.quality.gauge_study import Run, Study


def command(
    table: Annotated[
        Path | None, typer.Argument(help="Readings, with columns part, operator and value.")
    ] = None,
    column: Annotated[
        str | None, typer.Option(help="The table's column of readings, if it has several.")
    ] = None,
    demo: Annotated[bool, typer.Option("--demo", help="Take the readings on the simulated bench.")] = False,
    rig: Annotated[Path | None, typer.Option(help="Take the readings on this rig.")] = None,
    calibration: Annotated[Path | None, typer.Option(help="The rig's calibration.")] = None,
    recipe: Annotated[Path | None, typer.Option(help="Read the JND as this recipe does.")] = None,
    parts: Annotated[int, typer.Option(min=2, max=100, help="Panels in the study.")] = 10,
    operators: Annotated[int, typer.Option(min=1, max=20, help="People who seat them.")] = 3,
    trials: Annotated[int, typer.Option(min=2, max=20, help="Times that each seats each.")] = 3,
    tolerance: Annotated[float | None, typer.Option(help="The width of the specification.")] = None,
    out: Annotated[Path | None, typer.Option(help="Save the readings taken, as CSV.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Gauge R&R: how much of the spread of readings comes from measuring."""
    from instrument.station.quality.gauge import check_tolerance, gauge_rr

    if [bool(table), demo, bool(rig)].count(True) != 1 or bool(rig) != bool(calibration):
        raise InputError("give one of: a table of readings, --rig with --calibration, or --demo")
    check_tolerance(tolerance)
    if table:
        from instrument.station.quality.gauge_table import read_study

        readings = read_study(table, column)
    else:
        from instrument.station.quality.gauge_study import Study

        readings = _measure(Study(parts, operators, trials), rig, calibration, recipe, out)
    result = gauge_rr(readings, tolerance)
    if result.operators == 1:
        warn(["there is one operator, so reproducibility was not studied"])
    if as_json:
        print_json(result.as_json())
    else:
        print(result.summary())
    exit_with(result.verdict)


def _measure(
    study: "Study", rig: Path | None, calibration: Path | None, recipe_path: Path | None, out: Path | None
) -> list[list[list[float]]]:
    from calibration import load
    from drivers.operators import ask
    from drivers.rigfile import open_rig
    from instrument.inspection.recipe import read_recipe
    from instrument.photometer import Photometer
    from instrument.station.quality.gauge_study import jnd_reader, simulated_study, take_readings

    recipe = read_recipe(recipe_path) if recipe_path else None
    if not (rig and calibration):
        photometer, seat = simulated_study(study.parts)
        read = jnd_reader(photometer, recipe)
        with progress_bar() as bar:
            task = bar.add_task("Readings", total=len(list(study.runs())))

            def simulated(run: "Run") -> float:
                seat(run)
                bar.advance(task)
                return read()

            return take_readings(study, simulated, out)

    def by_hand(read: Callable[[], float], run: "Run") -> float:
        while True:
            ask(f"Trial {run.trial}, operator {run.operator}: seat part {run.part} afresh, then press Enter.")
            try:
                return read()
            except UntrustedError as error:
                warn([str(error)])

    loaded = load(calibration)
    with open_rig(rig) as devices:
        read = jnd_reader(Photometer(devices, loaded), recipe)
        return take_readings(study, lambda run: by_hand(read, run), out)
