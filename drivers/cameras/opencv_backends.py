"""How each of OpenCV's capture backends takes an exposure. No two agree on the flag or the unit."""

import math
import sys
from dataclasses import dataclass

import cv2

from drivers.errors import DeviceError, InputError, suggestion


@dataclass(frozen=True)
class Backend:
    name: str
    api: int
    manual_flag: int
    """The value of CAP_PROP_AUTO_EXPOSURE that turns it off."""
    powers_of_two: bool
    """A setting is log2 of the seconds, in place of a count of 100 µs steps."""
    reads_back: bool
    queued_frames: int

    def setting(self, exposure_s: float) -> int:
        return round(math.log2(exposure_s) if self.powers_of_two else exposure_s * 1e4)

    def seconds(self, setting: float) -> float:
        return float(2.0**setting if self.powers_of_two else setting / 1e4)


BACKENDS = {
    "v4l2": Backend("v4l2", cv2.CAP_V4L2, 1, powers_of_two=False, reads_back=True, queued_frames=4),
    "dshow": Backend("dshow", cv2.CAP_DSHOW, 0, powers_of_two=True, reads_back=True, queued_frames=3),
    # It answers with the device's default, whatever was set.
    "msmf": Backend("msmf", cv2.CAP_MSMF, 0, powers_of_two=True, reads_back=False, queued_frames=3),
}


def choose_backend(name: str | None) -> Backend:
    if name is None:
        if not (name := {"linux": "v4l2", "win32": "dshow"}.get(sys.platform)):
            raise DeviceError(
                "OpenCV cannot set an exposure on this system: use Linux or Windows, or a GenICam camera"
            )
    elif name.lower() not in BACKENDS:
        raise InputError(f"camera.backend is {name!r}; {suggestion(name, BACKENDS)}")
    return BACKENDS[name.lower()]
