"""Control charts of the mean and the standard deviation, and process capability."""

import math
from collections.abc import Mapping
from datetime import datetime
from functools import reduce

from pydantic import BaseModel

from instrument.station.storage.tallies import Sums, time_of

SIGMAS = 3
"""Shewhart's limits. Capability is defined on the same three standard deviations."""
LEAST_FOR_CAPABILITY = 30
"""Values. At this number, the 95 % interval of a Cpk is already about a quarter of it either way."""


class Banded(BaseModel):
    """A value and its control limits."""

    value: float
    low: float | None = None
    high: float | None = None


class Subgroup(BaseModel):
    time_utc: datetime
    count: int
    mean: Banded
    deviation: Banded | None
    out_of_control: bool


class Capability(BaseModel):
    count: int
    mean: float
    deviation: float | None
    deviation_within: float | None
    """Pooled over the subgroups."""
    cpk: float | None
    ppk: float | None


def capability(subgroups: Mapping[int, Sums], least: float | None, most: float | None) -> Capability:
    whole = reduce(lambda sums, more: sums.plus(*more), subgroups.values())
    freedom = whole.number - len(subgroups)
    scatter = sum(sums.scatter for sums in subgroups.values())
    within = math.sqrt(scatter / freedom) / _c4(freedom + 1) if freedom else None
    room = min(
        math.inf if least is None else whole.mean - least, math.inf if most is None else most - whole.mean
    )

    def index(deviation: float | None, values: int) -> float | None:
        known = values >= LEAST_FOR_CAPABILITY and math.isfinite(room)
        return room / (SIGMAS * deviation) if deviation and known else None

    return Capability(
        count=whole.number,
        mean=whole.mean,
        deviation=whole.deviation,
        deviation_within=within,
        cpk=index(within, freedom + 1),
        ppk=index(whole.deviation, whole.number),
    )


def control_chart(subgroups: Mapping[int, Sums], process: Capability) -> list[Subgroup]:
    """`subgroups` are by their first hour. Each has limits for its own size."""
    chart, sigma = [], process.deviation_within
    for hour, sums in sorted(subgroups.items()):
        mean = Banded(value=sums.mean)
        spread = None if sums.deviation is None else Banded(value=sums.deviation)
        if sigma:
            reach = SIGMAS * sigma / math.sqrt(sums.number)
            mean.low, mean.high = process.mean - reach, process.mean + reach
        if sigma and spread:
            c4 = _c4(sums.number)
            reach = SIGMAS * sigma * math.sqrt(1 - c4**2)
            spread.low, spread.high = max(c4 * sigma - reach, 0), c4 * sigma + reach
        out = _outside(mean) or _outside(spread)
        chart.append(
            Subgroup(
                time_utc=time_of(hour), count=sums.number, mean=mean, deviation=spread, out_of_control=out
            )
        )
    return chart


def _outside(point: Banded | None) -> bool:
    if point is None or point.low is None or point.high is None:
        return False
    return not point.low <= point.value <= point.high


def _c4(count: int) -> float:
    """The mean of a normal sample's standard deviation, over the true one."""
    if count > 1000:  # The difference of two large logarithms would lose its digits.
        return 4 * (count - 1) / (4 * count - 3)
    return math.sqrt(2 / (count - 1)) * math.exp(math.lgamma(count / 2) - math.lgamma((count - 1) / 2))
