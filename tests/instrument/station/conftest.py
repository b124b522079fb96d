from contextlib import closing

import pytest

from tests.instrument.station.harness import running
from tests.instrument.station.programs import Postgres


@pytest.fixture(scope="session")
def postgres():
    with closing(Postgres()) as server:
        yield server


@pytest.fixture(scope="session")
def calibration_file(tmp_path_factory, calibration):
    path = tmp_path_factory.mktemp("station") / "camera.cal"
    calibration.save(path)
    return path


@pytest.fixture
def line(tmp_path, calibration_file):
    with running(tmp_path, calibration_file) as started:
        yield started
