from contextlib import ExitStack

import pytest

from drivers.meters.line import SerialLine
from tests.drivers.meters.wire import Wire


@pytest.fixture
def pauses(monkeypatch):
    """The pauses that a driver asked for. They are not waited out."""
    asked = []
    monkeypatch.setattr(SerialLine, "pause", lambda self, seconds: asked.append(seconds))
    return asked


@pytest.fixture
def connect(tmp_path, pauses):
    """Join a driver to an emulator, and return the meter and the wire."""
    with ExitStack() as stack:

        def join(driver, emulator, wire_type=Wire, **settings):
            wire = wire_type(emulator, tmp_path / f"port-{id(emulator)}")
            stack.callback(wire.unplug)
            meter = driver(wire.port, **settings)
            stack.callback(meter.close)
            return meter, wire

        yield join
