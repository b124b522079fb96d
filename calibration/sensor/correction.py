"""Counts to linear signal: response curve, offset, dark current, flat field and bad pixels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import cv2
import numpy as np

from calibration.sensor.frame import WHOLE, Exposed, Window, squares
from calibration.sensor.mosaic import Array, Mosaic
from drivers.interfaces import CameraInfo

_NEGLIGIBLE_DARK = 2e-4
"""Of the usable range: under one count of 12 bits."""


@dataclass(frozen=True, eq=False)
class Sensor:
    """A camera's correction. Linear values are fractions of the highest usable count; maps are stacks."""

    mosaic: Mosaic
    response: Array
    """Linear value of each of the 65536 counts."""
    saturation_dn: int
    offset: Array
    dark_per_s: Array
    gain: Array
    """Reciprocal of the flat field; zero where that is unknown."""
    bad: Array
    """Flat indices of hot and dead pixels, in order."""
    longest_s: float
    """Dark current is known up to this exposure."""
    read_variance: float = 0.0
    shot_variance: float = 0.0
    """Variance per unit of linear value."""
    dark_noise: float = 0.0
    """Error of the dark maps at one pixel."""
    flat_noise: float = 0.0
    """Relative error of the flat field at one pixel."""

    @classmethod
    def uncalibrated(cls, info: CameraInfo, longest_s: float) -> Self:
        """Takes counts at face value, for the steps that come before there is a correction."""
        mosaic = Mosaic.of(info.layout)
        shape = mosaic.shape(info.width, info.height)
        top = round(0.9 * info.full_scale)
        zeros = np.zeros(shape, np.float32)
        response = np.arange(65536, dtype=np.float32) / top
        ones = np.ones(shape, np.float32)
        return cls(mosaic, response, top, zeros, zeros, ones, np.empty(0, np.int64), longest_s)

    def exposed(self, counts: Array, exposure_s: float) -> Exposed:
        return Exposed(counts, exposure_s, self.bad, np.rint(self._from_neighbours(counts)).astype(np.uint16))

    def repair(self, maps: Array) -> Array:
        """Give the bad pixels of a stack of maps their neighbours' values, in place."""
        np.put(maps, self.bad, self._from_neighbours(maps))
        return maps

    def signal(self, shot: Sequence[Exposed], plane: int, window: Window = WHOLE) -> Array:
        """Light per second. A shot is one frame, or several from short to long to be merged."""

        def pick(maps: Array) -> Array:
            return np.asarray(maps[plane][window])

        merged = self._corrected(shot[0].look_up(self.response, plane, window), shot[0].exposure_s, pick)
        for frame in shot[1:]:
            linear = frame.look_up(self.response, plane, window)
            usable = linear < 1
            np.copyto(merged, self._corrected(linear, frame.exposure_s, pick), where=usable)
        return merged

    def patches(self, frame: Exposed, plane: int, corners: Array, side: int) -> Array:
        """The signal of many squares at once, from their top left (x, y)."""
        linear = frame.look_up_squares(self.response, plane, corners, side)
        signal = self._corrected(linear, frame.exposure_s, lambda maps: squares(maps[plane], corners, side))
        return signal.reshape(-1, side, side)

    @property
    def mean_dark_per_s(self) -> float:
        return self._dark_range[0]

    def noise(self, linear: float) -> float:
        """Temporal noise of one pixel in one frame."""
        return float(np.sqrt(self.read_variance + self.shot_variance * max(linear, 0.0)))

    def _corrected(self, out: Array, exposure_s: float, pick: Callable[[Array], Array]) -> Array:
        """Linear values to signal, in place. `pick` takes the same pixels from a stack of maps."""
        mean_per_s, spread_per_s = self._dark_range
        # In a short exposure the map of dark current is as good as even, and is not worth reading.
        if spread_per_s * exposure_s < _NEGLIGIBLE_DARK:
            cv2.addWeighted(out, 1, pick(self.offset), -1, -mean_per_s * exposure_s, dst=out)
        else:
            out -= pick(self.offset)
            cv2.scaleAdd(pick(self.dark_per_s), -exposure_s, out, dst=out)
        cv2.multiply(out, pick(self.gain), out, 1 / exposure_s)
        return out

    @cached_property
    def _dark_range(self) -> tuple[float, float]:
        return float(self.dark_per_s.mean(dtype=float)), float(np.ptp(self.dark_per_s))

    def _from_neighbours(self, planes: Array) -> Array:
        neighbours, weights = self._neighbours
        return np.asarray((np.take(planes, neighbours) * weights).sum(axis=1))

    def displaced(self, dx: Array, dy: Array) -> Array:
        """The flat indices of the pixels that lie these steps from each bad one, in its own plane."""
        _, h, w = self.gain.shape
        p, y, x = (index[:, None] for index in np.unravel_index(self.bad, self.gain.shape))
        return np.asarray((p * h + np.clip(y + dy, 0, h - 1)) * w + np.clip(x + dx, 0, w - 1))

    @cached_property
    def _neighbours(self) -> tuple[Array, Array]:
        dy, dx = np.mgrid[-2:3, -2:3].reshape(2, -1)
        index = self.displaced(dx, dy)
        weights = np.where(np.isin(index, self.bad), 1e-9, 1.0) / np.maximum(dx**2 + dy**2, 1) ** 3
        return index, weights / weights.sum(axis=1, keepdims=True)
