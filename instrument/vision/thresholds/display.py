"""From grey levels to light."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from drivers.errors import InputError
from instrument.vision.thresholds.blocks import Floats

WHITE = 255.0
LEVELS = 256
MID_GREY = 128.0
# The black level with the veiling light, as a fraction of white.
BLACK = 0.01


@dataclass(frozen=True)
class Display:
    """The display that shows the grey levels. With a gamma of 1 it is the linear one of Eq. 2.12 and 2.14."""

    white_cd_m2: float = 100.0
    gamma: float = 2.2

    def __post_init__(self) -> None:
        for name, value, low, high in (
            ("white_cd_m2", self.white_cd_m2, 1e-3, 1e6),
            ("gamma", self.gamma, 0.5, 5),
        ):
            if not isinstance(value, Real) or not low <= value <= high:
                raise InputError(f"{name} must be a number from {low:g} to {high:g}, got {value!r}")

    def adapting_luminance(self, grey: Floats) -> Floats:
        """What reaches the eye, in cd/m², veiling light included."""
        return np.asarray(
            self.white_cd_m2 * (BLACK + (1 - BLACK) * (grey / LEVELS) ** self.gamma), np.float32
        )

    def levels_to_add(self, grey: Floats, cd_m2: Floats) -> Floats:
        """The step up from `grey` that adds so much light."""
        reached = (grey / LEVELS) ** self.gamma + cd_m2 / (self.white_cd_m2 * (1 - BLACK))
        return np.asarray(LEVELS * reached ** (1 / self.gamma) - grey, np.float32)

    def luminance(self, grey: Floats) -> Floats:
        """What the picture emits, in cd/m², as a saved image is decoded."""
        return np.asarray(self.white_cd_m2 * (grey / WHITE) ** self.gamma, np.float32)

    def grey(self, luminance: Floats) -> Floats:
        """The inverse of `luminance`."""
        return np.asarray(WHITE * (luminance / self.white_cd_m2) ** (1 / self.gamma), np.float32)
