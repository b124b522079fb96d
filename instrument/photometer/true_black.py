"""A black that gives no light, as an OLED's. It has no contrast, so its flaws are judged on a pedestal."""

from dataclasses import replace

import numpy as np

from calibration.imaging.imager import Average
from calibration.record import Calibration
from drivers.displays.patterns import Level
from drivers.errors import UntrustedError
from instrument.measurements.verdict import Doubt
from instrument.photometer.budget import neutral_cd_m2, unmeasured_cd_m2
from instrument.photometer.checks import WORST_NOISE_JND

_TRUE_BLACK = 5e-5
"""Of white. The best LCDs give 1.5 × 10⁻⁴ at black."""
_PEDESTAL_FLOOR_JND = 0.3
"""The pedestal is as low as gives this noise floor."""
_MOST_PEDESTAL = 0.003
"""Of white: a poor LCD's black. On more, a glow that matters would not be seen."""
_NOTHING_SEEN = 1.0
"""The contrast of a pixel's noise when its signal is no larger than that noise."""


def typical_cd_m2(calibration: Calibration, average: Average, level: Level) -> float:
    signals = calibration.sensor.mosaic.by_channel(average.typical)
    return calibration.manifest.photometry.luminance(signals, level)


def is_true_black(calibration: Calibration, level: Level) -> bool:
    photometry = calibration.manifest.photometry
    return not any(level) and photometry.expected_cd_m2(level) <= _TRUE_BLACK * photometry.tone.white_cd_m2


def on_pedestal(
    calibration: Calibration, average: Average, level: Level, noise_gain: float
) -> tuple[Average, float]:
    """The average with any pedestal added, and that in cd/m². Refuses a field with no light at all."""
    photometry = calibration.manifest.photometry
    cd_m2 = typical_cd_m2(calibration, average, level)
    white_cd_m2, noisy = photometry.tone.white_cd_m2, not average.noise * noise_gain <= WORST_NOISE_JND
    unlit = is_true_black(calibration, level) and noisy
    if average.background is None:
        # What may all be room light gets a result that can neither pass nor fail: see `find_budget`.
        unlit &= cd_m2 < unmeasured_cd_m2(calibration)
        if unlit and not (cd_m2 > 0 and average.noise < _NOTHING_SEEN):
            raise UntrustedError(
                "signal",
                "too little signal: the panel gives no light: show a brighter level, or give the display a "
                "switch",
            )
    if not unlit:
        return average, 0.0
    matrix = np.array(photometry.matrix)
    per_cd_m2 = np.linalg.lstsq(matrix, np.ones(len(matrix)))[0][list(calibration.sensor.mosaic.channels)]
    plane = calibration.sensor.mosaic.greens[0]
    own = max(max(average.typical), 1e-12)
    pedestal_cd_m2 = float(average.noise * own / per_cd_m2[plane] * noise_gain / _PEDESTAL_FLOOR_JND)
    if not pedestal_cd_m2 <= _MOST_PEDESTAL * white_cd_m2:
        raise UntrustedError(
            "signal",
            "the panel gives no light at this level, and the noise of the room's light and the camera would "
            "hide a glow on it: darken the room, average more frames, or show a brighter level",
        )
    added = pedestal_cd_m2 * per_cd_m2
    for image, signal in zip(average.planes, added, strict=True):
        image += np.float32(signal)
    share = own / (max(average.typical[plane], 0) + added[plane])
    raised = replace(
        average,
        surround=(average.surround + added).tolist(),
        noise=float(average.noise * share),
        mean_error=float(average.mean_error * share),
    )
    return raised, pedestal_cd_m2


def pedestal_doubt(calibration: Calibration, average: Average, pedestal_cd_m2: float) -> Doubt:
    off_cd_m2 = neutral_cd_m2(calibration, average.background or 0)
    # An LCD whose switch only blanks the picture has its black, and every flaw in it, taken from itself.
    if off_cd_m2 > unmeasured_cd_m2(calibration):
        message = (
            f"black gives {off_cd_m2:.2g} cd/m², and the same when the panel is switched off: check that the "
            "switch turns the backlight off, and darken the room"
        )
        return Doubt("room-light", message)
    message = (
        "the panel gives no light at black, so it has no contrast of its own: its flaws were judged as if "
        f"it gave an even {pedestal_cd_m2:.2g} cd/m². A fainter glow may show in a dark room"
    )
    return Doubt("true-black", message, 0.0)
