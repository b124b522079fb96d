"""Checkerboard contrast: the mean white over the mean black, at the centres of 4 x 4 cells."""

import math
from dataclasses import dataclass

import numpy as np

from calibration.imaging.background import Background, one_shot
from calibration.imaging.glare import CELLS, checkerboard, wide_range
from calibration.imaging.imager import Imager
from calibration.photometry.relative import RELATIVE_WARNING
from calibration.record import Calibration
from calibration.sensor.mosaic import Array
from calibration.sensor.shutter import Shutter
from drivers.errors import UntrustedError
from drivers.interfaces import Rig
from instrument.measurements.verdict import Doubt
from instrument.photometer.budget import unmeasured_cd_m2
from instrument.photometer.viewpoint import find_viewpoint

_READ_SHARE = 0.3
"""Of a cell's width and height. The rest is too near its neighbours."""
_LEAST_RATIO = 2.0
"""Of the dimmest white cell to the brightest black one. Any panel gives more, and a flat field gives 1."""
_MOST_GLARE = 0.03
"""Of the picture's mean, for a lens whose glare was not measured: that of a poor or dirty one."""
_RANGE_ERROR = 0.01
"""Relative standard error of a ratio between a short exposure and one that is a hundred times as long."""
_WHITE = np.add.outer(range(CELLS), range(CELLS)) % 2 == 0


@dataclass(frozen=True)
class CheckerboardContrast:
    """The contrast within one picture.

    Attributes:
        contrast_ratio: White over black. Infinite when black reads no light.
        low: The lower end of its 95 % interval.
        high: The upper end. Infinite when black cannot be told from no light, as on an OLED.
        uncertainty: The distance from the ratio to the further end.
        white_cd_m2: The mean of the white cells. It is relative if the calibration had no meter.
        black_cd_m2: The same for the black cells, without the lens's glare.
        glare_cd_m2: What was subtracted from black as glare.
        assumptions: Sentences on what the interval allows for.
        doubts: What could not be corrected.
        warnings: The doubts' messages.
    """

    contrast_ratio: float
    low: float
    high: float
    white_cd_m2: float
    black_cd_m2: float
    glare_cd_m2: float
    assumptions: tuple[str, ...]
    doubts: tuple[Doubt, ...]

    @property
    def uncertainty(self) -> float:
        ratio = self.contrast_ratio
        return math.inf if math.isinf(self.high) else max(self.high - ratio, ratio - self.low)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(doubt.message for doubt in self.doubts)


def measure_checkerboard(
    rig: Rig,
    calibration: Calibration,
    shutter: Shutter,
    imager: Imager,
    viewer_mm: float,
    doubts: list[Doubt],
) -> CheckerboardContrast:
    """`doubts` are those of the registration."""
    glare, pose, sensor = calibration.manifest.glare, imager.registration.pose, calibration.sensor
    rig.display.show(checkerboard(rig.display.panel))
    exposures_s = wide_range(imager, shutter)
    first, shot = (one_shot(imager, shutter, exposures_s) for _ in range(2))
    change = _cells(calibration, first.planes) - _cells(calibration, shot.planes)
    for plane, other in zip(shot.planes, first.planes, strict=True):
        plane += other
        plane /= 2
    shot = Background(imager, shutter, rig.display).remove(shot)
    seen = _cells(calibration, shot.planes)
    if not seen[_WHITE].min() > _LEAST_RATIO * max(seen[~_WHITE].max(), 0):
        raise UntrustedError(
            "pattern",
            "the checkerboard is not on the screen: check the display's connection and its settling time",
        )
    veil = np.zeros(seen.shape)
    if glare:
        veil = _cells(calibration, [glare.veil(plane, pose, sensor) for plane in shot.planes])
    own = (seen - veil) / (1 - glare.share if glare else 1)

    light, dark = (
        find_viewpoint(calibration, pose, level, None, rig.camera_distance_mm, viewer_mm)
        for level in (255, 0)
    )
    if light.factor is not None and dark.factor is not None:
        centres = np.ix_(*((2 * np.arange(CELLS) + 1) * (n - 1) // (2 * CELLS) for n in light.factor.shape))
        own *= np.where(_WHITE, light.factor[centres], dark.factor[centres])
    white, black, glare_cd_m2 = own[_WHITE].mean(), max(own[~_WHITE].mean(), 0), veil[~_WHITE].mean()

    assumptions, doubts = [dark.assumption], [*doubts, *dark.doubts]
    error = 1.96 * math.hypot(glare.error * glare_cd_m2 if glare else 0, _rms(change[~_WHITE]) / 2)
    # What was not measured can only have added light.
    added = 0.0
    if shot.background is None:
        added += unmeasured_cd_m2(calibration)
        assumptions.append(f"room light and a warm sensor add at most {added:.2g} cd/m² to black")
    if not glare:
        added += _MOST_GLARE * seen.mean()
        message = (
            "the lens's glare is not in this calibration, so the ratio may be far too low: calibrate again"
        )
        doubts.append(Doubt("glare", message))
    if not calibration.manifest.absolute:
        doubts.append(Doubt("relative", RELATIVE_WARNING, 0.0))
    # An allowance covers the corners, and the cells' centres lie at half of that on average.
    spread = 1 + 1.96 * math.hypot(
        _RANGE_ERROR, (light.error + dark.error) / (2 if dark.factor is None else 1)
    )
    if black <= error:
        message = (
            f"black cannot be told from no light: the ratio is over {white / (black + error) / spread:.0f}"
        )
        doubts.append(Doubt("signal", message, 0.0))
    return CheckerboardContrast(
        _ratio(white, black),
        _ratio(white, black + error) / spread,
        _ratio(white, black - error - added) * spread,
        float(white),
        float(black),
        float(glare_cd_m2),
        tuple(assumptions),
        tuple(doubts),
    )


def _cells(calibration: Calibration, planes: list[Array]) -> Array:
    """The luminance at each cell's centre."""
    mosaic, photometry = calibration.sensor.mosaic, calibration.manifest.photometry
    rows, columns = (
        [
            slice(*(round((i + 0.5 + side * _READ_SHARE / 2) * n / CELLS) for side in (-1, 1)))
            for i in range(CELLS)
        ]
        for n in planes[0].shape
    )

    def read(window: tuple[slice, slice]) -> float:
        means = [plane[window].mean(dtype=float) for plane in planes]
        return photometry.luminance(mosaic.by_channel(means), (255, 255, 255))

    return np.array([[read((down, across)) for across in columns] for down in rows])


def _ratio(white: float, black: float) -> float:
    return float(white / black) if black > 0 else math.inf


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
