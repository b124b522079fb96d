"""A panel's tone curve: luminance against drive level."""

from collections.abc import Callable
from functools import lru_cache
from typing import Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator

from drivers.errors import InputError, suggestion
from drivers.srgb import srgb_to_linear

Doubles = NDArray[np.float64]
ToneKind = Literal["power", "srgb", "table"]

# Errors count as a share of the reading plus this share of white, so noise near black cannot steer a fit.
_FLOOR = 0.01
_OUTLIER = 0.03  # A reading further than this from the curve pulls on it less and less.
_GAMMA_RANGE = 0.2, 8.0
"""Far beyond any display's 1.8 to 2.8. A fit that ends at either limit has failed."""
_LEAST_RISE, _LEAST_RATIO = 0.5, 1.2
"""A ramp must rise by this share of its range, and by this factor. Less is drift or shuffled rows."""


class ToneCurve(BaseModel):
    """Luminance in cd/m² for drive levels from 0 to 1."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    kind: ToneKind
    gamma: float = Field(gt=0)
    """Of the best power law from black to white, whatever the kind."""
    white_cd_m2: float = Field(gt=0)
    black_cd_m2: float = Field(ge=0)
    levels: tuple[float, ...] = ()
    """The table, from 0 to 1. The other kinds have none."""
    table_cd_m2: tuple[float, ...] = ()

    @model_validator(mode="after")
    def _table_is_monotone(self) -> Self:
        if self.kind == "table" and not (
            len(self.levels) == len(self.table_cd_m2) >= 2
            and (self.levels[0], self.levels[-1]) == (0, 1)
            and np.diff(self.levels).min() > 0
            and np.diff(self.table_cd_m2).min() >= 0
        ):
            raise ValueError(
                "a tone table needs levels that rise from 0 to 1, and luminances that never fall"
            )
        return self

    def luminance(self, level: ArrayLike) -> Doubles:
        drive = _checked_levels(level)
        if self.kind == "table":
            curve = _through(self.levels, self.gamma, self.table_cd_m2)
            return np.maximum(np.asarray(curve(drive**self.gamma), np.float64), self.black_cd_m2)
        share = srgb_to_linear(drive) if self.kind == "srgb" else drive**self.gamma
        return self.black_cd_m2 + (self.white_cd_m2 - self.black_cd_m2) * share

    def errors(self, levels: ArrayLike, luminance: ArrayLike) -> Doubles:
        """How far readings lie above the curve, as a share of the curve plus 1 % of white."""
        curve = self.luminance(levels)
        return (np.asarray(luminance, np.float64) - curve) / (curve + _FLOOR * self.white_cd_m2)


@lru_cache(maxsize=4)
def _through(
    levels: tuple[float, ...], gamma: float, table: tuple[float, ...]
) -> Callable[[Doubles], Doubles]:
    from scipy.interpolate import PchipInterpolator

    # Against level ** gamma the curve is nearly straight, so a few readings are enough.
    curve: Callable[[Doubles], Doubles] = PchipInterpolator(np.power(levels, gamma), table)
    return curve


def fit_tone(levels: ArrayLike, luminance: ArrayLike, kind: ToneKind = "table") -> ToneCurve:
    """Fit readings in any order, with repeats and noise. Levels are from 0 to 1.

    "power" is a power law on top of a black level, "srgb" is that standard's curve on top of one, and "table"
    is the closest curve that never falls. Black and white are as read; where not read, they are extrapolated.
    """
    from scipy.optimize import isotonic_regression

    if kind not in get_args(ToneKind):
        raise InputError(f"unknown kind of tone curve {kind!r}: {suggestion(kind, get_args(ToneKind))}")
    drive, medians, counts = _by_level(levels, luminance)
    rising = np.maximum(isotonic_regression(medians, weights=counts).x, 0)
    if rising[-1] - rising[0] <= _LEAST_RISE * np.ptp(medians) or rising[-1] <= _LEAST_RATIO * rising[0]:
        raise InputError(
            "the luminance does not rise with the level: check that the levels are in the right order, "
            "that the meter is on the panel and that the patterns were shown"
        )
    black, white, gamma = _fit(drive, medians, rising, np.power)
    if kind == "srgb":
        black, white, _ = _fit(drive, medians, rising, lambda level, _: srgb_to_linear(level))
    if kind != "table":
        return ToneCurve(kind=kind, gamma=gamma, white_cd_m2=white, black_cd_m2=black)
    table = {0.0: black, **dict(zip(drive.tolist(), rising.tolist(), strict=True)), 1.0: white}
    return ToneCurve(
        kind=kind,
        gamma=gamma,
        white_cd_m2=white,
        black_cd_m2=black,
        levels=tuple(table),
        table_cd_m2=tuple(table.values()),
    )


def _checked_levels(levels: ArrayLike) -> Doubles:
    drive = np.asarray(levels, np.float64)
    if not np.all((drive >= 0) & (drive <= 1)):
        raise InputError(
            f"drive levels must be from 0 to 1, got {drive.min():g} to {drive.max():g}: scale them to that"
        )
    return drive


def _by_level(levels: ArrayLike, luminance: ArrayLike) -> tuple[Doubles, Doubles, NDArray[np.intp]]:
    """Each distinct level in rising order, the median of its readings, and their number."""
    drive, readings = _checked_levels(levels), np.asarray(luminance, np.float64)
    if drive.ndim != 1 or drive.shape != readings.shape:
        raise InputError(
            f"a tone curve needs one reading a level, got shapes {drive.shape} and {readings.shape}"
        )
    if not np.isfinite(readings).all():
        raise InputError("a luminance reading is not a finite number: leave it out or take it again")
    # Levels that differ by float32 rounding are the same level.
    drive = drive.round(6)
    distinct, counts = np.unique(drive, return_counts=True)
    if len(distinct) < 3:
        raise InputError(f"a tone curve needs readings at 3 or more different levels, got {len(distinct)}")
    ordered, starts = readings[np.lexsort((readings, drive))], np.cumsum(counts) - counts
    return distinct, (ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2, counts


def _fit(
    drive: Doubles, readings: Doubles, rising: Doubles, shape: Callable[[Doubles, float], Doubles]
) -> tuple[float, float, float]:
    """Black, white and gamma. An end that was read is held."""
    from scipy.optimize import least_squares

    top = rising[-1]
    target = np.log(np.maximum(readings / top, 0) + _FLOOR)

    def unpack(trial: Doubles) -> tuple[float, float, float]:
        black = rising[0] if drive[0] == 0 else min(trial[0] * top, rising[0])
        return float(black), float(top if drive[-1] == 1 else max(trial[1], 1) * top), float(trial[2])

    def misfit(trial: Doubles) -> Doubles:
        black, white, gamma = unpack(trial)
        return np.asarray(np.log((black + (white - black) * shape(drive, gamma)) / top + _FLOOR) - target)

    start = np.array([rising[0] / top / 2, 1.001 * drive[-1] ** -2.2, 2.2])
    bounds = (0, 1, _GAMMA_RANGE[0]), (1, np.inf, _GAMMA_RANGE[1])
    for loss in ("soft_l1", "cauchy"):
        start = least_squares(
            misfit, start, bounds=bounds, loss=loss, f_scale=_OUTLIER, x_scale=(0.01, 1, 1)
        ).x
    if not _GAMMA_RANGE[0] * 1.01 < start[2] < _GAMMA_RANGE[1] * 0.99:
        raise InputError(
            f"the readings fit no gamma from {_GAMMA_RANGE[0]:g} to {_GAMMA_RANGE[1]:g}: check the levels"
        )
    return unpack(start)
