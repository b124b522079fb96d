"""Where numbers come from: cameras, meters, displays, files and a simulated bench."""

from drivers.errors import (
    DeviceError,
    InputError,
    NotZeroedError,
    OverRangeError,
    PhotometerError,
    TooDarkError,
    UntrustedError,
)
from drivers.interfaces import CameraInfo, Frame, Panel, Reading, Rig, Setup

__all__ = [
    "CameraInfo",
    "DeviceError",
    "Frame",
    "InputError",
    "NotZeroedError",
    "OverRangeError",
    "Panel",
    "PhotometerError",
    "Reading",
    "Rig",
    "Setup",
    "TooDarkError",
    "UntrustedError",
]
