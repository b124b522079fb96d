"""The uncertainty of a capture: what was measured, and an allowance for each thing that was not."""

import math
from dataclasses import dataclass

import numpy as np

from calibration.geometry.registration import Registration
from calibration.imaging.imager import Average
from calibration.record import Calibration
from drivers.displays.patterns import Level
from instrument.measurements.acquisition import NOISE_SCATTER
from instrument.measurements.verdict import Doubt
from instrument.photometer.viewpoint import Viewpoint

_ROOM_CD_M2 = 0.08
"""The most reflected light that a darkened room is taken to add: 5 lux on a panel that reflects 5 %."""
_USUAL_BLACK = 1e-3
"""Of white: an LCD's black. A meter that stands back sees the room too, so any more may be room light."""
_NOTABLE_EXCESS = 0.03
"""Of a field's light: about a meter's own accuracy."""
_LEAST_OWN = 0.25
"""The intervals take at least this share of a reading to be the panel's own light."""
_UNEVEN_ROOM = 1.5
"""The most room light on the panel, over that which the meter showed at its centre."""
_DARK_DRIFT = 2.0
"""Of the calibrated dark current, which doubles every 7 °C: a sensor that has warmed by 11 °C."""
_ROOM_JND, _LIT_ROOM_JND = 30.0, 90.0
"""JND of room light, per unit of its contrast: a soft reflection, and a small spot such as a lamp's. The
second holds once the calibration has noticed room light."""
_SLOPE_JND_DEG, _MOST_SLOPE_JND = 36.0, 7.5
"""The standard JND of a smooth change from centre to corner, per unit contrast, is the first over the
panel's height in degrees, up to the second."""
_UNMEASURED_GLARE, _GLARE_LEFT = 0.02, 0.1
"""The most glare that a lens is taken to have, and the standard error that glare leaves in a flat field,
as a share of it: the uniform source's own glare is in the flat field."""
_SPOT_PIXELS = 100
"""The uncertainty of luminance is for the mean of this many panel pixels."""
# The next two were set on simulated benches of seeds under 200, so that 95 % intervals hold the truth.
_METHOD_ERROR = 0.002
"""Relative standard error of a JND from resampling and from the estimate of the blur."""
_LINE_SHARE = 0.29
"""The worst error on a one-pixel line, as a standard error over flaws of all shapes and places."""


@dataclass(frozen=True)
class Budget:
    """The first three are those of an `Acquisition`."""

    luminance_percent: float
    jnd_terms: tuple[float, float]
    stray_jnd: float
    assumptions: tuple[str, ...]
    doubts: tuple[Doubt, ...]


def unmeasured_cd_m2(calibration: Calibration) -> float:
    """The most (95 %) that room light and a warmer sensor add to a capture that has no off frame."""
    photometry = calibration.manifest.photometry
    dark = np.full(calibration.sensor.mosaic.channel_count, max(calibration.sensor.mean_dark_per_s, 0))
    beyond_usual = photometry.tone.black_cd_m2 - _USUAL_BLACK * photometry.tone.white_cd_m2
    room = max(_ROOM_CD_M2, _UNEVEN_ROOM * abs(photometry.room_cd_m2), beyond_usual)
    return room + _DARK_DRIFT * photometry.luminance(dark, (0, 0, 0))


def neutral_cd_m2(calibration: Calibration, signal: float) -> float:
    """The luminance of white light that gives this signal, by the calibration panel's dots."""
    manifest = calibration.manifest
    return signal / manifest.geometry.dot_signal * manifest.photometry.tone.white_cd_m2


def _excess_cd_m2(calibration: Calibration, found: Registration, level: Level, cd_m2: float) -> float:
    """Light that both this field and the black between the dots have beyond the calibration panel's."""
    photometry, white = (
        calibration.manifest.photometry,
        found.white / calibration.manifest.geometry.dot_signal,
    )
    in_black = neutral_cd_m2(calibration, found.between) - white * photometry.tone.black_cd_m2
    return min(cd_m2 - white * photometry.expected_cd_m2(level), in_black)


def _share_of_own(stray_cd_m2: float, cd_m2: float) -> float:
    """Stray light over the panel's own, which is less than what was read."""
    return stray_cd_m2 / max(cd_m2 - stray_cd_m2, _LEAST_OWN * max(cd_m2, stray_cd_m2))


def find_budget(
    calibration: Calibration,
    found: Registration,
    average: Average,
    level: Level,
    cd_m2: float,
    viewpoint: Viewpoint,
    height_deg: float,
    floor_jnd: float,
    line_error: float,
) -> Budget:
    """`cd_m2` is the typical luminance, and `height_deg` the panel's shorter side as the viewer sees it."""
    manifest, assumptions, doubts = calibration.manifest, [viewpoint.assumption], list(viewpoint.doubts)
    stray = diluting = 0.0
    if average.background is None:
        most_cd_m2 = unmeasured_cd_m2(calibration)
        stray = diluting = _share_of_own(most_cd_m2, cd_m2)
        assumptions.append(
            f"room light and a warm sensor add at most {most_cd_m2:.2g} cd/m². The intervals allow for that: "
            "to measure it, give the display a switch"
        )
        if cd_m2 < most_cd_m2:
            message = (
                f"the panel reads {cd_m2:.2g} cd/m², and all of that may be room light: show a brighter "
                "level, or give the display a switch"
            )
            doubts.append(Doubt("room-light", message))
        elif (excess := _excess_cd_m2(calibration, found, level, cd_m2)) > most_cd_m2:
            # It may as well be a poor black, which a limit on luminance must still fail. So only the JND's
            # interval allows for it.
            diluting = _share_of_own(excess, cd_m2)
            if excess > _NOTABLE_EXCESS * cd_m2:
                message = (
                    f"black gives {excess:.2g} cd/m² more than at calibration. If that is room light, the "
                    "luminance reads that much too high and flaws read low: darken the room, or give the "
                    "display a switch"
                )
                doubts.append(
                    Doubt("room-light", message, None if excess > (1 - _LEAST_OWN) * cd_m2 else 0.0)
                )
    glare = manifest.glare.share if manifest.glare else _UNMEASURED_GLARE
    luminance_errors = [
        manifest.photometry.scale_error,
        manifest.sensor.shading_error,
        manifest.meter_uncertainty_percent / 100 / 1.96,
        average.mean_error,
        average.noise / _SPOT_PIXELS**0.5,
        manifest.sensor.linearity_error / max(average.level, 1e-3) ** 0.5,
        manifest.photometry.colour_error(level),
        _GLARE_LEFT * glare,
        viewpoint.error,
        stray / 1.96,
    ]
    slope_jnd = min(_SLOPE_JND_DEG / height_deg, _MOST_SLOPE_JND)
    room_jnd = _LIT_ROOM_JND if manifest.photometry.room_cd_m2 else _ROOM_JND
    # Even light, and glare, take their share from the contrast of every flaw.
    diluted = math.hypot(diluting, _GLARE_LEFT * glare if manifest.glare else glare) / 1.96
    return Budget(
        196 * math.hypot(*luminance_errors),
        (
            math.hypot(
                NOISE_SCATTER * floor_jnd,
                slope_jnd * viewpoint.missed_slope / 1.96,
                viewpoint.bend_jnd / 1.96,
            ),
            math.hypot(_METHOD_ERROR, _LINE_SHARE * line_error, diluted),
        ),
        math.hypot(room_jnd * stray / (1 + stray), slope_jnd * viewpoint.false_slope),
        tuple(assumptions),
        tuple(doubts),
    )
