"""A verdict and its grounds, as `measure --recipe` prints them and a station's record holds them."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from instrument.measurements.verdict import Verdict

Fault = Literal[
    "request",
    "busy",
    "device",
    "no_panel",
    "calibration",
    "untrusted",
    "recipe",
    "golden",
    "storage",
    "internal",
    "retest",
    "account",
    "aborted",
]


class Fields(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Check(Fields):
    """One value beside its limit. `low` to `high` is the value's 95 % interval."""

    name: str
    measurement: str
    pattern: str
    zone: str | None = None
    kind: str | None = None
    grade: str | None = None
    """Set when the limit decides a grade and not the verdict."""
    value: float | None = None
    low: float | None = None
    high: float | None = None
    min: float | None = None
    max: float | None = None
    verdict: Verdict
    error: str | None = None

    def sentence(self) -> str:
        name = f"grade {self.grade}: {self.name}" if self.grade else self.name
        if self.value is None:
            return f"{name}: {self.error}"
        interval = "" if self.low == self.high else f" ({self.low:.4g} to {self.high:.4g})"
        bounds = [f"{end} {at:.4g}" for end, at in (("min", self.min), ("max", self.max)) if at is not None]
        return ", ".join([f"{name} is {self.value:.4g}{interval}", *bounds])


class PatternResult(Fields):
    name: str
    level: tuple[int, int, int]
    jnd: float
    luminance_cd_m2: float
    noise_floor_jnd: float | None = None
    """What a flawless panel would have read with the same light."""


class FoundDefect(Fields):
    pattern: str
    kind: str
    jnd: float
    x_mm: float | None
    y_mm: float | None
    area_mm2: float | None
    contrast_percent: float
    box_percent: tuple[float, float, float, float]


class Outcome(Fields):
    """A verdict and its grounds."""

    verdict: Verdict
    grade: str | None = None
    decided_by: tuple[str, ...] = ()
    error: str | None = None
    fault: Fault | None = None
    jnd: float | None = None
    """Of the worst pattern."""
    distance_mm: float | None = None
    checks: tuple[Check, ...] = ()
    earlier_checks: tuple[tuple[Check, ...], ...] = ()
    """Of each marginal measurement that was repeated."""
    patterns: tuple[PatternResult, ...] = ()
    defects: tuple[FoundDefect, ...] = ()
    warnings: tuple[str, ...] = ()
