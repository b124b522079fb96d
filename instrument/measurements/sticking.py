"""Image sticking: a ghost's contrast in one image, and its decay over a series."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

from instrument.measurements.verdict import Doubt

Array = NDArray[Any]

_INTERIOR = 0.6
"""Of a cell's width and height. The rest is too near its neighbours."""
SIGNIFICANT = 5.0
"""Standard errors. A contrast under this many may be noise."""
_MOST_DECAY_ERROR = 0.1
"""Relative standard error, beyond which no decay time is given."""
_MOST_MISFIT = 0.03
"""RMS, over the first contrast. Two decays whose times differ fivefold leave more."""


@dataclass(frozen=True)
class GhostSample:
    time_s: float
    """Since the return to grey."""
    contrast_percent: float
    """Positive where the cells that were white are now the brighter."""
    jnd: float


@dataclass(frozen=True, eq=False)
class Sticking:
    """A ghost, followed from the end of the stress.

    Attributes:
        contrast_percent: Of the first sample.
        jnd: The highest of the samples.
        decay_s: The time in which the contrast falls to 1/e. None if the samples do not tell it.
        invisible_after_s: From when the ghost is under `visible_jnd`. None if it outlasted the watch.
        samples: Each has `time_s`, `contrast_percent` and `jnd`.
        noise_floor_jnd: What a panel without a ghost reads.
        ghost: The first image over the one before the stress, as (H, W).
        warnings: Sentences for a person.
    """

    samples: tuple[GhostSample, ...]
    decay_s: float | None
    decay_uncertainty_s: float | None
    level: int
    stress_s: float
    distance_mm: float
    visible_jnd: float
    noise_floor_jnd: float
    ghost: Array
    calibration_id: str
    assumptions: tuple[str, ...]
    doubts: tuple[Doubt, ...]

    @property
    def contrast_percent(self) -> float:
        return self.samples[0].contrast_percent

    @property
    def jnd(self) -> float:
        return max(sample.jnd for sample in self.samples)

    @property
    def invisible_after_s(self) -> float | None:
        visible = [i for i, sample in enumerate(self.samples) if sample.jnd >= self.visible_jnd]
        if not visible:
            return self.samples[0].time_s
        if visible[-1] == len(self.samples) - 1:
            return None
        before, after = self.samples[visible[-1] : visible[-1] + 2]
        share = math.log(before.jnd / self.visible_jnd) / math.log(before.jnd / max(after.jnd, 1e-9))
        return before.time_s + share * (after.time_s - before.time_s)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(doubt.message for doubt in self.doubts)


def cell_contrast(ratio: Array, lit: Array, cells: int) -> tuple[float, float]:
    """2 (white - black) / (white + black) of a checkerboard's cells, and its standard error, in percent."""
    down, across = ((np.arange(n) + 0.5) * cells / n for n in ratio.shape)
    inside = (
        lit & (np.abs(down % 1 - 0.5) < _INTERIOR / 2)[:, None] & (np.abs(across % 1 - 0.5) < _INTERIOR / 2)
    )
    was_white = (down.astype(int)[:, None] + across.astype(int)) % 2 == 0
    parts = ratio[inside & was_white], ratio[inside & ~was_white]
    white, black = (float(part.mean(dtype=float)) for part in parts)
    error = math.sqrt(sum(float(part.var()) / part.size for part in parts))
    return 200 * (white - black) / (white + black), 200 * error / (white + black)


def fit_decay(samples: Sequence[GhostSample], error: float) -> tuple[float | None, float | None, list[Doubt]]:
    """The decay time and its 95 % uncertainty, in seconds. `error` is that of one contrast."""
    time_s, contrast = np.array([(sample.time_s, sample.contrast_percent) for sample in samples]).T
    if abs(contrast[0]) < SIGNIFICANT * error:
        return None, None, []
    way_out = "watch for longer, or at a shorter interval"
    unknown = None, None, [Doubt("decay", f"the samples do not tell the ghost's decay time: {way_out}", 0.0)]
    if len(samples) < 4:
        return unknown
    time_s = time_s - time_s[0]

    def curve(log_s: float) -> Array:
        shape = np.exp(-time_s / math.exp(log_s))
        return np.asarray(shape * (shape @ contrast) / (shape @ shape))

    bounds = math.log(time_s[1] / 20), math.log(100 * time_s[-1])
    log_s = float(minimize_scalar(lambda x: np.sum((contrast - curve(x)) ** 2), bounds=bounds).x)
    decay_s, fitted = math.exp(log_s), curve(log_s)
    misfit = math.sqrt(np.sum((contrast - fitted) ** 2) / (len(samples) - 2))
    slopes = np.column_stack([fitted, fitted * time_s / decay_s])
    relative = max(misfit, error) * math.sqrt(np.linalg.pinv(slopes.T @ slopes, rcond=0)[1, 1])
    doubts = []
    if misfit > max(_MOST_MISFIT * abs(contrast[0]), SIGNIFICANT * error):
        message = "the ghost does not fade as one exponential: use its curve, and not one decay time"
        doubts.append(Doubt("decay", message, 0.0))
    if not 0 < relative < _MOST_DECAY_ERROR:
        return (None, None, doubts) if doubts else unknown
    return decay_s, 1.96 * relative * decay_s, doubts
