"""Judging a value against a limit."""

import math
from collections.abc import Iterable
from typing import Literal

from drivers.errors import InputError

Verdict = Literal["pass", "fail", "marginal", "error"]


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    return min(verdicts, key=("error", "fail", "marginal", "pass").index)


def worst_given(verdicts: Iterable[Verdict | None]) -> Verdict | None:
    """The worst of those that there are."""
    given = [verdict for verdict in verdicts if verdict]
    return worst(given) if given else None


def judge(value: float, limit: float, uncertainty: float = 0.0) -> Verdict:
    """Compare with an upper limit, with the 95 % `uncertainty` as a guard band on both sides."""
    if not math.isfinite(limit):
        raise InputError(f"a limit must be a finite number, got {limit}")
    if not (math.isfinite(value) and math.isfinite(uncertainty)):
        return "error"
    if value <= limit - uncertainty:
        return "pass"
    return "fail" if value > limit + uncertainty else "marginal"
