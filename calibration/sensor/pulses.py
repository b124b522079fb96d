"""The rate of a panel's pulsed dimming, found with the camera alone.

An exposure of whole periods gathers the same light whenever it starts, and any other exposure does not. So
frames scatter about a smooth curve of exposure, and the scatter vanishes at each whole period. This needs no
clock, no linear sensor and no particular waveform or shutter.
"""

from dataclasses import dataclass, replace

import numpy as np

from calibration.sensor.frame import Exposed
from calibration.sensor.mosaic import Array
from calibration.sensor.shutter import ExposureSteps, Shutter

_STRIPS, _STRIP_ROWS = 12, 4
"""A rolling shutter sees another phase in each strip. They are thin, so that no pulse is smeared."""
_LEAST_RIPPLE, _ROW_NOISE_DN = 5e-4, 0.25
"""Less change between frames is harmless, or the sensor's: half of the bands that a capture may have."""
_LONGEST_S = 0.15
"""Exposures of 0.35 to 0.8 of this span two periods of 30 Hz."""
_MOST_PERIODS = 1200
"""In the longest exposure. Beyond it, pulses change a frame by less than its noise."""
_FIRST_FRAMES, _ROUND_FRAMES, _FEWEST_ROUNDS, _MOST_ROUNDS = 48, 10, 9, 16
_FLOORS = (3e-2, 3e-3, 3e-4, 3e-5, 3e-6)
"""The variance that is left at whole periods, as a share of the largest. Each is tried."""
_CONVINCING = 25.0
"""Log likelihood over steady light. The best of all rates reaches about 10 on noise alone."""
_FINEST_STEP_S, _ON_STEPS = 4e-6, 0.9
"""Finer exposure steps do no harm. Exposures that lie on steps have a coherence near 1."""
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Strips:
    """Thin strips of rows across the lit part of the view."""

    plane: int
    rows: Array

    @classmethod
    def across(cls, frame: Exposed, plane: int) -> "Strips":
        counts = frame.counts[plane]
        profile = counts[:, :: max(1, counts.shape[1] // 200)].mean(axis=1)
        lit = np.flatnonzero(profile >= (profile.min() + profile.max()) / 2)
        middles = lit[np.linspace(0.1 * len(lit), 0.9 * len(lit), _STRIPS).astype(int)]
        return cls(plane, np.minimum(middles[:, None] + np.arange(_STRIP_ROWS), len(counts) - 1))

    def halves(self, frame: Exposed) -> Array:
        """Mean counts as (2, strip), of even and of odd columns. Only noise makes them change apart."""
        counts = frame.counts[self.plane][self.rows]
        return np.array([counts[..., first::2].mean(axis=(1, 2)) for first in (0, 1)])


def is_pulsed(shutter: Shutter, strips: Strips, exposure_s: float) -> bool:
    """Whether frames of about this exposure differ by more than noise and a slow drift."""
    shutter = replace(shutter, flicker_hz=None)
    # No rate fits a whole number of times into all three.
    for share in (1.0, 0.787, _GOLDEN):
        halves = np.array([strips.halves(shutter.grab(share * exposure_s)) for _ in range(4)])
        even, odd = np.diff(halves, 2, axis=0).transpose(1, 0, 2) / 6**0.5
        change, noise = (float(np.sqrt(np.mean(part**2))) / 2 for part in (even + odd, even - odd))
        if change > 2 * noise + max(_LEAST_RIPPLE * halves.mean(), _ROW_NOISE_DN):
            return True
    return False


def find_rate(shutter: Shutter, strips: Strips, full_s: float) -> tuple[float, ExposureSteps | None] | None:
    """The rate in Hz and the camera's exposure steps, or None if the light has no steady rate.

    `full_s` is an exposure that suits the steady grey on the panel.
    """
    shutter = replace(shutter, flicker_hz=None)
    low_s, high_s = (share * min(full_s, _LONGEST_S) for share in (0.35, 0.8))
    # Seeded, so that a recording replays. The random order also keeps frames out of step with the pulses.
    rng = np.random.default_rng(0)
    asked: list[float] = []
    used: list[float] = []
    counts: list[Array] = []
    steps = None
    rates = np.arange(1.5, _MOST_PERIODS, 0.03) / high_s
    requests = rng.uniform(low_s, high_s, _FIRST_FRAMES)
    for done in range(_MOST_ROUNDS + 1):
        for request in requests:
            frame = shutter.grab(float(request))
            asked.append(shutter.allowed(float(request)))
            used.append(frame.exposure_s)
            counts.append(strips.halves(frame).mean(axis=0))
        if len(set(used)) < _FIRST_FRAMES / 2:
            return None  # The camera's exposures are too coarse to tell.
        if not done and (steps := _steps(np.array(asked), np.array(used))):
            # On a grid of exposures, faster rates look just like slower ones.
            rates = rates[rates <= max(0.5 / steps.step_s, rates[0])]
        series = _Series(np.array(used), np.array(counts))
        # Slow rates are as common as fast ones, of which there are many more to try.
        scores = series.likelihood(rates, _FLOORS[0]) - np.log(rates)
        rates = rates[np.argsort(-scores)[: max(len(rates) // 3, 600)]]
        rival = rates[np.argmax(np.abs(rates - rates[0]) * high_s > 0.5)]
        gain, rate, floor = max(series.refined(float(start)) for start in (rates[0], rival))
        if gain > _CONVINCING and done >= _FEWEST_ROUNDS:
            return rate, steps
        # Frames near the whole periods of the best rate either sharpen it or rule it out.
        periods = np.ceil(rng.uniform(low_s, high_s, _ROUND_FRAMES) * rate - 0.5).clip(1)
        requests = (periods + rng.uniform(-0.5, 0.5, _ROUND_FRAMES) * floor**0.5) / rate
        requests[:2] = rng.uniform(low_s, high_s, 2)
    return None


class _Series:
    """Frames at many exposures: `counts` is (frame, strip), in the order taken."""

    def __init__(self, exposures_s: Array, counts: Array) -> None:
        self.exposures_s = exposures_s
        size, order = exposures_s / exposures_s.max(), np.linspace(-1, 1, len(counts))
        # The sensor's curve, and a slow drift of the panel.
        terms = [size**n for n in range(4)] + [size * order**n for n in (1, 2, 3)]
        self.basis = np.linalg.qr(np.column_stack(terms))[0]
        self.scatter = counts - self.basis @ (self.basis.T @ counts)

    def likelihood(self, rates: Array, floor: float) -> Array:
        """For each rate, the restricted log likelihood of a strip over that of steady light."""
        basis, scatter = self.basis, self.scatter
        frames, terms = basis.shape
        weights = 1 / (np.sin(np.pi * np.outer(rates, self.exposures_s)) ** 2 + floor)
        normal, moments = (
            (weights @ (basis[:, :, None] * other[:, None]).reshape(frames, -1)).reshape(
                len(rates), terms, -1
            )
            for other in (basis, scatter)
        )
        explained = (moments * np.linalg.solve(normal, moments)).sum(axis=(1, 2))
        left = np.maximum(weights @ (scatter**2).sum(axis=1) - explained, 1e-12)
        fit = (frames - terms) * np.log(left / max(float((scatter**2).sum()), 1e-12))
        return np.asarray((np.log(weights).sum(axis=1) - np.linalg.slogdet(normal)[1] - fit) / 2)

    def refined(self, rate: float) -> tuple[float, float, float]:
        """The best likelihood near a rate, with its rate and floor."""
        tried = []
        for floor in _FLOORS:
            near = rate + np.linspace(-3, 3, 61) * floor**0.5 / self.exposures_s.max()
            scores = self.likelihood(near, floor)
            rate = float(near[scores.argmax()])
            tried.append((float(scores.max()), rate, floor))
        return max(tried)


def _steps(asked_s: Array, used_s: Array) -> ExposureSteps | None:
    """The grid that the camera's exposures lie on. The spread of its rounding tells about where to look."""
    rough_s = float(np.ptp(asked_s - used_s))
    if rough_s < _FINEST_STEP_S:
        return None
    span_s = float(np.ptp(used_s))
    per_s = np.arange(0.7 / rough_s, 1.1 / rough_s, 0.05 / span_s)
    coherence = np.array([abs(np.exp(2j * np.pi * n * used_s).mean()) for n in per_s])
    if not len(per_s) or coherence.max() < _ON_STEPS:
        return None
    index = np.rint((used_s - used_s[0]) * per_s[coherence.argmax()])
    step_s, origin_s = np.polyfit(index, used_s, 1)
    return ExposureSteps(float(step_s), float(origin_s % step_s), float(np.mean(asked_s - used_s)))
