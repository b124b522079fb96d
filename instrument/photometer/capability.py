"""What noise, blur and leftover moiré do to a JND, by the standard observer's own measure."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from calibration.imaging.deconvolution import GENTLE, Deconvolver, blur_transfer
from calibration.imaging.imager import MOST_FRAMES, Imager
from calibration.sensor.mosaic import Array
from instrument.vision.parameters import Parameters
from instrument.vision.sso.csf import sensitivity
from instrument.vision.sso.observer import observe
from instrument.vision.viewing import Viewing

_STANDARD = Parameters().for_capture()
_WANTED_LINE_ERROR = 0.03
"""Leaves room for other errors within the 5 % that we state for a JND."""
_LEAST_TRANSFER = 0.1
"""Dividing by less would turn the scatter of a moiré fit into doubts."""
_GAINS = (GENTLE, 3, 4.5, 7)
_COARSE_GAINS = (0.3, 0.45, 0.7, 1, 1.4, *_GAINS)
FULL_READING = 0.05
"""A flaw is read in full when its JND is within this share, the accuracy that we state."""
_COARSE_SAMPLES = 0.9
"""Across a panel pixel. With fewer, no lens and no filter gives a one-pixel line its full JND."""
_COARSE_FLOOR_JND, _USUAL_LEVEL = 0.3, 0.6
"""The noise floor that restoring may cause, which is under our stated 0.5 JND, and a usual level."""
_BOOST_MARGIN = 1.05
"""On the JND of a sharpened flaw, for the error of the blur's model."""
_BOOSTS = np.geomspace(0.05, 200, 60)
_SPOT_WIDTHS_PX = (1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 25, 30, 40, 50)
_deconvolver = lru_cache(maxsize=32)(Deconvolver)


@dataclass(frozen=True, eq=False)
class Capability:
    """How well one registered panel can be measured for one viewer."""

    viewing: Viewing
    deconvolver: Deconvolver
    line_error: float
    """The largest relative error in the JND of a one-pixel line, the finest mura that there is."""
    noise_gain: float
    """JND of a perfect panel, per unit of white noise contrast."""
    blur_px: tuple[float, float]
    """Sigma of the lens and the resampling together, along x and y."""
    coarse: bool = False
    """Whether the sensor has too few pixels for a one-pixel line, however well the lens is focused."""
    finest_flaw_px: float = 1.0
    """The width at half height of the narrowest spot that is read in full."""
    fine_boost: float = 0.0
    """How much of its finest detail to add to an image, for one pixel to read in full. Zero if it does."""

    def blur_transfer(self, fx: Array, fy: Array) -> Array:
        """The contrast that a grating keeps before it is restored, as (len(fy), len(fx))."""
        return np.outer(blur_transfer(self.blur_px[1], fy), blur_transfer(self.blur_px[0], fx))

    def plain_visibility(self, fx: float, fy: float) -> float:
        """As `visibility`, for a grating in the finished image."""
        x, y = self.viewing.ppd
        return float(sensitivity(fx * x, fy * y, _STANDARD))

    def true_visibility(self, fx: float, fy: float) -> float:
        """As `visibility`, if the grating is on the panel and the blur has weakened it."""
        kept = max(self.blur_transfer(np.r_[fx], np.r_[fy]).item(), _LEAST_TRANSFER)
        return float(self.plain_visibility(fx, fy) / kept)

    def visibility(self, fx: float, fy: float) -> float:
        """JND per unit contrast of a grating that is yet to be restored, from cycles per panel pixel."""
        # One that fills the window gives 0.74 of this, but moiré is uneven and its worst part counts.
        return float(self.plain_visibility(fx, fy) * self.deconvolver.transfer(np.r_[fx], np.r_[fy]).item())


def find_capability(imager: Imager, viewing: Viewing, noise: float | None = None) -> Capability:
    """With the gentlest restoring filter that keeps fine lines right: a stronger one only adds noise.

    A coarse sensor gets the strongest that the capture's `noise` allows, or that of a usual capture.
    """
    found, own_px = imager.registration, imager.resampler.blur_px
    softer = found.worst_blur_px**2 - float(np.mean(np.square(found.blur_px)))
    typical, softest = (
        [imager.resampler.line_images(float(np.sqrt(blur_px**2 + extra)), 128) for blur_px in found.blur_px]
        for extra in (0.0, softer)
    )
    # The blur is not known more finely than this, and panel after panel can then share a filter.
    blur = (round(found.blur_px[0] * 200) / 200, round(found.blur_px[1] * 200) / 200), round(own_px, 3)
    coarse = imager.pixels_across < _COARSE_SAMPLES
    band = round(imager.pixels_across / _COARSE_SAMPLES, 2) if coarse else 1.0
    if noise is None:
        usual = imager.sensor.noise(_USUAL_LEVEL) / _USUAL_LEVEL / MOST_FRAMES**0.5
        noise = float(np.hypot(usual, imager.sensor.flat_noise) / imager.pixels_across)
    tried: list[tuple[float, Deconvolver]] = []
    for most_gain in _COARSE_GAINS if coarse else _GAINS:
        deconvolver = _deconvolver(*blur, most_gain, band)
        # A coarse sensor's flat field has errors that no averaging takes away, and that restoring raises.
        if coarse and tried and noise * _noise_gain(deconvolver, imager, viewing) > _COARSE_FLOOR_JND:
            break
        tried.append((_line_error(deconvolver, typical, viewing), deconvolver))
        if tried[-1][0] <= _WANTED_LINE_ERROR:
            break
    # Aliasing leaves an error that no filter mends, and the last point of it is not worth the noise.
    enough = max(_WANTED_LINE_ERROR, min(error for error, _ in tried) + 0.01)
    deconvolver = next(deconvolver for error, deconvolver in tried if error <= enough)
    x_px, y_px = np.hypot(found.blur_px, own_px)
    line_error, gain = _line_error(deconvolver, softest, viewing), _noise_gain(deconvolver, imager, viewing)
    if line_error <= FULL_READING:
        return Capability(viewing, deconvolver, line_error, gain, (x_px, y_px))
    finest_px, boost = _fine_limits(deconvolver, softest, viewing, (x_px, y_px))
    # The interval of the JND covers a smaller error.
    boost = boost if line_error > 2 * FULL_READING else 0.0
    return Capability(viewing, deconvolver, line_error, gain, (x_px, y_px), coarse, finest_px, boost)


def _fine_limits(
    deconvolver: Deconvolver, lines: list[Array], viewing: Viewing, blur_px: tuple[float, float]
) -> tuple[float, float]:
    """`Capability.finest_flaw_px` and `fine_boost`, from the images of a column and of a row."""
    fx, fy = fft.rfftfreq(lines[0].shape[1]), fft.fftfreq(lines[1].shape[1])
    across, down = np.abs(fft.rfft(lines[0])), np.abs(fft.fft(lines[1]))
    restored, squared = deconvolver.transfer(fx, fy), fx**2 + fy[:, None] ** 2
    csf = sensitivity(fx * viewing.ppd[0], fy[:, None] * viewing.ppd[1], _STANDARD)

    def share_read(spectrum: Array, transfer: Array) -> float:
        seen, true = (np.abs(fft.irfft2(spectrum * csf * t)) ** _STANDARD.beta for t in (transfer, 1))
        return float((seen.sum() / true.sum()) ** (1 / _STANDARD.beta))

    def is_read_in_full(width_px: float) -> bool:
        spot = np.exp(-((np.pi * width_px) ** 2) * squared / np.log(16))
        return abs(share_read(spot, restored * np.outer(down.mean(0), across.mean(0))) - 1) <= FULL_READING

    # At the place within a sensor pixel where they are weakest: one pixel, a column and a row.
    weakest = restored * np.outer(down.min(0), across.min(0))
    fine = (1 - np.exp(-2 * np.pi**2 * ((blur_px[0] * fx) ** 2 + (blur_px[1] * fy[:, None]) ** 2))) ** 2
    shapes = [np.ones(1), fy[:, None] == 0, fx == 0]

    def is_enough(boost: float) -> bool:
        return all(share_read(shape, weakest * (1 + boost * fine)) >= _BOOST_MARGIN for shape in shapes)

    finest_px = next(filter(is_read_in_full, _SPOT_WIDTHS_PX), _SPOT_WIDTHS_PX[-1])
    return float(finest_px), float(_BOOSTS[bisect_left(_BOOSTS[:-1], True, key=is_enough)])


def _noise_gain(deconvolver: Deconvolver, imager: Imager, viewing: Viewing) -> float:
    f = np.linspace(0, 0.5, 33)
    csf = sensitivity(f * viewing.ppd[0], f[:, None] * viewing.ppd[1], _STANDARD)
    own = blur_transfer(imager.resampler.blur_px, f)
    boost = np.linalg.norm(csf * np.outer(own, own) * deconvolver.transfer(f, f)) / np.linalg.norm(csf)
    panel = imager.registration.pose.panel
    return float(boost * _white_noise_gain(panel.width_px, panel.height_px, viewing))


def _line_error(deconvolver: Deconvolver, lines: list[Array], viewing: Viewing) -> float:
    """`lines` holds the images of a column and of a row."""
    f, zero = np.fft.rfftfreq(lines[0].shape[1]), np.zeros(1)
    gains = deconvolver.transfer(f, zero)[0], deconvolver.transfer(zero, f)[:, 0]
    errors = []
    for gain, images, ppd in zip(gains, lines, viewing.ppd, strict=True):
        csf = sensitivity(f * ppd, 0.0, _STANDARD)
        seen = np.linalg.norm(np.fft.irfft(np.fft.rfft(images) * gain * csf), _STANDARD.beta, axis=1)
        errors.append(np.abs(seen / np.linalg.norm(np.fft.irfft(csf), _STANDARD.beta) - 1).max())
    return float(max(errors))


@lru_cache(maxsize=16)
def _white_noise_gain(width_px: int, height_px: int, viewing: Viewing) -> float:
    # The peak of noise grows so slowly with area that a few degrees stand for any panel.
    w, h = (
        min(n, max(64, round(8 * ppd))) for n, ppd in zip((width_px, height_px), viewing.ppd, strict=True)
    )
    field = 1 + 1e-3 * np.random.default_rng(0).standard_normal((h, w), np.float32)
    return observe(field, field, viewing, _STANDARD).jnd / 1e-3
