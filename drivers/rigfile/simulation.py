"""The simulated bench as a rig file describes it."""

from dataclasses import fields
from typing import Any

from pydantic import TypeAdapter, ValidationError

from drivers.errors import InputError, suggestion
from drivers.interfaces import Rig
from drivers.rigfile.schema import Simulated
from drivers.simulated import (
    Band,
    Bench,
    Cloud,
    EdgeLeak,
    Grain,
    Line,
    PanelSpec,
    PixelFault,
    SensorSpec,
    Spot,
)
from drivers.simulated.defects import SimulatedDefect

_DEFECTS: dict[str, type[SimulatedDefect]] = {
    "spot": Spot,
    "line": Line,
    "band": Band,
    "cloud": Cloud,
    "edge_leak": EdgeLeak,
    "grain": Grain,
    "pixel_fault": PixelFault,
}


def _defect(table: dict[str, Any], number: int) -> SimulatedDefect:
    where = f"simulated.defects[{number}]"
    values = {key.lower(): value.lower() if isinstance(value, str) else value for key, value in table.items()}
    name = str(values.pop("type", "")).replace(" ", "_")
    if name not in _DEFECTS:
        raise InputError(f"{where} has the type {name!r}; {suggestion(name, _DEFECTS)}")
    known = [field.name for field in fields(_DEFECTS[name])]
    if unknown := sorted(values.keys() - known):
        raise InputError(f"{where} has the unknown key {unknown[0]!r}; {suggestion(unknown[0], known)}")
    try:
        return TypeAdapter(_DEFECTS[name]).validate_python(values)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{'.'.join([where, *map(str, problem['loc'])])}: {problem['msg']}") from None


def simulated_rig(settings: Simulated) -> Rig:
    defects = [_defect(table, number) for number, table in enumerate(settings.defects, 1)]
    bench = Bench(
        settings.seed, PanelSpec(switchable=settings.switchable), sensor=SensorSpec(layout=settings.layout)
    )
    if defects:
        bench.load_panel(defects)
    # A rig file takes from this rig only the devices that it asks for.
    bench.rig.side_light = bench.side_light
    return bench.rig
