"""The DICOM grey-scale standard display function (GSDF), and how far a tone curve departs from it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.errors import InputError

Array = NDArray[Any]

_INDEX = (
    *(71.498068, 94.593053, 41.912053, 9.8247004, 0.28175407),
    *(-1.1878455, -0.18014349, 0.14710899, -0.017046845),
)
_RANGE_CD_M2 = (0.05, 4000.0)
"""Where the function is defined."""


def jnd_index(luminance_cd_m2: ArrayLike) -> Array:
    return np.asarray(np.polynomial.polynomial.polyval(np.log10(np.asarray(luminance_cd_m2, float)), _INDEX))


def step_contrasts(levels: Array, luminance_cd_m2: Array) -> tuple[Array, Array]:
    """Each step's contrast, and what it would be if equal steps of level were equal steps of the index."""
    low, high = _RANGE_CD_M2
    if luminance_cd_m2.min() < low or luminance_cd_m2.max() > high:
        raise InputError(
            f"the GSDF is defined from {low:g} to {high:g} cd/m², and these greys span "
            f"{luminance_cd_m2.min():.3g} to {luminance_cd_m2.max():.4g}: if black is too dark, add the room "
            "light that the panel reflects"
        )
    if luminance_cd_m2[-1] <= luminance_cd_m2[0]:
        raise InputError("the highest level is no brighter than the lowest: check the display's connection")
    table = np.geomspace(low, high, 4000)
    wanted = np.interp(levels, levels[[0, -1]], jnd_index(luminance_cd_m2[[0, -1]]))
    ideal = np.exp(np.interp(wanted, jnd_index(table), np.log(table)))
    measured, target = (2 * np.diff(light) / (light[1:] + light[:-1]) for light in (luminance_cd_m2, ideal))
    return measured, target
