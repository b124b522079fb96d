"""Photo Research PR-655 and PR-670 spectroradiometers."""

import re

from drivers.errors import DeviceError
from drivers.interfaces import Reading
from drivers.meters.line import SerialLine, Wiring, garbled
from drivers.meters.readings import confirmed, numbers, over_range, reading, too_dark
from drivers.meters.serial_meter import SerialMeter

_ERRORS = {
    -1: "the light is unsteady: let the panel settle, or set sync_hz in the rig file",
    **dict.fromkeys((-3, -9, -10), "it cannot lock to the light: check sync_hz in the rig file"),
    **dict.fromkeys((-4, -12), "it found no exposure that suits: let the panel settle"),
}


def _accepted(reply: str) -> list[str]:
    """The fields after a status of zero, however that is padded. Any other status raises."""
    status, *fields = reply.split(",")
    if not re.fullmatch(r"-?\d{1,5}", status, re.ASCII):
        raise garbled(reply)
    code = int(status)
    if code == 0:
        return fields
    if code == -8:
        raise too_dark("error -8")
    if code == -2:
        raise over_range("error -2")
    raise DeviceError(f"error {code}, {_ERRORS.get(code, 'a command or setting was refused')}")


def parse_measurement(reply: str) -> Reading:
    """Report 1. Report 2 is not used, since its X, Y and Z may be in different units."""
    fields = _accepted(reply)
    if len(fields) != 4:
        raise garbled(reply)
    quantity, luminance, x, y = numbers(fields, reply)
    if quantity != 0:
        raise DeviceError("the accessory fitted does not measure luminance: fit the lens")
    return reading(luminance, (x, y))


class PR655(SerialMeter):
    FAMILY = "PR-655/670"
    WIRING = Wiring(9600, character_gap_s=0.05)  # it drops characters that come together
    MEASURE_TIMEOUT_S = 90.0

    def __init__(self, port: str, *, timeout_s: float | None = None, sync_hz: float | None = None) -> None:
        super().__init__(port, timeout_s=timeout_s)
        self._sync_hz = sync_hz

    def _set_up(self, line: SerialLine) -> str:
        self._leave(line)  # a meter still in remote mode does not answer PHOTO
        line.pause(0.5)
        line.send("PHOTO", ended=False)
        line.receive(lambda data: data.endswith(b"REMOTE MODE"))
        line.pause(0.1)
        model, serial = (",".join(_accepted(line.ask(report))).strip() for report in ("D111", "D110"))
        if not model.startswith("PR-"):
            raise garbled(model)
        sync = ("SS3", f"SK{self._sync_hz:g}") if self._sync_hz else ("SS0",)
        # cd/m² (a report marks fL and cd/m² alike), adaptive exposure, 2° observer, no averaging.
        for setting in ("SU1", "SE0", "SO2", "SN1", *sync):
            if _accepted(reply := line.ask(setting)):
                raise garbled(reply)
        return f"Photo Research {model} {serial}"

    def _measure(self, line: SerialLine) -> Reading:
        reply = line.ask("M1", self.timeout_s)
        _accepted(reply)
        return parse_measurement(confirmed(reply, line.ask("D1")))

    def _leave(self, line: SerialLine) -> None:
        line.send("Q", ended=False)
