"""How much noise each limit can bear, and whether more light could still change what it says.

A limit that little light leaves in any doubt goes on to full precision, and is judged on those frames alone.
So only the early decisions can add wrong verdicts, and they need a far wider margin than a verdict does.
"""

import math
from dataclasses import replace

from instrument.inspection.outcome import Check
from instrument.inspection.quantities import MeasuredPattern
from instrument.inspection.recipe import Limit
from instrument.measurements.acquisition import NOISE_SCATTER, Acquisition
from instrument.measurements.defects.listing import VISIBLE_JND
from instrument.measurements.report import Report
from instrument.measurements.verdict import Doubt, Interval

_JNDS = ("jnd", "broad_jnd", "worst_jnd", "extended_jnd")
_MEANS = ("luminance_cd_m2", "chromaticity_x", "chromaticity_y", "uniformity_percent", "contrast_ratio")
_JND_SHARE = 0.5
"""Of a limit: the noise floor to start with. A flawless panel's whole interval is then well inside."""
_DEFECT_SHARE = 0.3
"""Of the faintest defect that counts. Noise of this floor adds under 5 % to it."""
_PLAN_SLACK = 1.3
"""The noise that is measured may be this many times what was planned."""
_MORE_SIGMAS = 2.0
"""Of the noise's scatter, beyond the 95 % interval. Chance goes so far once in 25,000 looks."""
_FLOOR_ERROR = 1.25
"""A flawless panel reads up to this many times the noise floor, which is an estimate."""
_LEAST_FAIL_FLOORS, _LEAST_EXTENDED_FLOORS = 3, 10
"""A reading that fails early is this many floors. The extended observer also sees the noise of colour."""
_SIZE_MARGIN = 1.5
"""Noise moves a defect's outline, so its size fails early only at this multiple of the limit."""


def bearable_floor_jnd(limit: Limit) -> float:
    """The noise floor at which this limit may be decided. Zero if it needs full precision."""
    if limit.measurement in _MEANS:
        return math.inf
    if limit.min or limit.max is None:
        return 0.0  # Noise could lift a value over its min.
    if limit.measurement in _JNDS:
        return _JND_SHARE * limit.max
    if limit.measurement.startswith("defect_"):
        return _DEFECT_SHARE * _faintest_jnd(limit)
    return 0.0


def reads_a_mean(limit: Limit) -> bool:
    """Flicker that goes unnoticed only adds to a JND, but it can move these either way."""
    return limit.measurement in _MEANS


def light_doubts(limit: Limit, taken: Acquisition) -> list[Doubt]:
    """Whether a capture that was cut short for other limits has too little light for this one."""
    bearable_jnd = _PLAN_SLACK * bearable_floor_jnd(limit)
    # The interval of a JND tells by itself whether it is under a max.
    if (
        not taken.is_brief
        or taken.noise_floor_jnd <= bearable_jnd
        or (bearable_jnd and limit.measurement in _JNDS)
    ):
        return []
    message = (
        f"the capture has too little light for a limit on {limit.measurement}, as noise alone reads "
        f"{taken.noise_floor_jnd:.2g} JND: measure the panel with this recipe"
    )
    return [Doubt("signal", message)]


def edge_doubts(limit: Limit, field: MeasuredPattern) -> list[Doubt]:
    """Whether a capture that was cut short may underrate a fault at the edge."""
    if reads_a_mean(limit) or not field.edge_needs_light:
        return []
    message = (
        "the capture has too little light to judge a mark at the edge: measure the panel with this recipe"
    )
    return [Doubt("signal", message)]


def is_decided(limit: Limit, check: Check, report: Report, taken: Acquisition) -> bool:
    """Whether full precision would say the same. `taken` is one of the captures that the check reads."""
    if not taken.is_brief:
        return True
    if check.verdict == "error" or check.value is None or check.low is None or check.high is None:
        return False
    found = Interval(check.value, check.low, check.high)
    if limit.measurement in _MEANS:
        return _of_a_mean(limit, found)
    if limit.max is None or light_doubts(limit, taken):
        return False
    if limit.measurement in _JNDS:
        return _of_a_jnd(limit, limit.max, found, report, taken)
    floor_jnd, faintest_jnd = taken.noise_floor_jnd, _faintest_jnd(limit)
    if check.verdict == "pass":
        # Nothing is near to being counted, whether it is listed or not.
        return report.worst_jnd + taken.jnd_uncertainty(report.worst_jnd) < faintest_jnd
    plain = all(defect.jnd > faintest_jnd + _LEAST_FAIL_FLOORS * floor_jnd for defect in report.defects)
    return check.verdict == "fail" and plain and found.low > _SIZE_MARGIN * limit.max


def _faintest_jnd(limit: Limit) -> float:
    return limit.from_jnd or VISIBLE_JND


def _of_a_mean(limit: Limit, found: Interval) -> bool:
    """Twice the interval must lie on one side of each limit."""
    low, high = 2 * found.low - found.value, 2 * found.high - found.value
    return not any(low <= end <= high for end in (limit.min, limit.max) if end is not None)


def _of_a_jnd(limit: Limit, most: float, found: Interval, report: Report, taken: Acquisition) -> bool:
    floor_jnd = taken.noise_floor_jnd
    margin = _MORE_SIGMAS * NOISE_SCATTER * floor_jnd
    if found.high + margin <= most:
        return True
    extended = limit.measurement in ("extended_jnd", "worst_jnd") and report.extended_jnd is not None
    if found.value < floor_jnd * (_LEAST_EXTENDED_FLOORS if extended else _LEAST_FAIL_FLOORS):
        return False
    least_reading = math.sqrt(found.value**2 - (_FLOOR_ERROR * floor_jnd) ** 2) - 2 * margin
    if (
        least_reading + replace(taken, noise_floor_jnd=0.0).jnd_uncertainty(least_reading) - 2 * margin
        <= most
    ):
        return False
    if min(least_reading, found.low - margin) > most:
        return True
    # It cannot pass. If room light alone could read so much, no light will make it fail either.
    return found.high > most and (found.value + 2 * margin) ** 2 - taken.stray_jnd**2 < most**2
