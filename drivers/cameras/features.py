"""A GenICam camera's features: putting it in a known, linear state, and setting its exposure and gain."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from drivers.cameras.stream import Node, RefusedError, Stream, Value
from drivers.errors import DeviceError, suggestion

# Each would change the counts between one frame and the next, or bend them.
_MUST_BE: dict[str, Value] = {
    **dict.fromkeys(("ExposureAuto", "GainAuto", "BlackLevelAuto", "BalanceWhiteAuto"), "Off"),
    "ExposureMode": "Timed",
    **dict.fromkeys(("TestPattern", "TestImageSelector"), "Off"),
}
# Makers' own names for what scales or bends the counts. An older calibration may have had them on.
_MAKERS_OWN: dict[str, Value] = {"DigitalShift": 0, "GammaEnabled": False, "SharpnessEnabled": False}
_BEST_AS: dict[str, Value] = {
    "AcquisitionMode": "Continuous",
    "Gamma": 1.0,
    **dict.fromkeys(("GammaEnable", "LUTEnable", "SharpeningEnable", "ChunkModeActive"), False),
    # A fixed rate limits the exposure.
    **dict.fromkeys(("AcquisitionFrameRateEnable", "AcquisitionFrameRateEnabled"), False),
}
# In the order in which they can be written.
GEOMETRY = (
    *("BinningHorizontal", "BinningVertical", "DecimationHorizontal", "DecimationVertical"),
    *("ReverseX", "ReverseY", "Width", "Height", "OffsetX", "OffsetY"),
)
BLACK_LEVELS = ("BlackLevel", "BlackLevelRaw")
_TONE = ("Gamma", "GammaEnable", "LUTEnable", "SharpeningEnable", *_MAKERS_OWN)
_OFFSET_OF = {"width": "OffsetX", "height": "OffsetY"}
_GAINS_DB = ("Gain", "GainAbs")
_SECONDS = {"s": 1.0, "ms": 1e-3, "ns": 1e-9}
_ROW_TIME_S = 1e-4  # exposures come in whole sensor rows
_EXPOSURE_SLACK, _GAIN_SLACK_DB = 0.02, 0.5
"""What a camera's rounding may change. A value that reads back further off was not taken."""


class Features:
    """Looks each node up afresh, so that none outlives the camera."""

    def __init__(self, stream: Stream, raw_exposure_unit_s: float | None) -> None:
        self._stream = stream
        self._raw_exposure_unit_s = raw_exposure_unit_s

    def _node(self, name: str) -> Node:
        if node := self._stream.node(name):
            return node
        known = {found.lower(): found for found in self._stream.node_names()}
        if name.lower() in known and (node := self._stream.node(known[name.lower()])):
            return node
        raise DeviceError(f"it has no feature {name}; {suggestion(name, known.values())}"[:300])

    def has(self, name: str, *, writable: bool = False) -> bool:
        node = self._stream.node(name)
        return node is not None and (node.writable() if writable else node.readable())

    def get(self, name: str) -> Any:
        return self._node(name).get()

    def choices(self, name: str) -> tuple[str, ...]:
        return tuple(self._node(name).choices()) if self.has(name) else ()

    def put(self, name: str, value: Value) -> None:
        node = self._node(name)
        if node.kind == "enumeration":
            entries = {entry.lower(): entry for entry in node.choices()}
            if str(value).lower() not in entries:
                raise DeviceError(f"its {name} cannot be {value}: choose from {', '.join(entries.values())}")
            value = entries[str(value).lower()]
        elif node.kind == "float" and not isinstance(value, str):
            value = float(value)
        if node.readable() and node.get() == value:
            return  # also if it is fixed at that value
        try:
            node.set(value)
        except RefusedError as reason:
            raise DeviceError(f"it refused {name} = {value} ({reason}): choose another value") from None
        rounded = node.kind == "float"
        if node.readable() and not rounded and node.get() != value:
            raise DeviceError(
                f"it keeps {name} at {node.get()}, not {value}: change it in its maker's viewer"
            )

    def put_all(self, settings: Mapping[str, Value]) -> None:
        """In order. An offset that the camera was left with gives way to a size that needs the room."""
        written = set()
        for name, value in settings.items():
            offset = _OFFSET_OF.get(name.lower())
            movable = offset and offset.lower() not in written
            if offset and movable and isinstance(value, int) and value > self._node(name).limits()[1]:
                self._prefer(offset, 0)
            self.put(name, value)
            written.add(name.lower())

    def _prefer(self, name: str, value: Value) -> bool:
        with suppress(DeviceError):
            if self.has(name):
                self.put(name, value)
                return True
        return False

    def make_linear(self) -> None:
        """A camera keeps whatever the last program left in it."""
        for name, value in _MUST_BE.items():
            if self.has(name):
                self.put(name, value)
        for name, value in (_BEST_AS | _MAKERS_OWN).items():
            self._prefer(name, value)
        for trigger in self.choices("TriggerSelector"):
            if self._prefer("TriggerSelector", trigger):
                self._prefer("TriggerMode", "Off")
        self._prefer("TriggerMode", "Off")

    def makers_own(self) -> Mapping[str, Value]:
        return self.snapshot(tuple(_MAKERS_OWN))

    def recorded(self) -> tuple[tuple[str, Value], ...]:
        """What a calibration depends on, besides the size, the format and a gain in decibels."""
        raw_gain = ("GainRaw",) if self.gain_db() is None else ()
        place = tuple(name for name in GEOMETRY if name.lower() not in _OFFSET_OF)
        return tuple(self.snapshot((*raw_gain, *BLACK_LEVELS, *place, *_TONE)).items())

    def use_software_trigger(self) -> bool:
        """Whether the camera has one."""
        if not self._stream.node("TriggerSoftware"):
            return False
        if self.has("TriggerSelector") and not self._prefer("TriggerSelector", "FrameStart"):
            return False
        return self._prefer("TriggerSource", "Software") and self._prefer("TriggerMode", "On")

    def trigger(self) -> None:
        self._node("TriggerSoftware").execute()

    def snapshot(self, names: tuple[str, ...]) -> Mapping[str, Value]:
        return {name: self.get(name) for name in names if self.has(name)}

    def gain_db(self) -> float | None:
        return next((float(self.get(name)) for name in _GAINS_DB if self.has(name)), None)

    def set_gain(self, gain_db: float | None) -> None:
        """None asks for the lowest that is not negative."""
        self._prefer("GainSelector", "All")
        name = next((name for name in (*_GAINS_DB, "GainRaw") if self.has(name)), None)
        if gain_db is None:
            if name and self.has(name, writable=True):
                self.put(name, self._nearest(name, max(0, self._node(name).limits()[0])))
            return
        if name is None or name not in _GAINS_DB:
            raise DeviceError("it has no gain in decibels: remove gain_db, and set GainRaw under features")
        self.put(name, self._nearest(name, gain_db))
        if abs((actual := self.get(name)) - gain_db) > _GAIN_SLACK_DB:
            raise DeviceError(f"it keeps its gain at {actual:g} dB, not {gain_db:g}: choose another gain_db")

    def _nearest(self, name: str, value: float) -> int | float:
        """Nodes take only Python's own numbers, of their own type and on their own grid."""
        node = self._node(name)
        if node.kind != "integer":
            return float(value)
        (low, high), step = node.limits(), node.step()
        steps = round((value - low) / step)
        if value <= high < low + steps * step:
            steps -= 1
        return int(low + steps * step)

    def _exposure(self) -> tuple[str, float] | None:
        """The node, and the seconds in its unit."""
        for name in ("ExposureTime", "ExposureTimeAbs"):
            if self.has(name):
                return name, _SECONDS.get(self._node(name).unit(), 1e-6)
        if self._raw_exposure_unit_s and self.has("ExposureTimeRaw"):  # its unit is the maker's choice
            return "ExposureTimeRaw", self._raw_exposure_unit_s
        return None

    def exposure_range_s(self) -> tuple[float, float]:
        """(0, 0) if the camera has no exposure time."""
        if not (found := self._exposure()):
            return 0.0, 0.0
        name, unit_s = found
        low, high = self._node(name).limits()
        return max(low, 1e-9 / unit_s) * unit_s, high * unit_s

    def exposure_s(self) -> float:
        found = self._exposure()
        return float(self.get(found[0])) * found[1] if found else 0.0

    def set_exposure(self, exposure_s: float) -> float:
        """Returns the exposure read back."""
        if not (found := self._exposure()):
            return 0.0
        name, unit_s = found
        node, wanted = self._node(name), exposure_s / unit_s
        for end in node.limits():  # a round trip through seconds can land just outside
            wanted = end if math.isclose(wanted, end, rel_tol=1e-9) else wanted
        wanted = self._nearest(name, wanted)
        if self.get(name) != wanted:
            if not self.has(name, writable=True):
                self._stream.stop()  # some cameras lock it while they stream
            self.put(name, wanted)
        actual_s = self.exposure_s()
        if actual_s <= 0 or not math.isclose(
            actual_s, wanted * unit_s, rel_tol=_EXPOSURE_SLACK, abs_tol=_ROW_TIME_S
        ):
            raise DeviceError(
                f"it keeps its exposure at {actual_s:g} s, not {exposure_s:g} s: turn off any automatic "
                "exposure and frame rate limit in its maker's viewer"
            )
        return actual_s
