"""A GenICam camera's features: putting it in a known, linear state, and setting its exposure and gain."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from drivers.cameras.gentl import Stream
from drivers.errors import DeviceError, suggestion

Value = bool | int | float | str

# Each would change the counts between one frame and the next, or bend them.
_MUST_BE: dict[str, Value] = {
    **dict.fromkeys(("ExposureAuto", "GainAuto", "BlackLevelAuto", "BalanceWhiteAuto"), "Off"),
    "ExposureMode": "Timed",
    "TestPattern": "Off",
}
_BEST_AS: dict[str, Value] = {
    "AcquisitionMode": "Continuous",
    "Gamma": 1.0,
    **dict.fromkeys(("GammaEnable", "LUTEnable", "SharpeningEnable", "ChunkModeActive"), False),
    "AcquisitionFrameRateEnable": False,  # a fixed rate limits the exposure
}
_GAINS_DB = ("Gain", "GainAbs")
_SECONDS = {"s": 1.0, "ms": 1e-3, "ns": 1e-9}
_ROW_TIME_S = 1e-4  # exposures come in whole sensor rows


class Features:
    """Looks each node up afresh, so that none outlives the camera."""

    def __init__(self, stream: Stream, raw_exposure_unit_s: float | None) -> None:
        self._stream = stream
        self._raw_exposure_unit_s = raw_exposure_unit_s

    def _node(self, name: str) -> Any:
        return getattr(self._stream.node_map, name)

    def has(self, name: str, *, writable: bool = False) -> bool:
        from genicam import genapi

        if not self._stream.node_map.has_node(name):
            return False
        return bool((genapi.is_writable if writable else genapi.is_readable)(self._node(name)))

    def get(self, name: str) -> Any:
        """From the camera itself, not from GenApi's cache of what was written."""
        return self._node(name).get_value(False, True)

    def choices(self, name: str) -> tuple[str, ...]:
        return tuple(self._node(name).symbolics) if self.has(name) else ()

    def put(self, name: str, value: Value) -> None:
        from genicam import genapi

        if not self._stream.node_map.has_node(name):
            known = {node.node.name.lower(): node.node.name for node in self._stream.node_map.nodes}
            if name.lower() not in known:
                raise DeviceError(f"it has no feature {name}; {suggestion(name, known.values())}"[:300])
            name = known[name.lower()]
        node = self._node(name)
        if isinstance(node, genapi.IEnumeration):
            entries = {entry.lower(): entry for entry in node.symbolics}
            if str(value).lower() not in entries:
                raise DeviceError(f"its {name} cannot be {value}: choose from {', '.join(entries.values())}")
            value = entries[str(value).lower()]
        elif isinstance(node, genapi.IFloat) and not isinstance(value, str):
            value = float(value)
        if self.has(name) and self.get(name) == value:
            return  # also if it is fixed at that value
        try:
            node.value = value
        except (genapi.GenericException, TypeError, OverflowError, AttributeError) as error:
            reason = str(error).partition(" : ")[0].strip()
            raise DeviceError(f"it refused {name} = {value} ({reason}): choose another value") from None
        if self.has(name) and not isinstance(value, float) and self.get(name) != value:
            raise DeviceError(
                f"it keeps {name} at {self.get(name)}, not {value}: change it in its maker's viewer"
            )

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
        for name, value in _BEST_AS.items():
            self._prefer(name, value)
        for trigger in self.choices("TriggerSelector"):
            if self._prefer("TriggerSelector", trigger):
                self._prefer("TriggerMode", "Off")
        self._prefer("TriggerMode", "Off")

    def use_software_trigger(self) -> bool:
        """Whether the camera has one."""
        if not self._stream.node_map.has_node("TriggerSoftware"):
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
                self.put(name, self._nearest(name, max(0, self._node(name).min)))
            return
        if name is None or name not in _GAINS_DB:
            raise DeviceError("it has no gain in decibels: remove gain_db, and set GainRaw under features")
        self.put(name, self._nearest(name, gain_db))
        if abs((actual := self.get(name)) - gain_db) > 0.5:
            raise DeviceError(f"it keeps its gain at {actual:g} dB, not {gain_db:g}: choose another gain_db")

    def _nearest(self, name: str, value: float) -> int | float:
        """Nodes take only Python's own numbers, of their own type and on their own grid."""
        from genicam import genapi

        node = self._node(name)
        if not isinstance(node, genapi.IInteger):
            return float(value)
        steps = round((value - node.min) / node.inc)
        if value <= node.max < node.min + steps * node.inc:
            steps -= 1
        return int(node.min + steps * node.inc)

    def _exposure(self) -> tuple[str, float] | None:
        """The node, and the seconds in its unit."""
        for name in ("ExposureTime", "ExposureTimeAbs"):
            if self.has(name):
                return name, _SECONDS.get(self._node(name).unit, 1e-6)
        if self._raw_exposure_unit_s and self.has("ExposureTimeRaw"):  # its unit is the maker's choice
            return "ExposureTimeRaw", self._raw_exposure_unit_s
        return None

    def exposure_range_s(self) -> tuple[float, float]:
        """(0, 0) if the camera has no exposure time."""
        if not (found := self._exposure()):
            return 0.0, 0.0
        name, unit_s = found
        return max(self._node(name).min, 1e-9 / unit_s) * unit_s, self._node(name).max * unit_s

    def set_exposure(self, exposure_s: float) -> float:
        """Returns the exposure read back."""
        if not (found := self._exposure()):
            return 0.0
        name, unit_s = found
        node, wanted = self._node(name), exposure_s / unit_s
        for end in (node.min, node.max):  # a round trip through seconds can land just outside
            wanted = end if math.isclose(wanted, end, rel_tol=1e-9) else wanted
        wanted = self._nearest(name, wanted)
        if self.get(name) != wanted:
            if not self.has(name, writable=True):
                self._stream.stop()  # some cameras lock it while they stream
            self.put(name, wanted)
        actual_s = float(self.get(name)) * unit_s
        if actual_s <= 0 or not math.isclose(actual_s, wanted * unit_s, rel_tol=0.02, abs_tol=_ROW_TIME_S):
            raise DeviceError(
                f"it keeps its exposure at {actual_s:g} s, not {exposure_s:g} s: turn off any automatic "
                "exposure and frame rate limit in its maker's viewer"
            )
        return actual_s
