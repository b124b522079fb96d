"""A production line on the simulated bench. A serial number always stands for the same panel."""

import logging
import re
import zlib
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from importlib.resources import files
from pathlib import Path

import numpy as np

from calibration import calibrate, load
from drivers.errors import InputError
from drivers.files.atomic import write_atomic
from drivers.simulated import Band, Bench, Cloud, Line, Spot
from drivers.simulated.defects import SimulatedDefect
from instrument.station.fixture import Fixture

log = logging.getLogger(__name__)

GOLDEN_SERIAL = "GOLDEN"
NO_PANEL_SERIAL = "NO-PANEL"


def demo_recipes(data: Path) -> Path:
    """A folder with the demo's recipe, there for the user to edit."""
    folder = data / "demo-recipes"
    if not any(folder.glob("*.toml")):
        write_atomic(folder / "demo.toml", (files("instrument.station") / "demo_recipe.toml").read_bytes())
    return folder


def demo_fixture(data: Path) -> Fixture:
    bench, path = Bench(1), data / "demo.cal"
    if not _still_good(path):
        log.info("calibrating the simulated bench; later starts will reuse this")
        calibrate(Bench(1).rig, frames=8).save(path)

    def seat(serial: str) -> None:
        if serial == NO_PANEL_SERIAL:
            bench.remove_panel()
        else:
            bench.load_panel(demo_defects(serial))

    return Fixture(lambda: bench.rig, path, seat)


def _still_good(path: Path) -> bool:
    with suppress(InputError, OSError):
        return load(path).expires_utc > datetime.now(UTC) + timedelta(days=7)
    return False


def demo_defects(serial: str) -> list[SimulatedDefect]:
    """Every third serial number is plainly blemished. Some of the others have a faint flaw."""
    if serial == GOLDEN_SERIAL:
        return [Spot(40, 25, 1.5, -0.03)]
    seed = zlib.crc32(serial.encode())
    rng = np.random.default_rng(seed)
    digits = re.findall(r"[0-9]+", serial)
    if (int(digits[-1]) if digits else seed) % 3 == 0:
        return [random_flaw(rng, rng.uniform(3, 6))]
    return [random_flaw(rng, rng.uniform(0.8, 1.4))] if rng.random() < 0.3 else []


def random_flaw(rng: np.random.Generator, about_jnd: float) -> SimulatedDefect:
    """Somewhere on the default simulated panel, and roughly this visible from 500 mm."""
    x, y = rng.uniform(15, 65), rng.uniform(13, 37)
    strength = about_jnd * float(rng.choice([-1, 1]))
    flaws: list[SimulatedDefect] = [
        Spot(x, y, 1.2, 0.029 * strength),
        Line(x - 12, y - 2, x + 12, y + 2, 0.5, 0.023 * strength),
        Band(x, 2, 0.025 * strength),
        Cloud(x, y, 5, 0.032 * strength),
    ]
    return flaws[rng.choice(len(flaws), p=[0.45, 0.25, 0.18, 0.12])]
