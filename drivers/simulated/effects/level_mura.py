"""Mura that is given pixel by pixel, and that changes with the drive, as an OLED's does."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.errors import InputError
from drivers.simulated.defects import Image


class LevelMura:
    """Each pixel's factor on its light. Between levels it is straight against ln(level); beyond, it holds."""

    def __init__(self, maps: Mapping[int, ArrayLike], shape: tuple[int, int]) -> None:
        levels = sorted(maps)
        planes = [np.atleast_3d(np.asarray(maps[level], np.float32)) for level in levels]
        if not (
            all(1 <= level <= 255 for level in levels)
            and all(
                p.shape in ((*shape, 1), (*shape, 3)) and np.isfinite(p).all() and p.min() >= 0
                for p in planes
            )
        ):
            raise InputError(
                f"mura takes levels from 1 to 255, each with factors of zero or more, shaped {shape} or "
                f"{(*shape, 3)}"
            )
        self._planes = [np.moveaxis(plane, 2, 0) for plane in planes]
        places = np.interp(np.log(np.maximum(np.arange(256), 1)), np.log(levels), range(len(levels)))
        self._weights = np.maximum(1 - np.abs(places - np.arange(len(levels))[:, None]), 0).astype(np.float32)

    def factor(self, codes: NDArray[np.uint8]) -> Image:
        parts = [
            weight.take(codes) * plane for weight, plane in zip(self._weights, self._planes, strict=True)
        ]
        return np.asarray(sum(parts[1:], parts[0]))
