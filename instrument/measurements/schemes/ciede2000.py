"""The CIEDE2000 colour difference, as set out by Sharma, Wu and Dalal (2005)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def ciede2000(first: ArrayLike, second: ArrayLike) -> NDArray[Any]:
    """Between CIELAB colours, whose last axis is (L*, a*, b*)."""
    light, a, b = np.moveaxis(np.array(np.broadcast_arrays(first, second), float), -1, 0)
    a = a * (1.5 - _vividness(np.hypot(a, b).mean(axis=0)) / 2)
    chroma, hue = np.hypot(a, b), np.degrees(np.arctan2(b, a)) % 360
    turn = hue[1] - hue[0]
    wraps = np.abs(turn) > 180
    turn = turn - 360 * np.sign(turn) * wraps
    mean_hue = np.where(chroma.prod(axis=0) == 0, hue.sum(axis=0), (hue.mean(axis=0) + 180 * wraps) % 360)
    mean_chroma, from_middle = chroma.mean(axis=0), (light.mean(axis=0) - 50) ** 2
    terms = ((-0.17, 1, -30), (0.24, 2, 0), (0.32, 3, 6), (-0.20, 4, -63))
    by_hue = 1 + sum(size * np.cos(np.radians(n * mean_hue + phase)) for size, n, phase in terms)
    d_light = (light[1] - light[0]) / (1 + 0.015 * from_middle / np.sqrt(20 + from_middle))
    d_chroma = (chroma[1] - chroma[0]) / (1 + 0.045 * mean_chroma)
    d_hue = (
        2 * np.sqrt(chroma.prod(axis=0)) * np.sin(np.radians(turn / 2)) / (1 + 0.015 * mean_chroma * by_hue)
    )
    rotation = -2 * _vividness(mean_chroma) * np.sin(np.radians(60 * np.exp(-(((mean_hue - 275) / 25) ** 2))))
    return np.asarray(np.sqrt(d_light**2 + d_chroma**2 + d_hue**2 + rotation * d_chroma * d_hue))


def _vividness(chroma: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(np.sqrt(chroma**7 / (chroma**7 + 25.0**7)))
