"""A physical model of panel, lens, sensor and meter, reached through the same interfaces as hardware."""

from drivers.simulated.bench import Bench
from drivers.simulated.defects import Band, Cloud, Defect, EdgeLeak, Grain, Line, PixelFault, Spot
from drivers.simulated.specs import LensSpec, MeterSpec, PanelSpec, SensorSpec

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
