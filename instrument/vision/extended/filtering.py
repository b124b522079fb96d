"""Filtering each pixel with the sensitivity that the eye has at its local luminance."""

import math
from functools import lru_cache, partial
from itertools import pairwise

import cv2
import numpy as np

from drivers.strips import each_strip
from instrument.vision.extended.csf import Channel, dimmed
from instrument.vision.grid import Image
from instrument.vision.sso.csf import Spectrum, gain_table
from instrument.vision.viewing import Pair, Viewing

_LUMINANCE_STEP = 3.0
"""The greatest ratio between luminances at which an image is filtered; between them is interpolated."""
_EVEN_RATIO = 1.01
"""Over this range of luminance one filter errs by 0.25 % at most."""


class AdaptedFilter:
    """For one image of the local luminance, which counts where `valid` is True."""

    def __init__(self, local_cd_m2: Image, viewing: Viewing, valid: Image | None = None) -> None:
        low, high, _, _ = cv2.minMaxLoc(local_cd_m2, None if valid is None else valid.astype(np.uint8))
        steps = math.ceil(math.log(high / low, _LUMINANCE_STEP))
        even = high < _EVEN_RATIO * low
        self._levels = [(low + high) / 2] if even else np.geomspace(low, high, 1 + steps).tolist()
        self._local, self._viewing = local_cd_m2, viewing
        # Most panels have one step, which serves every channel.
        self._first_share = np.empty(0) if even else self._share(*self._levels[:2])

    def __call__(self, contrast: Image, channel: Channel) -> Image:
        """The filtered contrast. `contrast` is overwritten."""
        spectrum = Spectrum(contrast, self._viewing)
        bright, weber_cd_m2 = _tables(spectrum.lengths, self._viewing.ppd, channel)

        def gains(level: float, run: slice) -> Image:
            table = dimmed(weber_cd_m2[run], level)
            table *= bright[run]
            return table

        result = spectrum.filtered(partial(gains, self._levels[0]), contrast)
        above = np.empty_like(result)
        for step, (darker, lighter) in enumerate(pairwise(self._levels)):
            spectrum.filtered(partial(gains, lighter), above)
            share = self._share(darker, lighter) if step else self._first_share
            each_strip(result.shape, partial(_blend, result, above, share))
        return result

    def _share(self, darker: float, lighter: float) -> Image:
        """From 0 to 1 in the root of the luminance, which is exact under the square-root law and Weber's."""
        share = np.empty_like(self._local)

        def convert(rows: slice) -> None:
            part = np.sqrt(self._local[rows], out=share[rows])
            part -= darker**0.5
            part /= lighter**0.5 - darker**0.5
            np.clip(part, 0, 1, out=part)

        each_strip(share.shape, convert)
        return share


def _blend(result: Image, above: Image, share: Image, rows: slice) -> None:
    rise = np.subtract(above[rows], result[rows], out=above[rows])
    rise *= share[rows]
    result[rows] += rise


@lru_cache(maxsize=6)
def _tables(lengths: tuple[int, int], ppd: Pair, channel: Channel) -> tuple[Image, Image]:
    """They hold at every luminance, so the next panel finds them here."""
    bright = gain_table(*lengths, ppd, channel.bright)
    if channel.name != "luminance":
        # The mean stands for all frequencies too low for the field to hold. Colour sensitivity dips only at
        # the very lowest, so its value at zero would make a patch read less in a small field.
        across = np.linspace(0, 0.5, 33)[1::2]
        bright = bright.copy()
        bright[0, 0] = channel.bright(
            across * ppd[0] / lengths[1], across[:, None] * ppd[1] / lengths[0]
        ).mean()
    return bright, gain_table(*lengths, ppd, channel.weber_cd_m2)
