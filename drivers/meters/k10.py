"""Klein K-10A, with its factory calibration. Nothing is ever written to its flash memory."""

import math
import struct
from statistics import median

from drivers.errors import DeviceError, NotZeroedError
from drivers.interfaces import Reading
from drivers.meters.line import SerialLine, Wiring, garbled
from drivers.meters.readings import over_range, reading_from_xyz, too_dark
from drivers.meters.serial_meter import SerialMeter

_MEASUREMENT_BYTES = 15
_RANGE_TRIES = 4
# Three at least, so that one damaged reply is outvoted: there is no checksum.
_SAMPLES_BELOW_CD_M2 = ((0.2, 21), (2.0, 11), (20.0, 5), (math.inf, 3))
_ASTRAY, _DARK_NOISE_CD_M2 = 0.05, 0.01
"""A sample this far from the median is a garbled reply or unsteady light; the meter repeats far better."""


def _framed(reply: bytes, command: str, size: int) -> bytes:
    if len(reply) != size or reply[:2] != command.encode() or reply[-3::2] != b"<>":
        raise garbled(reply)
    return reply


def parse_measurement(reply: bytes) -> tuple[float, float, float]:
    """X, Y and Z from the reply to N5."""
    status = chr(_framed(reply, "N5", _MEASUREMENT_BYTES)[-2])
    if status == "u":
        raise too_dark("status u")
    if status in "vw":
        raise over_range(f"status {status}")
    if status in "tsb":
        raise NotZeroedError(f"its black level is wrong (status {status}): zero it with the maker's software")
    if status == "L":
        raise DeviceError("its aiming lights are on: switch them off")
    if status != "0":
        raise DeviceError(f"it reports the fault {status!a}: switch the meter off and on")
    x, y, z = (
        math.ldexp(-(word & 0x7FFF) if word & 0x8000 else word, exponent - 16)
        for word, exponent in struct.iter_unpack(">Hb", reply[2:11])
    )
    return x, y, z


def _ask(line: SerialLine, command: str, size: int, timeout_s: float | None = None) -> bytes:
    line.send(command)
    # By length: there is no terminator, and a number can hold any byte.
    return _framed(line.receive(lambda data: len(data) == size, timeout_s), command, size)


class K10(SerialMeter):
    FAMILY = "K-10A"
    WIRING = Wiring(9600)
    MEASURE_TIMEOUT_S = 3.0

    def _set_up(self, line: SerialLine) -> str:
        identity = _ask(line, "P0", 21)
        model, serial = (part.decode("ascii", "replace").strip() for part in (identity[2:9], identity[9:18]))
        if not model.startswith(("K-", "KV-")) or not (model + serial).isprintable():
            raise garbled(identity)
        # Aiming lights off and automatic range. The status of these two means nothing.
        for command in ("L0", "J8"):
            _ask(line, command, 5)
        return f"Klein {model} {serial}"

    def _sample(self, line: SerialLine) -> tuple[float, float, float]:
        for _ in range(_RANGE_TRIES):
            reply = _ask(line, "N5", _MEASUREMENT_BYTES, self.timeout_s)
            if reply[-2] not in b"uv":  # which it also says while it changes range
                break
        return parse_measurement(reply)

    def _measure(self, line: SerialLine) -> Reading:
        samples = [self._sample(line) for _ in range(3)]
        level = median(y for _, y, _ in samples)
        wanted = next(count for below, count in _SAMPLES_BELOW_CD_M2 if level < below)
        samples += [self._sample(line) for _ in range(wanted - 3)]
        x, y, z = (median(channel) for channel in zip(*samples, strict=True))
        astray = sum(abs(sample[1] - y) > _ASTRAY * abs(y) + _DARK_NOISE_CD_M2 for sample in samples)
        if 2 * astray > len(samples):
            raise DeviceError("its readings disagree by over 5 %: let the panel settle, and check the cable")
        warnings = [f"{astray} of the meter's {len(samples)} samples were over 5 % out"] if astray else []
        return reading_from_xyz(x, y, z, warnings)
