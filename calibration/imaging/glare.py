"""Veiling glare: the light that a lens scatters from the bright parts of a picture into the dark ones.

It is modelled as a sum of wide Gaussian blurs of the measured image, so one subtraction removes it. The
weights are fitted to the dark parts of two patterns. Full black is subtracted from both, which cancels an
LCD's own leak and the room's light.
"""

from dataclasses import replace

import cv2
import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, PositiveFloat

from calibration.geometry.pose import Pose
from calibration.imaging.imager import Average, Imager
from calibration.imaging.resampling import block_means
from calibration.imaging.rim import grown
from calibration.sensor.correction import Sensor
from calibration.sensor.mosaic import Array
from calibration.sensor.shutter import Shutter
from drivers.displays.patterns import flat_field
from drivers.errors import NotRecordedError
from drivers.interfaces import Display, Panel, shows_full_fields_only

CELLS = 4
"""Along each side of the checkerboard, as in the ANSI method."""
_WIDTHS = (*np.geomspace(0.01, 0.64, 13).tolist(), 5.0)
"""Sigmas, as shares of the sensor's diagonal. Anything narrower counts as blur, and the last is even."""
_BLOCKS = 200
"""Along the diagonal, so that the narrowest sigma spans two."""
_STEPS = (1, 12, 100)
"""Exposures, over white's. The last puts a black of 1000:1 near a tenth of the range."""
_LIT, _CLEAR_SIGMAS = 0.2, 5
"""A block over this share of white is lit. The lens's blur is under 10⁻⁶ of white this far from it."""
_LEAST_SIGNAL = 1e-4
"""Of white. Misfits count relative to the glare plus this, so that noise in the dark cannot steer the fit."""
_LEAST_ERROR = 0.01
"""Of the glare: what the response curve leaves between a short exposure and a long one."""
_NEGLIGIBLE = 2e-4
"""A share of a flat field, which is not worth removing from one."""
_FEWEST_BLOCKS = 200
"""Dark ones in each pattern: about ten for each weight."""
_MOST_SHARE = 0.5
"""Of a flat field. No lens scatters as much light as it images, so such a fit has failed."""


class Glare(BaseModel):
    """One lens's glare, at its aperture and focus."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    terms: tuple[tuple[PositiveFloat, NonNegativeFloat], ...] = Field(max_length=64)
    """Each Gaussian's sigma in sensor pixels, and its weight."""
    unshaded: float = Field(ge=0, le=1)
    """1 if the glare arises behind the lens's vignetting, and 0 if it is vignetted like the picture."""
    share: float = Field(ge=0, lt=1)
    """Of a flat field's signal at the calibration panel's centre."""
    error: NonNegativeFloat
    """Relative standard error of the glare at one place."""

    def veil(self, image: Array, pose: Pose, sensor: Sensor) -> Array:
        """The glare in an image on the panel's pixels."""
        h, w = image.shape
        cell_px = max(1.0, _diagonal_px(sensor) / _BLOCKS / pose.sampling)
        size = max(2, round(w / cell_px)), max(2, round(h / cell_px))
        # Whole blocks are much quicker to average, and leave a large panel far finer than the cells.
        fine = block_means(image, side) if (side := int(cell_px / 3)) > 1 else image
        coarse = cv2.resize(fine, size, interpolation=cv2.INTER_AREA)
        xs, ys = ((np.arange(n) + 0.5) * whole / n - 0.5 for n, whole in zip(size, (w, h), strict=True))
        gain = _gain_at(sensor, pose.to_sensor(np.stack(np.meshgrid(xs, ys), axis=-1))) ** self.unshaded
        step_px = np.linalg.norm(pose.jacobian(pose.centre), axis=0) * (w, h) / size
        veil = np.zeros(coarse.shape)
        for sigma_px, weight in self.terms:
            veil += weight * gain * _spread(coarse / gain, sigma_px / step_px)
        return cv2.resize(veil.astype(np.float32), (w, h))

    def remove(self, average: Average, imager: Imager) -> Average:
        """Uses up `average`. A flat field's centre keeps its signal, so one fit to the meter serves."""
        if self.share < _NEGLIGIBLE:
            return average
        for plane in average.planes:
            veil = self.veil(plane, imager.registration.pose, imager.sensor)
            cv2.addWeighted(plane, 1 / (1 - self.share), veil, -1 / (1 - self.share), 0, dst=plane)
        return replace(average)  # A copy, which has not cached the old planes' typical signal.


def checkerboard(panel: Panel) -> Array:
    """Drive levels, with a white cell at the top left."""
    rows, columns = (np.arange(n) * CELLS // n for n in (panel.height_px, panel.width_px))
    return np.repeat(((rows[:, None] + columns) % 2 == 0)[..., None], 3, axis=2).astype(np.float32)


def wide_range(imager: Imager, shutter: Shutter) -> list[float]:
    """Exposures that span the white on the panel now, and its black."""
    request, _ = shutter.expose(imager.registration.exposure_s, imager.resampler.windows)
    return sorted({shutter.allowed(request * step) for step in _STEPS})


def measure_glare(imager: Imager, shutter: Shutter, display: Display) -> Glare | None:
    """None if the patterns cannot be shown, or leave too little of the view dark to fit it."""
    try:
        return None if shows_full_fields_only(display) else _measure(imager, shutter, display)
    except NotRecordedError:
        return None


def _measure(imager: Imager, shutter: Shutter, display: Display) -> Glare | None:
    from scipy.optimize import nnls

    sensor, found = imager.sensor, imager.registration
    step = sensor.mosaic.step
    side = max(1, round(_diagonal_px(sensor) / _BLOCKS / step))
    display.show(checkerboard(display.panel))
    exposures_s = wide_range(imager, shutter)
    views = [_blocks(shutter, exposures_s, side)]
    for pattern in (_box(display.panel), flat_field(display.panel, 0)):
        display.show(pattern)
        views.append(_blocks(shutter, exposures_s, side))
    black = views.pop()
    white = float(np.quantile(views[0] - black, 0.95))
    if not white > 0:
        return None
    views = [(view - black) / white for view in views]

    ys, xs = ((np.arange(n) + 0.5) * side * step - 0.5 for n in black.shape)
    gain = _gain_at(sensor, np.stack(np.meshgrid(xs, ys), axis=-1))
    known = ~grown(block_means((sensor.gain[0] == 0).astype(np.float32), side) > 0, 1)
    reach = int(np.ceil(_CLEAR_SIGMAS * found.worst_blur_px * found.pose.sampling / (side * step))) + 1
    darks = [known & ~grown(view > _LIT, reach) for view in views]
    if min(dark.sum() for dark in darks) < _FEWEST_BLOCKS:
        return None
    sigmas_px = np.array(_WIDTHS) * _diagonal_px(sensor)
    # A narrower term barely reaches the dark blocks, so their noise would set its weight.
    sigmas_px = sigmas_px[sigmas_px >= min(0.7 * reach * side * step, sigmas_px[-1])]
    leak = _panel_share(found.pose, black.shape, side * step)
    seen = np.concatenate([view[dark] for view, dark in zip(views, darks, strict=True)])
    typical = [np.full(dark.sum(), np.median(view[dark])) for view, dark in zip(views, darks, strict=True)]
    scale = (np.abs(seen) + np.abs(np.concatenate(typical))) / 2 + _LEAST_SIGNAL

    def fit(unshaded: float) -> tuple[float, float, Array]:
        rows, shade = [], gain**unshaded
        for index, (view, dark) in enumerate(zip(views, darks, strict=True)):
            columns = [shade * _spread(view / shade, np.full(2, s / (side * step))) for s in sigmas_px]
            # A backlight that follows the picture leaks more than on full black, but only on the panel.
            columns += [leak * (index == other) for other in range(len(views))]
            rows.append(np.column_stack([column[dark] for column in columns]))
        design = np.vstack(rows) / scale[:, None]
        norms = np.linalg.norm(design, axis=0) + 1e-30
        weights, misfit = nnls(design / norms, seen / scale, maxiter=2000)
        return float(misfit / len(seen) ** 0.5), unshaded, (weights / norms)[: len(sigmas_px)]

    misfit, unshaded, weights = min(map(fit, (0.0, 0.5, 1.0)), key=lambda result: result[0])
    terms = tuple((float(s), float(w)) for s, w in zip(sigmas_px, weights, strict=True) if w > 0)
    # Half of the misfit is taken to be noise, which averages out over a cell.
    glare = Glare(terms=terms, unshaded=unshaded, share=0, error=float(np.hypot(_LEAST_ERROR, misfit / 2)))
    h, w = display.panel.height_px, display.panel.width_px
    share = float(glare.veil(np.ones((h, w), np.float32), found.pose, sensor)[h // 2, w // 2])
    return glare.model_copy(update={"share": share}) if share < _MOST_SHARE else None


def _box(panel: Panel) -> Array:
    """Off centre, so that the dark around it reaches to nearly the whole diagonal."""
    h, w = panel.height_px, panel.width_px
    image = np.zeros((h, w, 3), np.float32)
    image[h // 4 : h * 5 // 8, w // 8 : w * 3 // 8] = 1
    return image


def _blocks(shutter: Shutter, exposures_s: list[float], side: int) -> Array:
    sensor, shot = shutter.sensor, [shutter.grab(exposure_s).kept() for exposure_s in exposures_s]
    greens = [block_means(sensor.signal(shot, plane), side) for plane in sensor.mosaic.greens]
    return np.asarray(np.mean(greens, axis=0), float)


def _panel_share(pose: Pose, shape: tuple[int, ...], block_px: int) -> Array:
    """How much of each block the panel covers."""
    fine = np.zeros((4 * shape[0], 4 * shape[1]), np.uint8)
    cv2.fillPoly(fine, [np.rint((pose.outline() + 0.5) * 4 / block_px - 0.5).astype(np.int32)], 1)
    return block_means(fine.astype(np.float32), 4)


def _gain_at(sensor: Sensor, points: Array) -> Array:
    """The flat field's gain at these sensor pixels, smoothed. It is 1 where it is unknown."""
    gain = sensor.gain[sensor.mosaic.greens[0]]
    x, y = np.moveaxis(np.clip(points // sensor.mosaic.step, 0, np.array(gain.shape[::-1]) - 1), -1, 0)
    picked = gain[y.astype(int), x.astype(int)]
    return np.asarray(cv2.medianBlur(np.where(picked > 0, picked, 1).astype(np.float32), 5), float)


def _spread(image: Array, sigma_xy: Array) -> Array:
    """A Gaussian blur, with darkness beyond the image."""
    across, down = (
        np.exp(-0.5 * ((np.arange(n)[:, None] - np.arange(n)) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
        for n, sigma in zip(image.shape[::-1], sigma_xy, strict=True)
    )
    return np.asarray(down @ image @ across)


def _diagonal_px(sensor: Sensor) -> float:
    return float(np.hypot(*sensor.gain.shape[1:]) * sensor.mosaic.step)
