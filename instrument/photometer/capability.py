"""What noise, blur and leftover moiré do to a JND, by the standard observer's own measure."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from calibration.imaging.deconvolution import GENTLE, Deconvolver, blur_transfer
from calibration.imaging.imager import Imager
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

    def blur_transfer(self, fx: Array, fy: Array) -> Array:
        """The contrast that a grating keeps before it is restored, as (len(fy), len(fx))."""
        return np.outer(blur_transfer(self.blur_px[1], fy), blur_transfer(self.blur_px[0], fx))

    def true_visibility(self, fx: float, fy: float) -> float:
        """As `visibility`, if the grating is on the panel and the blur has weakened it."""
        x, y = self.viewing.ppd
        kept = max(self.blur_transfer(np.r_[fx], np.r_[fy]).item(), _LEAST_TRANSFER)
        return float(sensitivity(fx * x, fy * y, _STANDARD) / kept)

    def visibility(self, fx: float, fy: float) -> float:
        """JND per unit contrast of a grating that is yet to be restored, from cycles per panel pixel."""
        # One that fills the window gives 0.74 of this, but moiré is uneven and its worst part counts.
        x, y = self.viewing.ppd
        return float(
            sensitivity(fx * x, fy * y, _STANDARD) * self.deconvolver.transfer(np.r_[fx], np.r_[fy]).item()
        )


def find_capability(imager: Imager, viewing: Viewing) -> Capability:
    """With the gentlest restoring filter that keeps fine lines right: a stronger one only adds noise."""
    found, own_px = imager.registration, imager.resampler.blur_px
    softer = found.worst_blur_px**2 - float(np.mean(np.square(found.blur_px)))
    typical, softest = (
        [imager.resampler.line_images(float(np.sqrt(blur_px**2 + extra)), 128) for blur_px in found.blur_px]
        for extra in (0.0, softer)
    )
    # The blur is not known more finely than this, and panel after panel can then share a filter.
    blur = (round(found.blur_px[0] * 200) / 200, round(found.blur_px[1] * 200) / 200), round(own_px, 3)
    tried = []
    for most_gain in _GAINS:
        deconvolver = _deconvolver(*blur, most_gain)
        tried.append((_line_error(deconvolver, typical, viewing), deconvolver))
        if tried[-1][0] <= _WANTED_LINE_ERROR:
            break
    # Aliasing leaves an error that no filter mends, and the last point of it is not worth the noise.
    enough = max(_WANTED_LINE_ERROR, min(error for error, _ in tried) + 0.01)
    deconvolver = next(deconvolver for error, deconvolver in tried if error <= enough)

    f = np.linspace(0, 0.5, 33)
    csf = sensitivity(f * viewing.ppd[0], f[:, None] * viewing.ppd[1], _STANDARD)
    own = blur_transfer(own_px, f)
    boost = np.linalg.norm(csf * np.outer(own, own) * deconvolver.transfer(f, f)) / np.linalg.norm(csf)
    panel = found.pose.panel
    gain = boost * _white_noise_gain(panel.width_px, panel.height_px, viewing)
    x_px, y_px = np.hypot(found.blur_px, own_px)
    return Capability(
        viewing, deconvolver, _line_error(deconvolver, softest, viewing), float(gain), (x_px, y_px)
    )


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
