"""Lint and fingerprints on the panel's glass, which shine in grazing light where clean glass stays dark."""

import cv2
import numpy as np

from calibration.imaging.imager import Imager
from calibration.imaging.rim import grown
from calibration.sensor.frame import Exposed
from calibration.sensor.mosaic import Array
from calibration.sensor.shutter import Shutter, sample
from drivers.errors import UntrustedError
from drivers.interfaces import Lamp

_EXPOSURE = 30
"""Times that of white. Dirt that shines with a thousandth of white then stands well above the noise."""
_MOST_FILL = 0.4
"""Of the usable range, for clean glass: dirt must have room to be brighter."""
_MARK_SIGMAS = 7
"""Noise passes this once in a hundred thousand panels of 4K, at any of the sizes that are tried."""
_LEAST_SHINE, _LEAST_FILL = 0.15, 1e-3
"""Of what the lamp adds to clean glass, and of the usable range. A lamp's own unevenness is smaller."""
_PANEL_CHANGE = 0.05
"""Of the panel's own light, between the two frames: a stuck pixel is no dirt."""
_SIZES_PX = (1, 4, 16)
"""Sides of the squares that are averaged: lint is thin and bright, and a fingerprint is wide and faint."""
_LAMP_DEGREE = 3
"""Of the polynomial that follows the logarithm of the lamp's light across the panel."""


def require_clean(imager: Imager, shutter: Shutter, lamp: Lamp, cutouts: Array | None = None) -> None:
    """Refuse a panel that has dirt on it. The panel must be showing black."""
    sensor, resampler = imager.sensor, imager.resampler
    plane = sensor.mosaic.greens[0]

    def on_panel(frame: Exposed) -> Array:
        return np.asarray(resampler.rectify(resampler.reduce([frame], plane), plane) * frame.exposure_s)

    exposure_s = shutter.allowed(_EXPOSURE * imager.registration.exposure_s)
    lamp.switch(True)
    try:
        while True:
            frame = shutter.grab(exposure_s)
            fill = np.percentile(sensor.response[sample(frame.counts, resampler.windows)[plane]], 80)
            if fill < _MOST_FILL or (shorter_s := shutter.allowed(exposure_s / 4)) >= exposure_s:
                break
            exposure_s = shorter_s
        lit = on_panel(frame)
    finally:
        lamp.switch(False)
    if fill >= 1:
        raise UntrustedError("saturation", "the side light saturates the camera and hides any dirt: dim it")
    unlit = on_panel(shutter.grab(exposure_s))

    # The edges of the glass and of its holes shine too.
    margin = imager.rim.width_px
    glass = np.zeros(lit.shape, bool)
    glass[margin:-margin, margin:-margin] = True
    if cutouts is not None and cutouts.shape == glass.shape:
        glass &= ~grown(cutouts, margin)
    marks = find_marks(lit - unlit, unlit, glass)
    if marks.any():
        count, _, stats, centres = cv2.connectedComponentsWithStats(grown(marks, 3).astype(np.uint8))
        largest = 1 + stats[1:, cv2.CC_STAT_AREA].argmax()
        x_mm, y_mm = (centres[largest] + 0.5) * imager.registration.pose.panel.pitch_xy_mm
        where = "at" if count == 2 else f"in {count - 1} places, the largest at"
        raise UntrustedError(
            "dirt",
            f"the side light shows lint or a fingerprint on the glass {where} {x_mm:.0f} mm from the left "
            f"and {y_mm:.0f} mm from the top: clean and repeat",
        )


def find_marks(added: Array, own: Array, glass: Array) -> Array:
    """Where the light that the lamp `added` stands out. Both images are shares of the usable range."""
    clean = _clean_glass(added, glass)
    excess = np.where(glass, added - clean, 0).astype(np.float32)
    least = _LEAST_SHINE * np.abs(clean) + _PANEL_CHANGE * np.abs(own)
    marks = np.zeros(added.shape, bool)
    for side in _SIZES_PX:
        mean = cv2.blur(excess, (side, side))
        values = mean[::3, ::3][glass[::3, ::3]]
        # Dirt only adds light, so the lower half of the values holds the noise alone.
        low, middle = np.percentile(values, [15.9, 50])
        floor = cv2.blur(least.astype(np.float32), (side, side)) + _LEAST_FILL
        marks |= mean > middle + _MARK_SIGMAS * (middle - low) + floor
    return np.asarray(marks & glass)


def _clean_glass(added: Array, glass: Array) -> Array:
    """The lamp's smooth light, fitted to the places that do not shine."""
    h, w = added.shape
    size = (min(w, 48), min(h, 32))
    cells = cv2.resize(added, size, interpolation=cv2.INTER_AREA).ravel()
    whole = cv2.resize(glass.astype(np.float32), size, interpolation=cv2.INTER_AREA).ravel() > 0.99
    x, y = (axis.ravel() for axis in np.meshgrid(*(np.linspace(-1, 1, n) for n in size)))
    terms = np.column_stack(
        [x**i * y**j for i in range(_LAMP_DEGREE + 1) for j in range(_LAMP_DEGREE + 1 - i)]
    )
    # The pedestal keeps the logarithm of dark glass away from its noise.
    pedestal = 10 * _LEAST_FILL
    light, used = np.log(np.maximum(cells, -pedestal / 2) + pedestal), whole
    for _ in range(6):
        fitted = terms @ np.linalg.lstsq(terms[used], light[used])[0]
        used = whole & (light - fitted <= np.percentile((light - fitted)[whole], 70))
    smooth = (np.exp(fitted) - pedestal).reshape(size[::-1]).astype(np.float32)
    return np.asarray(cv2.resize(smooth, (w, h), interpolation=cv2.INTER_LINEAR))
