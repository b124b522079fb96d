"""Sensitivity to flicker by luminance, size and eccentricity: elaTCSF (Cai et al., SIGGRAPH Asia 2024)."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

# The published parameters.
_GAIN, _TAU_S, _KAPPA, _ZETA = 154.133, 0.00292069, 2.12547, 0.721095
_POOLING, _THRESHOLD = 3.80022, 6.52801
_STRAIGHT_HZ = 30.0
"""Our one change. Above this, log sensitivity falls along its tangent, as in the Ferry-Porter law. The
published curve bends further down, and fits the fusion frequencies of three studies worse."""
_DIMMEST_CD_M2 = 0.01
"""The model's scale of frequency reaches zero at 0.001 cd/m², and its data end at 0.16."""
_WIDEST_DEG = 90.0
_CELLS = 48


@dataclass(frozen=True, eq=False)
class Field:
    """The flickering area, as cells of the viewer's sight."""

    eccentricity_deg: Array
    area_deg2: Array

    @classmethod
    def disc(cls, radius_deg: float, eccentricity_deg: float = 0.0) -> Self:
        step = min(radius_deg, _WIDEST_DEG) / _CELLS
        radius, angle = np.meshgrid((np.arange(_CELLS) + 0.5) * step, (np.arange(12) + 0.5) * np.pi / 12)
        away = np.abs(eccentricity_deg + radius * np.exp(1j * angle))
        return cls(away.ravel(), (radius * step * 2 * np.pi / 12).ravel())

    @classmethod
    def panel(cls, size_mm: tuple[float, float], distance_mm: float) -> Self:
        """A flat panel, whose centre the viewer looks at."""
        width, height = (side / distance_mm for side in size_mm)
        across = _CELLS // 2
        quarter = (np.arange(across // 2) + 0.5) / across
        tangent = np.hypot(width * quarter, height * quarter[:, None]).ravel()
        steradians = 4 * width * height / across**2 / (1 + tangent**2) ** 1.5
        return cls(np.degrees(np.arctan(tangent)), steradians * np.degrees(1) ** 2)


def flicker_sensitivity(frequency_hz: ArrayLike, luminance_cd_m2: float, field: Field) -> Array:
    """One over the amplitude of a sine that is just visible, as a share of the mean light."""
    luminance, away = max(luminance_cd_m2, _DIMMEST_CD_M2), field.eccentricity_deg
    hz = np.asarray(frequency_hz, float)[..., None]
    scaled_hz = ((hz + 2) / (1 + 0.0341811 * away) - 2) / (0.6678 + 0.222269 * np.log10(luminance))
    fall_per_hz = _temporal(_STRAIGHT_HZ + 0.5) / _temporal(_STRAIGHT_HZ - 0.5)
    local = _temporal(np.minimum(scaled_hz, _STRAIGHT_HZ))
    local *= fall_per_hz ** np.maximum(scaled_hz - _STRAIGHT_HZ, 0)
    local *= 1.76801 * (1 + 1.62402 / luminance) ** -0.533781 * 10 ** (-0.0330933 * away)
    return np.asarray((local**_POOLING @ field.area_deg2 / _THRESHOLD) ** (1 / _POOLING))


def _temporal(frequency_hz: ArrayLike) -> Array:
    lag = 2j * np.pi * np.asarray(frequency_hz) * _TAU_S
    return np.asarray(_GAIN * np.abs((1 + lag) ** -15 - _ZETA * (1 + _KAPPA * lag) ** -16))
