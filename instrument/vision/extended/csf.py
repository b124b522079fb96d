"""Contrast sensitivity of the extended observer's three channels, at any luminance.

With f in c/deg, a colour channel's sensitivity at 30 cd/m² is gain B(f) / (1 + f / f½). B(f) falls to 0.15
below `slow_colour_cpd`, and cuts off above 35 c/deg. At a local luminance Y, every channel is multiplied by
√((1 + W/30) / (1 + W/Y)), where W is its Weber luminance. scene.py has the contrasts.

Twelve constants are fitted to 758 thresholds of static gratings and discs in six studies, from 0.2 to
2000 cd/m² and 0.06 to 32 c/deg. Laboratories differ by up to 8 dB, so the fit forgives most of each study's
offset, but only a quarter of the discs'. Five constants are chosen with all studies in view:

- `wide_gain` is under its best fit, which would worsen ModelFest and add up more camera noise. The data say
  little about `wide_scale_deg`.
- `colour_beta` is over its best fit, so that small spots are not underrated.
- `red_green_cpd` and `blue_yellow_cpd` are under their best fit, because other studies find fine colour
  patterns harder to see.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from instrument.vision.grid import Image
from instrument.vision.parameters import Parameters
from instrument.vision.sso.csf import sensitivity

STANDARD_CD_M2 = 30.0
"""The luminance of ModelFest, at which the luminance channel has the standard observer's filter."""

FITTED_RANGE_CD_M2 = (0.1, 2000.0)

COARSE_CPD = 3.0
"""Patterns coarser than this are summed over the wide window too. Finer ones would add up camera noise."""

_EVEN_COLOUR_SHARE = 0.15
"""Of the colour sensitivity, what is left for an even tint. The SSO leaves this share of its own gain."""
_FINEST_COLOUR_CPD = 35.0
"""The data end at 30 c/deg. Without a cut beyond, a panel's sub-pixels would be seen from any distance."""


@dataclass(frozen=True)
class Constants:
    """From `python -m tests.benchmarks.vision.fit_extended`. Gains hold at 30 cd/m²."""

    weber_cd_m2: float = 0.474
    """Above this luminance, sensitivity to coarse patterns stops rising: Weber's law holds."""
    weber_cpd: float = 2.93
    """That luminance grows with the sixth power of the frequency, and has doubled at this one."""
    colour_weber_cd_m2: float = 17.8
    """The same for both colour channels."""
    colour_weber_cpd: float = 3.29
    """For colour it grows with the square of the frequency."""
    red_green_gain: float = 1600.0
    blue_yellow_gain: float = 92.4
    blue_floor: float = 0.276
    """Added to S/Y in the S cones' contrast, which otherwise grows without end on yellow or red."""
    red_in_blue: float = 5.41
    """The weight of red-green contrast in the blue-yellow channel. It tilts the ellipse of thresholds."""
    slow_colour_cpd: float = 0.0635
    """Below this the eye adapts to a change of colour."""
    wide_loss: float = 0.747
    """The share of `wide_gain` that the slowest changes lose."""
    wide_loss_cpd: float = 0.507
    wide_colour_gain: float = 0.274
    """The weight of colour in the wide window."""

    # These five are not fitted. The module's docstring says why.
    red_green_cpd: float = 1.75
    """The frequency at which sensitivity has halved."""
    blue_yellow_cpd: float = 1.4
    colour_beta: float = 7.0
    """The exponent of summation for colour. It is high, so a small patch counts nearly as a large one."""
    wide_gain: float = 0.85
    """The weight of luminance in the wide window."""
    wide_scale_deg: float = 12.0


FITTED = Constants()


@dataclass(frozen=True)
class Channel:
    """The filters of "luminance", "red_green" or "blue_yellow". Frequencies broadcast."""

    name: str
    parameters: Parameters
    constants: Constants

    @property
    def beta(self) -> float:
        """The exponent of summation in the standard window."""
        return self.parameters.beta if self.name == "luminance" else self.constants.colour_beta

    def bright(self, fx_cpd: Any, fy_cpd: Any) -> Image:
        """The sensitivity in light so bright that Weber's law holds."""
        return self._standard(fx_cpd, fy_cpd) / dimmed(self.weber_cd_m2(fx_cpd, fy_cpd), STANDARD_CD_M2)

    def weber_cd_m2(self, fx_cpd: Any, fy_cpd: Any) -> Image:
        """The luminance from which Weber's law holds."""
        c, f2 = self.constants, np.square(fx_cpd) + np.square(fy_cpd)
        if self.name == "luminance":
            return np.asarray(c.weber_cd_m2 * (1 + np.minimum(f2 / c.weber_cpd**2, 1e6) ** 3))
        return np.asarray(c.colour_weber_cd_m2 * (1 + f2 / c.colour_weber_cpd**2))

    def wide(self, fx_cpd: Any, fy_cpd: Any) -> Image:
        """The weight in the wide window of what has been filtered."""
        c, f2 = self.constants, np.square(fx_cpd) + np.square(fy_cpd)
        coarse = _decay(f2 / COARSE_CPD**2)
        if self.name == "luminance":
            return c.wide_gain * (coarse - c.wide_loss * _decay(f2 / c.wide_loss_cpd**2))
        return c.wide_colour_gain * coarse

    def _standard(self, fx_cpd: Any, fy_cpd: Any) -> Image:
        if self.name == "luminance":
            return sensitivity(fx_cpd, fy_cpd, self.parameters)
        c, f = self.constants, np.hypot(fx_cpd, fy_cpd)
        gain, half_cpd = {
            "red_green": (c.red_green_gain, c.red_green_cpd),
            "blue_yellow": (c.blue_yellow_gain, c.blue_yellow_cpd),
        }[self.name]
        slow = 1 - (1 - _EVEN_COLOUR_SHARE) / (1 + (f / c.slow_colour_cpd) ** 2)
        return np.asarray(gain * slow * _decay((f / _FINEST_COLOUR_CPD) ** 3) / (1 + f / half_cpd))


def dimmed(weber_cd_m2: Image, luminance_cd_m2: Any) -> Image:
    """The share of sensitivity left: de Vries and Rose's square root, which levels off to Weber's law."""
    return np.asarray(np.sqrt(luminance_cd_m2 / (weber_cd_m2 + luminance_cd_m2)))


def _decay(x: Any) -> Image:
    # The cap keeps the result clear of the slow denormal numbers.
    return np.asarray(np.exp(-np.minimum(x, 25)))
