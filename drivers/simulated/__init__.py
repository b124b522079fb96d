"""A physical model of panel, lens, sensor and meter, reached through the same interfaces as hardware."""

from drivers.simulated.bench import Bench
from drivers.simulated.defects import Band, Cloud, EdgeLeak, Grain, Line, PixelFault, SimulatedDefect, Spot
from drivers.simulated.specs import LensSpec, MeterSpec, PanelSpec, SensorSpec

Defect = SimulatedDefect
"""Any of the flaws that a simulated panel can be given. A measured one is in `Report.defects`."""

__all__ = [
    "Band",
    "Bench",
    "Cloud",
    "Defect",
    "EdgeLeak",
    "Grain",
    "LensSpec",
    "Line",
    "MeterSpec",
    "PanelSpec",
    "PixelFault",
    "SensorSpec",
    "Spot",
]
