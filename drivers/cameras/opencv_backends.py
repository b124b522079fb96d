"""How each of OpenCV's capture backends takes an exposure. No two agree on the flag or the unit."""

import math
import sys
from dataclasses import dataclass

import cv2

from drivers.errors import DeviceError, InputError, suggestion

Y16, GREY, _YUYV, _YUY2 = (int.from_bytes(code, "little") for code in (b"Y16 ", b"GREY", b"YUYV", b"YUY2"))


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
    formats: tuple[int, ...]
    """The FOURCC codes to ask the camera for, the best first."""
    longest_s: float = math.inf

    def setting(self, exposure_s: float) -> int:
        return round(math.log2(exposure_s) if self.powers_of_two else exposure_s * 1e4)

    def seconds(self, setting: float) -> float:
        return float(2.0**setting if self.powers_of_two else setting / 1e4)


BACKENDS = {
    "v4l2": Backend(
        "v4l2",
        cv2.CAP_V4L2,
        1,
        powers_of_two=False,
        reads_back=True,
        queued_frames=4,
        formats=(Y16, GREY, _YUYV),
    ),
    # It holds the first frame after each read, and gives up on a frame after one second.
    "dshow": Backend(
        "dshow",
        cv2.CAP_DSHOW,
        0,
        powers_of_two=True,
        reads_back=True,
        queued_frames=1,
        formats=(Y16, GREY, _YUY2),
        longest_s=0.5,
    ),
    # It answers with the device's default exposure, whatever was set. Its FOURCC is not the camera's format,
    # but the one that OpenCV converts to.
    "msmf": Backend(
        "msmf", cv2.CAP_MSMF, 0, powers_of_two=True, reads_back=False, queued_frames=3, formats=()
    ),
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
