"""Taking the readings of a gauge study: every operator seats every part several times."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from calibration import calibrate
from drivers.files.atomic import write_atomic
from drivers.files.export import csv_text
from drivers.simulated import Bench, Spot
from instrument.inspection.inspecting import measure_once
from instrument.inspection.recipe import Recipe
from instrument.photometer import Photometer


class Run(NamedTuple):
    """One reading to take. All count from 1."""

    part: int
    operator: int
    trial: int


@dataclass(frozen=True)
class Study:
    parts: int = 10
    operators: int = 3
    trials: int = 3

    def runs(self) -> Iterator[Run]:
        """Parts come in a new order each round, so that a drift cannot pass for a difference between them."""
        rng = np.random.default_rng(0)
        for trial in range(self.trials):
            for operator in range(self.operators):
                for part in rng.permutation(self.parts):
                    yield Run(int(part) + 1, operator + 1, trial + 1)


def take_readings(study: Study, read: Callable[[Run], float], out: Path | None) -> list[list[list[float]]]:
    """By part, operator and trial. `out` is saved after each, so that an interrupted study loses none."""
    readings = np.empty((study.parts, study.operators, study.trials))
    rows: list[tuple[object, ...]] = [(*Run._fields, "jnd")]
    for run in study.runs():
        jnd = readings[run.part - 1, run.operator - 1, run.trial - 1] = read(run)
        rows.append((*run, jnd))
        if out:
            write_atomic(out, csv_text(rows))
    return list(readings.tolist())


def jnd_reader(photometer: Photometer, recipe: Recipe | None) -> Callable[[], float]:
    """Reads the JND of the recipe's worst pattern, or of mid grey from 500 mm."""
    if recipe is None:
        return lambda: photometer.measure().jnd
    return lambda: max(
        report.jnd for report in measure_once(photometer, recipe, recipe.frames).reports.values()
    )


def simulated_parts(bench: Bench, parts: int) -> Callable[[Run], None]:
    """Seats panels whose spots span about 1 to 3 JND, around a usual limit. Each seating is a little off."""
    rng = np.random.default_rng(0)
    spots = [
        Spot(rng.uniform(15, 65), rng.uniform(13, 37), 1.2, -float(contrast))
        for contrast in np.linspace(0.03, 0.09, parts)
    ]
    return lambda run: bench.load_panel([spots[run.part - 1]])


def simulated_study(parts: int) -> tuple[Photometer, Callable[[Run], None]]:
    bench = Bench(1)
    return Photometer(bench.rig, calibrate(bench.rig)), simulated_parts(bench, parts)
