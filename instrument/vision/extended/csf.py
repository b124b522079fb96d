"""Contrast sensitivity of the extended observer's three channels, at any luminance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from instrument.vision.grid import Image
from instrument.vision.parameters import Parameters
from instrument.vision.sso.csf import sensitivity

STANDARD_CD_M2 = 30.0
"""The luminance of ModelFest, at which the luminance channel is the standard observer."""

FITTED_RANGE_CD_M2 = (0.1, 2000.0)

_SLOW_COLOUR_CPD = 0.2
"""Below this the eye adapts to a change of colour."""
_FINEST_COLOUR_CPD = 35.0
"""The data end at 30 c/deg. Without a cut beyond, a panel's sub-pixels would be seen from any distance."""


@dataclass(frozen=True)
class Constants:
    """Fitted by `python -m tests.benchmarks.vision.fit_extended`. Gains hold at 30 cd/m²."""

    weber_cd_m2: float = 0.0621
    """Above this luminance, sensitivity to coarse patterns stops rising: Weber's law holds."""
    weber_cpd: float = 0.331
    """That luminance grows with the square of the frequency, and has doubled at this one."""
    colour_weber_cd_m2: float = 21.4
    """The same for both colour channels, at every frequency."""
    red_green_gain: float = 2490.0
    red_green_cpd: float = 1.26
    """The frequency at which sensitivity has halved."""
    blue_yellow_gain: float = 111.0
    blue_yellow_cpd: float = 1.45
    blue_floor: float = 0.216
    """Added to S/Y in the S cones' contrast, which otherwise grows without end on yellow or red."""
    even_colour_share: float = 0.539
    """The share of colour sensitivity that is left for an even tint."""


FITTED = Constants()


@dataclass(frozen=True)
class Sensitivity:
    """One channel's filter at one luminance, as a function of horizontal and vertical frequency."""

    channel: str
    luminance_cd_m2: float
    parameters: Parameters
    constants: Constants

    def __call__(self, fx_cpd: Any, fy_cpd: Any) -> Image:
        c, f = self.constants, np.hypot(fx_cpd, fy_cpd)
        if self.channel == "luminance":
            weber_cd_m2 = c.weber_cd_m2 * (1 + (f / c.weber_cpd) ** 2)
            return np.asarray(sensitivity(fx_cpd, fy_cpd, self.parameters) * self._adaptation(weber_cd_m2))
        gain, half_cpd = {
            "red_green": (c.red_green_gain, c.red_green_cpd),
            "blue_yellow": (c.blue_yellow_gain, c.blue_yellow_cpd),
        }[self.channel]
        slow = 1 - (1 - c.even_colour_share) / (1 + (f / _SLOW_COLOUR_CPD) ** 2)
        optics = np.exp(-np.minimum((f / _FINEST_COLOUR_CPD) ** 3, 25))
        return np.asarray(gain * self._adaptation(c.colour_weber_cd_m2) * slow * optics / (1 + f / half_cpd))

    def _adaptation(self, weber_cd_m2: Any) -> Any:
        """De Vries and Rose's square root in dim light, which levels off to Weber's law."""
        return ((1 + weber_cd_m2 / STANDARD_CD_M2) / (1 + weber_cd_m2 / self.luminance_cd_m2)) ** 0.5
