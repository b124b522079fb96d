"""The one place where values, intervals, limits and doubts become a verdict."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from drivers.errors import InputError

Verdict = Literal["pass", "fail", "marginal", "error"]

NOTABLE_JND = 0.5
"""A doubt that could hide less is not recorded: it is half of what anyone can see."""


class Interval(NamedTuple):
    """A value and the ends of its 95 % interval."""

    value: float
    low: float
    high: float

    @classmethod
    def around(cls, value: float, uncertainty: float = 0.0) -> "Interval":
        return cls(value, value - uncertainty, value + uncertainty)


@dataclass(frozen=True)
class Doubt:
    """Something that was masked, filled in, divided out, assumed or skipped, and so could hide a flaw."""

    cause: str
    """One word, such as "moire" or "saturation"."""
    message: str
    """What happened, and the way out."""
    hides_jnd: float | None = None
    """The most visible flaw that it could hide. None when there is no bound."""


class Judgement(NamedTuple):
    verdict: Verdict
    reason: str | None = None
    """Why the verdict is "error"."""


def judge(
    interval: Interval,
    *,
    least: float | None = None,
    most: float | None = None,
    doubts: Iterable[Doubt] = (),
    room_jnd: float | None = None,
) -> Judgement:
    """Pass when all of the interval is within the limits and no doubt could hide a flaw beyond them.

    A fail stands in spite of any doubt. `room_jnd` is the most visible flaw that may stay hidden: by
    default `most`, which suits a limit in JND.
    """
    limits = [limit for limit in (least, most) if limit is not None]
    if not all(map(math.isfinite, limits)):
        raise InputError(f"a limit must be a finite number, got {' and '.join(map(str, limits))}")
    if not all(map(math.isfinite, interval)):
        return Judgement("error", "its value or its uncertainty is not a number")
    least, most = -math.inf if least is None else least, math.inf if most is None else most
    if interval.low > most or interval.high < least:
        return Judgement("fail")
    room_jnd = most if room_jnd is None else room_jnd
    for doubt in doubts:
        if doubt.hides_jnd is None or doubt.hides_jnd > room_jnd:
            return Judgement("error", doubt.message)
    return Judgement("pass" if least <= interval.low and interval.high <= most else "marginal")


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    return min(verdicts, key=("error", "fail", "marginal", "pass").index)


def worst_given(verdicts: Iterable[Verdict | None]) -> Verdict | None:
    """The worst of those that there are."""
    given = [verdict for verdict in verdicts if verdict]
    return worst(given) if given else None
