"""A recording's folder: recording.json, one line of calls.jsonl for each call, and frames/NNNNNN.npy."""

import math
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from drivers import errors
from drivers.interfaces import CameraInfo, Panel, Reading

VERSION = 2
"""Version 2 adds the switches, full fields only and the camera's distance."""
HEADER_FILE = "recording.json"
CALLS_FILE = "calls.jsonl"

CallName = Literal["grab", "show", "name", "read", "prepare", "switch", "side_light"]

# Exposures are worked out from frames, and arithmetic differs in its last bits between machines.
_SAME_EXPOSURE = 1e-4

# The most specific first.
_ERRORS: dict[str, type[errors.PhotometerError]] = {
    "too_dark": errors.TooDarkError,
    "over_range": errors.OverRangeError,
    "not_zeroed": errors.NotZeroedError,
    "input": errors.InputError,
    "device": errors.DeviceError,
}


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")


class Header(_Record):
    format: Literal["spatial-photometer recording"] = "spatial-photometer recording"
    version: int = VERSION
    software: str
    created_utc: str
    camera: CameraInfo
    panel: Panel
    flicker_hz: float | None
    has_meter: bool
    has_operator: bool
    has_switch: bool = False
    has_side_light: bool = False
    full_fields_only: bool = False
    camera_distance_mm: float | None = None


class Fault(_Record):
    kind: str
    message: str
    check: str | None = None

    @classmethod
    def of(cls, error: errors.PhotometerError) -> "Fault":
        if isinstance(error, errors.UntrustedError):
            return cls(kind="untrusted", message=str(error), check=error.check)
        kind = next((name for name, known in _ERRORS.items() if isinstance(error, known)), "other")
        return cls(kind=kind, message=str(error))

    def error(self) -> errors.PhotometerError:
        if self.check is not None:
            return errors.UntrustedError(self.check, self.message)
        return _ERRORS.get(self.kind, errors.PhotometerError)(self.message)


class Call(_Record):
    """What was asked, and either the fault or the fields of that call's answer."""

    call: CallName
    asked: float | str | None = None
    """An exposure in seconds, a pattern's description, the name of a set-up, or "on" or "off"."""
    fault: Fault | None = None
    exposure_s: float | None = None
    crc32: int | None = None
    name: str | None = None
    reading: Reading | None = None


def same_request(recorded: float | str | None, asked: float | str | None) -> bool:
    if isinstance(recorded, float) and isinstance(asked, float):
        return math.isclose(recorded, asked, rel_tol=_SAME_EXPOSURE)
    return recorded == asked


class Switch:
    """A recorded or replayed side light."""

    def __init__(self, switch: Callable[[bool], None]) -> None:
        self._switch = switch

    def switch(self, on: bool) -> None:
        self._switch(on)


def frame_path(folder: Path, call_number: int) -> Path:
    return folder / "frames" / f"{call_number:06d}.npy"


def checksum(array: NDArray[Any]) -> int:
    return zlib.crc32(
        np.ascontiguousarray(array).data, zlib.crc32(f"{array.dtype.str}{array.shape}".encode())
    )


def describe_pattern(image: NDArray[Any]) -> str:
    """By its 8-bit levels, which are all that a panel sees and are the same on every machine."""
    levels = np.rint(np.clip(np.nan_to_num(image), 0, 1) * 255.0).astype(np.uint8)
    mean = float(levels.mean()) if levels.size else 0.0
    return f"a pattern of mean level {mean:.1f} ({checksum(levels):08x})"
