"""Where numbers come from: cameras, meters, displays, files and a simulated bench."""

from typing import TYPE_CHECKING

from drivers.errors import (
    DeviceError,
    InputError,
    NotZeroedError,
    OverRangeError,
    PhotometerError,
    TooDarkError,
    UntrustedError,
)
from drivers.exports import on_first_use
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
    "open_rig",
]

if TYPE_CHECKING:
    from drivers.rigfile import open_rig
else:
    __getattr__, __dir__ = on_first_use(__name__, {"open_rig": "rigfile"})
