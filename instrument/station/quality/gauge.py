"""Gauge repeatability and reproducibility, by crossed analysis of variance."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtrc

from drivers.errors import InputError
from instrument.measurements.verdict import Verdict

POOL_ABOVE_P = 0.25
"""A part-by-operator interaction less significant than this is counted as repeatability."""


@dataclass(frozen=True)
class Gauge:
    """The spreads are standard deviations, in the unit of the readings."""

    parts: int
    operators: int
    trials: int
    repeatability: float
    reproducibility: float
    grr: float
    part_variation: float
    total_variation: float
    grr_percent: float
    tolerance_percent: float | None
    ndc: int
    interaction_p: float | None
    interaction_pooled: bool

    @property
    def verdict(self) -> Verdict:
        """By the customary bands: under 10 % is good, and over 30 % is not."""
        worst = max(self.grr_percent, self.tolerance_percent or 0)
        return "pass" if worst < 10 else "marginal" if worst <= 30 else "fail"

    def as_json(self) -> dict[str, Any]:
        return {"verdict": self.verdict, **asdict(self)}

    def summary(self) -> str:
        spreads = {
            "Repeatability": self.repeatability,
            "Reproducibility": self.reproducibility,
            "Gauge R&R": self.grr,
            "Part to part": self.part_variation,
            "Total": self.total_variation,
        }
        share = "" if self.tolerance_percent is None else f", {self.tolerance_percent:.1f} % of the tolerance"
        return "\n".join(
            [
                f"{self.verdict.upper()}: gauge R&R is {self.grr_percent:.1f} % of all variation{share}",
                f"Parts {self.parts}, operators {self.operators}, trials {self.trials}; "
                f"distinct categories {self.ndc}",
                f"{'':16}{'std dev':>10}{'% of total':>12}",
                *(
                    f"{name:16}{spread:10.4g}{100 * spread / self.total_variation:12.1f}"
                    for name, spread in spreads.items()
                ),
            ]
        )


def check_tolerance(tolerance: float | None) -> None:
    if tolerance is not None and not 0 < tolerance < math.inf:
        raise InputError(f"the tolerance must be above zero, got {tolerance}")


def gauge_rr(readings: ArrayLike, tolerance: float | None = None) -> Gauge:
    """From readings shaped (parts, operators, trials). `tolerance` is the width of the specification."""
    values = np.asarray(readings, float)
    parts, operators, trials = values.shape
    if parts < 2 or trials < 2:
        raise InputError(f"a gauge study needs at least 2 parts and 2 trials, got {parts} and {trials}")
    if not (abs(values) < 1e100).all():
        raise InputError("a gauge study needs a finite number for every reading")
    check_tolerance(tolerance)
    if not np.ptp(values, axis=2).any():
        raise InputError(
            "every repeat gave exactly the same reading, so repeatability cannot be told: record more digits"
        )

    values = values - values.mean()
    cell = values.mean(axis=2)
    part, operator = cell.mean(axis=1), cell.mean(axis=0)
    ms_part = operators * trials * float(part.var(ddof=1))
    ss_error, df_error = float(((values - cell[..., None]) ** 2).sum()), parts * operators * (trials - 1)
    ss_both = trials * float(((cell - part[:, None] - operator) ** 2).sum())
    df_both = (parts - 1) * (operators - 1)

    p = float(fdtrc(df_both, df_error, ss_both / df_both / (ss_error / df_error))) if df_both else None
    pooled = p is None or p > POOL_ABOVE_P
    if pooled:
        ms_error = ms_both = (ss_error + ss_both) / (df_error + df_both)
    else:
        ms_error, ms_both = ss_error / df_error, ss_both / df_both
    ms_operator = parts * trials * float(operator.var(ddof=1)) if operators > 1 else 0.0

    reproducibility = max(ms_operator - ms_both, 0) / (parts * trials) + max(ms_both - ms_error, 0) / trials
    grr = math.sqrt(ms_error + reproducibility)
    part_variation = math.sqrt(max(ms_part - ms_both, 0) / (operators * trials))
    total = math.hypot(grr, part_variation)
    return Gauge(
        parts=parts,
        operators=operators,
        trials=trials,
        repeatability=math.sqrt(ms_error),
        reproducibility=math.sqrt(reproducibility),
        grr=grr,
        part_variation=part_variation,
        total_variation=total,
        grr_percent=100 * grr / total,
        tolerance_percent=None if tolerance is None else 600 * grr / tolerance,
        ndc=math.floor(1.41 * part_variation / grr),
        interaction_p=p,
        interaction_pooled=pooled,
    )
