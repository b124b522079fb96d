"""Colorimetry Research CR-100 colorimeter, and CR-250 and CR-300 spectroradiometers."""

import re
from collections.abc import Iterable

from drivers.errors import DeviceError
from drivers.interfaces import Reading
from drivers.meters.line import SerialLine, Wiring, garbled
from drivers.meters.readings import confirmed, numbers, over_range, reading_from_xyz, too_dark
from drivers.meters.serial_meter import SerialMeter

_UNKNOWN_COMMAND = "ER:-500:"
_SPECTRORADIOMETERS = ("CR-250", "CR-300")
_ADVICE = {
    **dict.fromkeys((-300, -301, -302), "check sync_hz in the rig file"),
    -303: "let the panel settle, or set sync_hz in the rig file",
}


def _accepted(reply: str) -> tuple[int, str]:
    """The warning code (0 for none) and the result. An error reply raises."""
    match = re.fullmatch(r"(OK|ER):(-?\d{1,4}):[^:]*:(.*)", reply, re.ASCII)
    if not match or (match[1] == "ER" and int(match[2]) == 0):
        raise garbled(reply)
    code, result = int(match[2]), match[3].strip()
    if code in (-304, -305):
        raise too_dark(f"error {code}")
    if code == -306:
        raise over_range(f"error {code}")
    if code < 0:
        raise DeviceError(f"error {code}, {result}: {_ADVICE.get(code, 'switch the meter off and on')}")
    return code, result


def parse_measurement(reply: str, warnings: Iterable[str] = ()) -> Reading:
    """The reply to RM XYZ."""
    fields = _accepted(reply)[1].split(",")
    if len(fields) != 3:
        raise garbled(reply)
    x, y, z = numbers(fields, reply)
    return reading_from_xyz(x, y, z, warnings)


def _ask(line: SerialLine, command: str, timeout_s: float | None = None) -> str:
    # Someone may have left echo on, which repeats the command and adds a prompt.
    reply = line.ask(command, timeout_s).lstrip("> ")
    return line.receive_line(timeout_s).lstrip("> ") if reply == command else reply


class CR100(SerialMeter):
    FAMILY = "CR-100/250/300"
    WIRING = Wiring(115200, command_gap_s=0.05)
    MEASURE_TIMEOUT_S = 75.0

    def __init__(
        self,
        port: str,
        *,
        timeout_s: float | None = None,
        sync_hz: float | None = None,
        accessory: str = "Standard",
    ) -> None:
        super().__init__(port, timeout_s=timeout_s)
        self._sync_hz = sync_hz
        self._accessory = accessory
        self._standing_warnings: list[str] = []

    def _set_up(self, line: SerialLine) -> str:
        def result(command: str) -> str:
            return _accepted(_ask(line, command))[1]

        def if_known(command: str) -> str | None:
            """None if the firmware is older than the command."""
            reply = _ask(line, command)
            return None if reply.startswith(_UNKNOWN_COMMAND) else _accepted(reply)[1]

        model = result("RC Model")
        if not model.startswith("CR-"):
            raise garbled(model)
        serial = result("RC ID")
        # No reply names a unit: the accessory decides whether Y is a luminance.
        if (accessory := result("RS Accessory")).lower() != self._accessory.lower():
            raise DeviceError(
                f"it is set up for the accessory {accessory!r}, which may not give cd/m²: select the lens in "
                "the maker's software or, if this is a lens, name it as `accessory` in the rig file"
            )
        sync = ("SyncMode 2", f"SyncFreq {self._sync_hz:g}") if self._sync_hz else ("SyncMode 0",)
        for setting in ("ExposureMode 0", "ExposureX 1", *sync):
            result(f"SM {setting}")
        if_known("SM RangeMode 0")  # automatic
        self._standing_warnings = []
        kind = if_known("RC InstrumentType")  # since firmware 1.17
        if kind == "2" or (kind is None and model.startswith(_SPECTRORADIOMETERS)):
            if_known("SM CMF 0")  # CIE 1931, in place of a user's own observer
        else:
            if if_known("SM UserCalibMode 0") is None:
                result("SM MatrixMode 0")  # its older name
            if filters := [name for name in result("RS Filter").split(",") if name.strip() != "None"]:
                self._standing_warnings = [f"the meter corrects for the filter {', '.join(filters)}"]
        return f"Colorimetry Research {model} {serial}"

    def _measure(self, line: SerialLine) -> Reading:
        code, message = _accepted(_ask(line, "M", self.timeout_s))
        warnings = [*self._standing_warnings, *([f"the meter warns: {message} ({code})"] if code else [])]
        return parse_measurement(confirmed(_ask(line, "RM XYZ"), _ask(line, "RM XYZ")), warnings)
