"""The table that a display keeps: a gain on the drive, for each block of pixels at a few levels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from drivers.files.images.light import DEFAULT_GAMMA
from instrument.vision.grid import Image

FULL_BITS = 12
"""Its step is under a tenth of an 8-bit step at any level."""
_WHITE_LOSS = 0.025
"""The share of white's light that is given up, so that dim pixels have room to rise."""
_KNEE = 224
"""The level from which that room is made."""
_SHARPENINGS = 2
"""Block means and interpolation both blur. Each pass puts most of that loss back."""


@dataclass(frozen=True, eq=False)
class Table:
    """ln(drive / level) is `steps` times `values`. It is bilinear between the centres of the blocks."""

    levels: tuple[int, ...]
    values: Image
    """int16, as (levels, rows, columns, planes). There is one plane, or one for each primary."""
    steps: tuple[float, ...]
    block_px: int
    bits: int
    shape: tuple[int, int]
    """The panel's height and width."""

    @classmethod
    def of(
        cls, levels: Sequence[int], log_gains: Sequence[Image], block_px: int = 1, bits: int = FULL_BITS
    ) -> "Table":
        """From each level's (H, W, planes) ln(drive / level)."""
        blocks = [_fit_blocks(log_gain, block_px) for log_gain in log_gains]
        steps = [max(float(np.abs(block).max()), 1e-6) / (2 ** (bits - 1) - 1) for block in blocks]
        values = np.array([np.rint(b / step) for b, step in zip(blocks, steps, strict=True)], np.int16)
        return cls(tuple(levels), values, tuple(steps), block_px, bits, log_gains[0].shape[:2])

    @property
    def size_bytes(self) -> int:
        return math.ceil(self.values.size * self.bits / 8)

    def log_gain(self, level: Image | float) -> Image:
        """(H, W, planes or 3) for a level, or for (H, W, 3) of them. Beyond the table, its ends hold."""
        place = np.interp(np.log(np.maximum(level, 1)), np.log(self.levels), range(len(self.levels)))
        place = np.asarray(place, np.float32)
        total: Image = np.zeros((*self.shape, 1), np.float32)
        for index in range(math.floor(place.min()), math.ceil(place.max()) + 1):
            total = total + np.maximum(1 - np.abs(place - index), 0) * self._plane(index)
        return total

    def drive(self, level: Image | float) -> Image:
        """(H, W, 3) from 0 to 255, not yet rounded."""
        level = np.asarray(level, np.float32)
        room = np.clip((level - _KNEE) / (255 - _KNEE), 0, 1) * np.float32(self._white_room)
        drive = np.minimum(level * np.exp(self.log_gain(level) - room), 255)
        return np.broadcast_to(drive, (*self.shape, 3))

    def _plane(self, index: int) -> Image:
        return _enlarged(self.values[index] * np.float32(self.steps[index]), self.block_px, self.shape)

    @cached_property
    def _white_room(self) -> float:
        """By how much ln(drive) is lowered at white. Under zero, a very uneven white is corrected in part."""
        top = self.values[-1].ravel()
        needed = np.quantile(top[:: top.size // 20_000 * 6 + 1], np.linspace(0.002, 0.998, 250))
        needed *= self.steps[-1]
        rooms = np.linspace(needed[0], max(needed[-1], 0), 200)
        kept = np.exp(-DEFAULT_GAMMA * np.maximum(rooms[:, None], needed)).mean(axis=1)
        kept /= np.exp(-DEFAULT_GAMMA * needed).mean()
        return float(rooms[kept >= 1 - _WHITE_LOSS].max(initial=rooms[0]))


def blocks_across(shape: tuple[int, ...], block_px: int) -> tuple[int, int]:
    return -(-shape[0] // block_px), -(-shape[1] // block_px)


def _fit_blocks(image: Image, block_px: int) -> Image:
    if block_px == 1:
        return image
    rows, columns = blocks_across(image.shape, block_px)
    margin = (0, rows * block_px - image.shape[0]), (0, columns * block_px - image.shape[1]), (0, 0)

    def means(full: Image) -> Image:
        small = cv2.resize(np.pad(full, margin, "edge"), (columns, rows), interpolation=cv2.INTER_AREA)
        return small.reshape(rows, columns, -1)

    blocks = means(image)
    for _ in range(_SHARPENINGS):
        blocks += means(image - _enlarged(blocks, block_px, image.shape))
    return blocks


def _enlarged(blocks: Image, block_px: int, shape: tuple[int, ...]) -> Image:
    if block_px == 1:
        return blocks
    full = cv2.resize(blocks, None, fx=block_px, fy=block_px, interpolation=cv2.INTER_LINEAR)
    return np.atleast_3d(full)[: shape[0], : shape[1]]
