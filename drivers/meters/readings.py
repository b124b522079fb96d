"""From the numbers in a meter's reply to a reading that can be believed."""

import re
from collections.abc import Iterable

from drivers.errors import DeviceError, OverRangeError, TooDarkError
from drivers.interfaces import Reading
from drivers.meters.line import garbled

CD_M2_PER_FL = 3.426259
_BRIGHTEST_CD_M2 = 1e8
"""Far beyond any meter's range, so it can only be a garbled number."""
# Stricter than float(), which also takes "nan", "inf" and "1_0".
_NUMBER = re.compile(r" *[-+]?(\d{1,12}\.?\d{0,20}|\.\d{1,20})([eE][-+]?\d{1,2})? *", re.ASCII)
_HIGHEST_XY_SUM = 1.01
"""x + y is at most 1, and a meter may read a deep red a little beyond."""


def too_dark(detail: str) -> TooDarkError:
    return TooDarkError(f"too dark to read ({detail}): check that the meter is uncapped and on a lit patch")


def over_range(detail: str) -> OverRangeError:
    return OverRangeError(f"over range ({detail}): dim the panel, or use a meter made for brighter ones")


def numbers(fields: Iterable[str], reply: str) -> list[float]:
    fields = list(fields)
    if not all(_NUMBER.fullmatch(field) for field in fields):
        raise garbled(reply)
    return [float(field) for field in fields]


def reading(luminance: float, xy: tuple[float, float] | None = None, warnings: Iterable[str] = ()) -> Reading:
    """Zero is no luminance, and noise in the dark can give a chromaticity that no light has."""
    if luminance <= 0:
        raise too_dark(f"the meter gave {luminance:g} cd/m²")
    if luminance > _BRIGHTEST_CD_M2:
        raise over_range(f"the meter gave {luminance:g} cd/m²")
    if xy is not None and not (xy[0] > 0 and xy[1] > 0 and sum(xy) <= _HIGHEST_XY_SUM):
        return Reading(luminance, None, (*warnings, "the meter gave no usable chromaticity"))
    return Reading(luminance, xy, tuple(warnings))


def reading_from_xyz(x: float, y: float, z: float, warnings: Iterable[str] = ()) -> Reading:
    total = x + y + z
    return reading(y, (x / total, y / total) if total > 0 else (0, 0), warnings)


def confirmed(first: str, again: str) -> str:
    """These protocols have no checksum, so a result is fetched twice: one wrong digit would look right."""
    if first != again:
        raise DeviceError(f"one result came as {first!a} and then as {again!a}: check the cable")
    return first
