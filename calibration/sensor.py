"""Counts to linear signal: response curve, offset, dark current, flat field and bad pixels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import cv2
import numpy as np

from calibration.mosaic import Array, Mosaic
from drivers.interfaces import CameraInfo

Window = tuple[slice, slice]
WHOLE: Window = (slice(None), slice(None))


@dataclass(frozen=True, eq=False)
class Exposed:
    """One frame as planes of counts."""

    counts: Array
    exposure_s: float

    @cached_property
    def highest(self) -> int:
        return int(self.counts.max())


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
    """Flat indices of hot and dead pixels."""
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

    def repair(self, planes: Array) -> Array:
        """Replace bad pixels by their neighbours, in place."""
        neighbours, weights = self._neighbours
        values = (np.take(planes, neighbours) * weights).sum(axis=1)
        np.put(planes, self.bad, np.rint(values) if planes.dtype.kind == "u" else values)
        return planes

    def donors(self, jacobian: Array) -> Array:
        """For each bad pixel, nearby ones that see the same part of a panel pixel, as flat indices.

        Through a sharp lens the next pixel may see another stripe, and would leave a false spot.
        """
        reach = int(np.abs(jacobian).max() / self.mosaic.step) + 8
        steps = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
        on_panel = np.linalg.solve(jacobian, steps * self.mosaic.step)
        cost = [3, 1] @ np.abs(on_panel - np.rint(on_panel)) + 0.02 * np.hypot(*on_panel)
        return self._displaced(*steps[:, np.argsort(cost)[1:7]])

    def signal(self, shot: Sequence[Exposed], plane: int, window: Window = WHOLE) -> Array:
        """Light per second. A shot is one frame, or several from short to long to be merged."""
        merged = self._signal(shot[0], plane, window)
        for frame in shot[1:]:
            usable = frame.counts[plane][window] < self.saturation_dn
            np.copyto(merged, self._signal(frame, plane, window), where=usable)
        return merged

    def noise(self, linear: float) -> float:
        """Temporal noise of one pixel in one frame."""
        return float(np.sqrt(self.read_variance + self.shot_variance * max(linear, 0.0)))

    def _signal(self, frame: Exposed, plane: int, window: Window) -> Array:
        out: Array = cv2.LUT(frame.counts[plane][window], self.response)
        out -= self.offset[plane][window]
        cv2.scaleAdd(self.dark_per_s[plane][window], -frame.exposure_s, out, dst=out)
        out *= self.gain[plane][window]
        out *= np.float32(1 / frame.exposure_s)
        return out

    def _displaced(self, dx: Array, dy: Array) -> Array:
        _, h, w = self.gain.shape
        p, y, x = (index[:, None] for index in np.unravel_index(self.bad, self.gain.shape))
        return np.asarray((p * h + np.clip(y + dy, 0, h - 1)) * w + np.clip(x + dx, 0, w - 1))

    @cached_property
    def _neighbours(self) -> tuple[Array, Array]:
        dy, dx = np.mgrid[-2:3, -2:3].reshape(2, -1)
        index = self._displaced(dx, dy)
        weights = np.where(np.isin(index, self.bad), 1e-9, 1.0) / np.maximum(dx**2 + dy**2, 1) ** 3
        return index, weights / weights.sum(axis=1, keepdims=True)
