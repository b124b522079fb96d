"""Flat fields of known drive, read by the meter and by the camera at the panel's centre."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from calibration.imaging.background import Background
from calibration.imaging.glare import Glare
from calibration.imaging.imager import Imager
from calibration.imaging.moire import Beats
from calibration.sensor.dark import switched_off
from calibration.sensor.mosaic import Array
from calibration.sensor.shutter import Shutter, Tick, silent
from drivers.displays.patterns import Level, flat_field
from drivers.errors import DeviceError, NotRecordedError, TooDarkError, UntrustedError
from drivers.interfaces import Display, Meter, Panel, can_switch

GREYS: list[Level] = [(n, n, n) for n in (255, 224, 192, 160, 128, 96, 72, 48, 32, 16, 0)]
PRIMARIES: list[Level] = [(255, 0, 0), (0, 255, 0), (0, 0, 255)]
MIXTURES: list[Level] = [(0, 255, 255), (255, 0, 255), (255, 255, 0), (224, 160, 128)]
"""Never fitted, only checked."""
PATCHES = GREYS + PRIMARIES + MIXTURES
_READINGS = 2
_SURELY_LIT = 128
"""A drive at which any panel is within a meter's range. Darker patches may be under it."""


@dataclass(frozen=True, eq=False)
class Readings:
    """Rows of luminance, x and y, one for each patch; NaN where the meter gave none."""

    values: Array
    meter: str
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Signals:
    """Rows of the camera's channels, one for each patch."""

    values: Array
    cutouts: Array
    """Corners, notches and holes, as seen on the first patch."""
    aim_error: float
    """How much that patch's mean changes, relatively, if the meter's spot is misplaced or of another size."""
    beats: list[Beats]
    """The moiré on that patch, in each plane."""
    has_dark_area: bool
    """Whether that patch has an unlit area that is no cut-out."""


def read_patches(meter: Meter, display: Display, levels: Sequence[Level], tick: Tick = silent) -> Readings:
    values = np.full((len(levels), 3), np.nan)
    warnings: dict[str, None] = {}
    for done, level in enumerate(levels):
        tick(done / len(levels))
        display.show(flat_field(display.panel, level))
        try:
            readings = [meter.read() for _ in range(_READINGS)]
        except TooDarkError:
            if max(level) >= _SURELY_LIT:
                raise UntrustedError(
                    "meter", f"the meter sees no light at level {name(level)}: put it on the panel's centre"
                ) from None
        else:
            if not all(math.isfinite(reading.luminance) for reading in readings):
                raise DeviceError(f"{meter.name} gave a luminance that is not a number")
            values[done] = np.mean([(r.luminance, *(r.xy or (np.nan, np.nan))) for r in readings], axis=0)
            warnings |= {f"meter, level {name(level)}: {w}": None for r in readings for w in r.warnings}
    if can_switch(display):
        values = _without_room(values, meter, display)
    return Readings(values, str(meter.name), tuple(warnings))


def _without_room(values: Array, meter: Meter, display: Display) -> Array:
    """A meter that stands back from the panel sees the room's light too."""
    try:
        with switched_off(display):
            # The first reading may catch the light going out.
            room = [meter.read() for _ in range(_READINGS)][-1]
    except (TooDarkError, NotRecordedError):
        return values
    if not math.isfinite(room.luminance):
        raise DeviceError(f"{meter.name} gave a luminance that is not a number")
    own = values.copy()
    own[:, 0] -= room.luminance
    if room.xy and room.xy[1] > 0:
        # A mixture's x and y are the means of its parts', weighted by X + Y + Z.
        whole, part = values[:, :1] / np.maximum(values[:, 2:], 1e-6), room.luminance / room.xy[1]
        lit = whole[:, 0] > 2 * abs(part)
        own[lit, 1:] = (values[lit, 1:] * whole[lit] - np.multiply(room.xy, part)) / (whole[lit] - part)
    return own


def photograph_patches(
    imager: Imager,
    shutter: Shutter,
    display: Display,
    levels: Sequence[Level],
    spot_mm: float,
    tick: Tick = silent,
    glare: Glare | None = None,
) -> Signals:
    values: list[list[float]] = []
    cutouts, aim_error, beats, has_dark_area = None, 0.0, [], False
    spot, background = meter_spot(display.panel, spot_mm), Background(imager, shutter, display)
    # Pulses that the exposure steps do not quite fit leave a scatter between frames.
    frames = 8 if shutter.flicker_hz and shutter.steps else 3
    for level in levels:
        tick(len(values) / len(levels))
        display.show(flat_field(display.panel, level))
        guess_s = imager.registration.exposure_s / max(max(level) / 255, 0.04) ** 2.2
        average = background.remove(imager.capture(shutter, guess_s, frames=frames, merge=False))
        average = glare.remove(average, imager) if glare else average
        field = imager.develop(average, cutouts, learn=cutouts is None)
        if cutouts is None:
            cutouts, beats = field.cutouts, field.beats
            has_dark_area = _has_dark_area(field.channels[len(field.channels) // 2], field.lit)
            change = _aim_error(field.channels[len(field.channels) // 2], display.panel, spot_mm)
            # Noise alone makes spots differ, and is counted elsewhere.
            aim_error = float(np.sqrt(max(change**2 - 2 * average.noise**2 / spot.sum(), 0)))
        values.append([channel[spot].mean() for channel in field.channels])
    return Signals(np.array(values, float), np.asarray(cutouts), aim_error, beats, has_dark_area)


def meter_spot(panel: Panel, spot_mm: float) -> Array:
    """True on the panel pixels that the meter sees."""
    x, y = (
        (np.arange(n) - (n - 1) / 2) / np.clip(spot_mm / 2 / pitch, 4, n / 4)
        for n, pitch in zip((panel.width_px, panel.height_px), panel.pitch_xy_mm, strict=True)
    )
    return np.asarray(x**2 + y[:, None] ** 2 <= 1)


def _has_dark_area(image: Array, lit: Array | None) -> bool:
    dark = (image < np.median(image[::8, ::8]) / 2) & (True if lit is None else lit)
    return bool(cv2.erode(dark.view(np.uint8), np.ones((3, 3), np.uint8)).any())


def _aim_error(image: Array, panel: Panel, spot_mm: float) -> float:
    spot = meter_spot(panel, spot_mm)
    radius = int(np.sqrt(spot.sum() / np.pi))
    others = [meter_spot(panel, spot_mm * factor) for factor in (0.5, 2)]
    others += [np.roll(spot, shift, axis) for shift in (-radius, radius) for axis in (0, 1)]
    changes = [image[other].mean() / image[spot].mean() - 1 for other in others]
    return float(np.sqrt(np.mean(np.square(changes))))


def name(level: Level) -> str:
    return str(level[0]) if len(set(level)) == 1 else ",".join(map(str, level))
