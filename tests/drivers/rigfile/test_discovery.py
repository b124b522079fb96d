"""The forms of spec that `photometer devices` lists. No port, screen or camera is looked for."""

import pytest

from drivers.rigfile import discovery
from drivers.rigfile.specs import _DRIVERS
from tests.wine import lists_ports


@lists_ports
@pytest.mark.parametrize(("role", "find"), [("meter", discovery._meters), ("display", discovery._displays)])
def test_every_driver_has_a_form(role, find, monkeypatch):
    monkeypatch.setattr("serial.tools.list_ports.comports", list)
    monkeypatch.setattr(discovery, "monitor_sizes", list)
    listed = {_DRIVERS[role].get(spec.partition(":")[0]) for spec in find().specs}
    assert listed >= set(_DRIVERS[role].values())
