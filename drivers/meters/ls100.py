"""Konica Minolta LS-100 and LS-110: luminance only."""

import re

from drivers.errors import DeviceError
from drivers.interfaces import Reading
from drivers.meters.line import SerialLine, Wiring, garbled
from drivers.meters.readings import CD_M2_PER_FL, confirmed, numbers, over_range, reading
from drivers.meters.serial_meter import SerialMeter

_ERRORS = {
    "ER00": "the command was not understood: check the cable",
    "ER01": "a setting is wrong: switch the meter off, and on while holding F",
    "ER11": "a stored value is wrong: clear the meter's memory",
    "ER20": "the meter's memory is faulty: have it serviced",
    "ER30": "the battery is flat: change it",
}


def _fault(reply: str) -> DeviceError:
    if reply in ("ER10", "ER19"):
        return over_range(reply)
    return DeviceError(f"{reply}, {_ERRORS[reply]}") if reply in _ERRORS else garbled(reply)


def parse_measurement(reply: str) -> Reading:
    # Four flags, then six characters of value, with no space between them when the value is long.
    match = re.fullmatch(r"OK00, ?([CP])([cf%])([PLKT ])H(.{6})", reply)
    if not match:
        raise _fault(reply)
    mode, unit, calibration, value = match.groups()
    if unit == "%" or mode == "P":
        shown = "a percentage" if unit == "%" else "a peak"
        raise DeviceError(f"it gave {shown}, not a luminance: set its switches to ABS. and CONT.")
    warnings = [] if calibration == "P" else ["a user correction is active in the meter"]
    return reading(numbers([value], reply)[0] * (CD_M2_PER_FL if unit == "f" else 1), None, warnings)


class LS100(SerialMeter):
    FAMILY = "LS-100/110"
    WIRING = Wiring(4800, seven_even_two=True, rtscts=True, command_end=b"\r\n", command_gap_s=0.1)
    MEASURE_TIMEOUT_S = 10.0
    IF_SILENT = "switch the meter off, then on while holding its F key, and aim it at a lit patch first"

    def _set_up(self, line: SerialLine) -> str:
        # Absolute, factory calibration, continuous, slow (which averages out flicker).
        for mode in ("04", "00", "09", "07"):
            if (reply := line.ask(f"MDS,{mode}")) != "OK00":
                raise _fault(reply)
        return "Konica Minolta LS-100/110"

    def _measure(self, line: SerialLine) -> Reading:
        reply = line.ask("MES", self.timeout_s)
        if not reply.startswith("OK"):
            raise _fault(reply)
        return parse_measurement(confirmed(reply, line.ask("DSR")))
