"""Photometry with no meter: the camera's own signal, on a scale where the panel's white is 100."""

import numpy as np

from calibration.photometry.meter_fit import Photometry
from calibration.photometry.patches import GREYS, PATCHES, PRIMARIES
from calibration.photometry.tone import fit_tone
from calibration.sensor.mosaic import Array
from drivers.errors import InputError, UntrustedError

NO_METER = "none (relative luminance)"
WHITE = 100.0
"""Also the level, in cd/m², that is assumed for white wherever a check or an observer needs one."""
RELATIVE_WARNING = (
    f"there was no meter, so luminance is relative, with the calibration panel's white as {WHITE:g}, "
    "and colour is not measured: calibrate with a meter for cd/m²"
)


def relative_photometry(signals: Array) -> Photometry:
    """From the rows of `PATCHES`. A colour camera's green stands for luminance."""
    weights = np.eye(signals.shape[1])[signals.shape[1] // 2]
    camera = signals @ weights
    try:
        if not camera[0] > 0:
            raise InputError("the camera sees no light on white: check the panel")
        scale = WHITE / camera[0]
        light = np.maximum(camera * scale, 0)
        tone = fit_tone([level[0] / 255 for level in GREYS], light[: len(GREYS)])
    except InputError as problem:
        raise UntrustedError("signal", str(problem)) from None
    photometry = Photometry(
        matrix=(tuple(weights * scale),),
        primary_cd_m2=tuple(light[len(GREYS) : len(GREYS) + len(PRIMARIES)]),
        tone=tone,
        scale_error=0,
        patches=(),
    )
    unread = np.full(3, np.nan)
    patches = (photometry.compared(level, row, unread) for level, row in zip(PATCHES, signals, strict=True))
    return photometry.model_copy(update={"patches": tuple(patches)})
