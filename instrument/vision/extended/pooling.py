"""Summation over space: in the standard window, and for coarse patterns in a wide one as well."""

import math
from dataclasses import dataclass

import numpy as np

from instrument.vision.extended.csf import COARSE_CPD, Channel
from instrument.vision.grid import Grid, Image, gaussian_sum
from instrument.vision.sso.csf import apply_filter
from instrument.vision.sso.pooling import boost
from instrument.vision.viewing import Viewing

_SAMPLES_PER_DEG = 10 / 3 * COARSE_CPD
"""The wide window's filter is down to 6 % at the highest frequency that these samples hold."""
_REACH = 3.0
"""Scales at which the window is cut off. A high root would show the usual cut as a step in the map."""
_MOST_POWER = 1e30
"""Sums of greater powers would overflow single precision."""


class Windows:
    """Both windows on one grid, whose nodes are also samples of the coarse patterns."""

    def __init__(self, shape: tuple[int, ...], viewing: Viewing, finest_deg: float) -> None:
        most = Grid.for_scale(shape, viewing, finest_deg)
        high, wide = (
            max(1, min(int(ppd / _SAMPLES_PER_DEG), step))
            for ppd, step in zip(viewing.ppd[::-1], most.step, strict=True)
        )
        down, across = most.step[0] // high, most.step[1] // wide
        self.grid = Grid(most.shape, (down * high, across * wide), viewing)
        self._samples = Grid(most.shape, (high, wide), viewing)
        self._coverage = _on_image(self._samples.coverage())
        rows, columns = self._coverage.shape
        self._samples_to_grid = Grid((rows, columns), (down, across), self._samples.node_viewing)

    def jnd(self, difference: Image, channel: Channel) -> Image:
        """At the grid's nodes, from a channel's filtered and masked difference."""
        p, most = channel.parameters, _MOST_POWER ** (1 / max(channel.beta, 1))
        powers = self.grid.gather(difference, lambda strip: boost(strip.clip(-most, most), channel.beta))
        near = _root(self._near(powers, channel) * math.prod(self.grid.viewing.pixel_deg), channel.beta)
        wide = _root(self._wide(difference, channel), p.beta)
        return np.asarray((near.astype(float) ** p.beta + wide.astype(float) ** p.beta) ** (1 / p.beta))

    def _near(self, powers: Image, channel: Channel) -> Image:
        return gaussian_sum(powers, channel.parameters.window_scale_deg, self.grid.node_viewing.ppd, _REACH)

    def _wide(self, difference: Image, channel: Channel) -> Image:
        p, scale_deg, viewing = (
            channel.parameters,
            channel.constants.wide_scale_deg,
            self._samples.node_viewing,
        )
        samples = _on_image(self._samples.gather(difference)) / self._coverage
        coarse = apply_filter(samples, viewing, _WideFilter(channel), overwrite=True)
        most = _MOST_POWER ** (1 / p.beta)
        powers = self._samples_to_grid.gather(boost(coarse.clip(-most, most), p.beta))
        powers *= math.prod(viewing.pixel_deg)
        sparse = Grid.for_scale(powers.shape, self.grid.node_viewing, scale_deg)
        total = sparse.expand(sparse.blur(sparse.gather(powers), scale_deg))
        # No place reads more than if the pattern there filled the window, or one spot would fill the map.
        filled = self._near(powers, channel) * (scale_deg / p.window_scale_deg) ** 2
        return np.asarray(np.minimum(total, filled))


@dataclass(frozen=True)
class _WideFilter:
    """Equal for equal channels, as a bound method is not, so that the filter's cache finds it."""

    channel: Channel

    def __call__(self, fx_cpd: Image, fy_cpd: Image) -> Image:
        return self.channel.wide(fx_cpd, fy_cpd)


def _on_image(nodes: Image) -> Image:
    return nodes[1:-2, 1:-2]


def _root(energy: Image, beta: float) -> Image:
    return np.asarray(boost(energy, 1 / beta) * (energy > 1e-24))
