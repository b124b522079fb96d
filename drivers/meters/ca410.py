"""Konica Minolta CA-410, with the probe connected directly."""

import math
import re
from dataclasses import replace

from drivers.errors import DeviceError, NotZeroedError
from drivers.interfaces import Reading
from drivers.meters.line import SerialLine, Wiring, garbled
from drivers.meters.readings import CD_M2_PER_FL, numbers, over_range, reading, reading_from_xyz, too_dark
from drivers.meters.serial_meter import SerialMeter

_NO_VALUE = -99999999
_DRIFTED = 2
_WARNINGS = {
    1: "the meter's calibration channel was made with another probe",
    _DRIFTED: "the meter's temperature has changed since it was zeroed",
    4: "the luminance is below the meter's guaranteed range",
    8: "the meter found no period in the light",
    64: "the meter's battery is low",
}
_ERRORS = {
    "10": "the command was refused: switch the meter off and on",
    "20": "there is no sync signal: set sync_hz in the rig file",
    **dict.fromkeys(("03", "05", "06", "16"), "the calibration channel holds bad data: use channel 0"),
    **dict.fromkeys(("31", "32", "99"), "the meter has an internal fault: switch it off and on"),
}
_XY_ROUNDING = 2e-4
"""Two units in the last digit that the probe gives for x and y."""


def _accepted(reply: str) -> tuple[int, list[str]]:
    """The warning flags and the fields of an OK reply. Any other raises."""
    if match := re.fullmatch(r"OK(\d\d)(?:,(.*))?", reply, re.ASCII):
        return int(match[1]), [] if match[2] is None else match[2].split(",")
    if reply == "ER21":
        raise NotZeroedError("light leaked in while zeroing (ER21): cover the probe and read once")
    if reply == "ER22":
        raise over_range(reply)
    if re.fullmatch(r"ER\d\d", reply):
        raise DeviceError(f"{reply}, {_ERRORS.get(reply[2:], 'which the manual of the meter explains')}")
    raise garbled(reply)


def parse_measurement(reply: str) -> Reading:
    """The reply to MES,2, or the shorter one to MES,1 or MES, in the unit that the meter is set to."""
    flags, fields = _accepted(reply)
    if flags & ~sum(_WARNINGS):
        raise garbled(reply)
    warnings = [text for flag, text in _WARNINGS.items() if flags & flag]
    if len(fields) == 1 and (short := re.fullmatch(r"P\d+ (\d{3});(\d{3});(.+)", fields[0])):
        x, y, luminance = numbers(short.groups(), reply)
        return reading(luminance, (x / 1000, y / 1000), warnings)
    if len(fields) not in (7, 10) or not re.fullmatch(r"P\d+", fields[0]):
        raise garbled(reply)
    mode, x, y, luminance, _, _, *xyz = numbers(fields[1:], reply)
    if not xyz and mode != 0:
        raise garbled(reply)
    if not xyz or _NO_VALUE in xyz:
        if luminance == _NO_VALUE:
            raise too_dark("the meter gave no value")
        if mode != 0:
            raise garbled(reply)
        return reading(luminance, (x, y), warnings)
    # The reply gives everything twice, which stands in for a checksum.
    if mode == 0 and not math.isclose(luminance, xyz[1], rel_tol=2e-4, abs_tol=1e-6):
        raise garbled(reply)
    result = reading_from_xyz(xyz[0], xyz[1], xyz[2], warnings)
    if mode == 0 and _NO_VALUE not in (x, y):
        if (stated := reading(luminance, (x, y)).xy) is None and result.xy is None:
            return result
        rounding = 1e-6 / luminance
        if stated is None or result.xy is None or math.dist(stated, result.xy) > _XY_ROUNDING + rounding:
            raise garbled(reply)
    return result


class CA410(SerialMeter):
    FAMILY = "CA-410"
    WIRING = Wiring(38400, seven_even_two=True, rtscts=True, reply_end=b"\r")
    MEASURE_TIMEOUT_S = 35.0

    def __init__(
        self,
        port: str,
        *,
        timeout_s: float | None = None,
        sync_hz: float | None = None,
        channel: int = 0,
        auto_zero: bool = True,
    ) -> None:
        super().__init__(port, timeout_s=timeout_s)
        self._sync_hz = sync_hz
        self._channel = channel
        self._auto_zero = auto_zero
        self._cd_m2_per_unit = 1.0

    def _set_up(self, line: SerialLine) -> str:
        _command(line, "COM,1")
        line.pause(0.5)
        _, identity = _accepted(reply := line.ask("IDO,0,1"))
        if len(identity) < 5 or not identity[0].startswith("CA-"):
            raise garbled(reply)
        self._choose_modes(line)
        channel = f", channel {self._channel}" if self._channel else ""
        return f"Konica Minolta {identity[0]} {identity[2].strip()} {identity[4].strip()}{channel}"

    def _choose_modes(self, line: SerialLine) -> None:
        self._cd_m2_per_unit = self._choose_unit(line)
        _command(line, "MDS,0")
        if not _command(line, f"MCH,{self._channel}") and self._channel:
            raise DeviceError(f"calibration channel {self._channel} was refused: choose another")
        if self._sync_hz and not _command(line, f"SCS,4,{self._sync_hz:.2f}"):
            raise DeviceError(f"sync_hz = {self._sync_hz:g} was refused: the meter takes 0.5 to 240")

    def _choose_unit(self, line: SerialLine) -> float:
        # The unit survives power-off, and a measurement does not say which one it is in.
        switched = _command(line, "LUS,1")
        unit = line.ask("STR,6")
        if re.fullmatch(r"OK\d\d,1", unit) or (switched and re.fullmatch(r"ER\d\d", unit)):
            return 1.0
        if re.fullmatch(r"OK\d\d,0", unit) and not switched:
            return CD_M2_PER_FL
        raise DeviceError(f"cannot tell cd/m² from fL (it answered {unit!a}): switch the meter off and on")

    def _measure(self, line: SerialLine) -> Reading:
        reply = line.ask("MES,2", self.timeout_s)
        if reply == "ER10" and not self._auto_zero and line.ask("STR,23") == "OK00,0":
            raise NotZeroedError("not zeroed since it was switched on: zero it, or set auto_zero = true")
        if self._auto_zero and (reply == "ER10" or _accepted(reply)[0] & _DRIFTED):
            self._choose_modes(line)  # lost, like the zero, if the meter was switched off meanwhile
            self._zero(line)
            reply = line.ask("MES,2", self.timeout_s)
        result = parse_measurement(reply)
        return replace(result, luminance=result.luminance * self._cd_m2_per_unit)

    def _zero(self, line: SerialLine) -> None:
        reply = line.ask("ZRC", self.timeout_s)
        if reply == "ER10":
            raise NotZeroedError("zeroing was refused (ER10): switch the meter off and on")
        _accepted(reply)

    def _leave(self, line: SerialLine) -> None:
        line.ask("COM,0")


def _command(line: SerialLine, command: str) -> bool:
    """Whether the meter took a setting."""
    reply = line.ask(command)
    if not re.fullmatch(r"(OK|ER)\d\d", reply):
        raise garbled(reply)
    return reply.startswith("OK")
