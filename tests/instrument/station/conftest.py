from contextlib import closing

import pytest

from calibration import calibrate
from drivers.simulated import Bench
from tests.instrument.station.harness import running
from tests.instrument.station.programs import Postgres


@pytest.fixture(scope="session")
def postgres():
    with closing(Postgres()) as server:
        yield server


@pytest.fixture(scope="session")
def calibration_file(tmp_path_factory):
    """Of the default simulated bench."""
    path = tmp_path_factory.mktemp("station") / "calibration.npz"
    calibrate(Bench().rig).save(path)
    return path


@pytest.fixture
def line(tmp_path, calibration_file):
    with running(tmp_path, calibration_file) as started:
        yield started
