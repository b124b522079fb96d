import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from instrument.cli.app import run
from tests.drivers.cameras.isolation import hide_camera_libraries
from tests.paths import SHARED_DATA

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")
hide_camera_libraries()


def pytest_xdist_auto_num_workers():
    """One more than the cores, since many tests wait for a device, a server or a browser."""
    return (os.cpu_count() or 1) + 1


@pytest.fixture(scope="session")
def shared_data() -> Path:
    if not SHARED_DATA.is_dir():
        pytest.skip("the real data in ../shared/data is not here")
    return SHARED_DATA


@dataclass
class CommandResult:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run `photometer ARGUMENTS...` in this process."""

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        outcome = CommandResult(status, *capsys.readouterr())
        assert "error: unexpected" not in outcome.err, outcome.err
        return outcome

    return call


@pytest.fixture(scope="session")
def calibration():
    """Fits every fresh `Bench(1)`."""
    from calibration import calibrate
    from drivers.simulated import Bench

    return calibrate(Bench(1).rig)


@pytest.fixture(scope="session")
def small_calibration():
    """Fits every fresh `small_bench()`."""
    from calibration import calibrate
    from tests.benches import small_bench

    return calibrate(small_bench().rig)
