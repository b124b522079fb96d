"""What noise, blur and leftover moiré do to a JND, by the standard observer's own measure."""

from functools import lru_cache

import numpy as np

from calibration.imager import Imager
from calibration.moire import Moire
from calibration.resample import net_transfer
from instrument.vision.csf import sensitivity
from instrument.vision.parameters import Parameters
from instrument.vision.sso import observe
from instrument.vision.viewing import Viewing

_STANDARD = Parameters().for_capture()


@lru_cache(maxsize=16)
def noise_gain(width_px: int, height_px: int, viewing: Viewing) -> float:
    """JND of a perfect panel, per unit of white noise contrast."""
    # The peak of noise grows so slowly with area that a few degrees stand for any panel.
    w, h = (
        min(n, max(64, round(8 * ppd))) for n, ppd in zip((width_px, height_px), viewing.ppd, strict=True)
    )
    field = 1 + 1e-3 * np.random.default_rng(0).standard_normal((h, w), np.float32)
    return observe(field, field, viewing, _STANDARD).jnd / 1e-3


def line_error(imager: Imager, viewing: Viewing) -> float:
    """The largest relative error in the JND of a one-pixel line, the finest mura that there is."""
    frequency = np.fft.rfftfreq(512)
    found = imager.registration
    softer = found.worst_blur_px**2 - float(np.mean(np.square(found.blur_px)))
    errors = []
    for kernel, blur_px, ppd in zip(imager.kernels, found.blur_px, viewing.ppd, strict=True):
        csf = sensitivity(frequency * ppd, 0.0, _STANDARD)
        total_px = float(np.sqrt(blur_px**2 + softer + imager.resampler.blur_px**2))
        seen, true = (
            np.sum(np.abs(np.fft.irfft(csf * gain)) ** _STANDARD.beta)
            for gain in (net_transfer(kernel, total_px, frequency), 1)
        )
        errors.append(abs((seen / true) ** (1 / _STANDARD.beta) - 1))
    return float(max(errors))


def moire_jnd(moire: Moire, viewing: Viewing) -> float:
    # A grating that fills the window gives 0.74 of contrast times sensitivity; the worst block has more.
    x, y = viewing.ppd
    return float(
        np.linalg.norm([a * sensitivity(fx * x, fy * y, _STANDARD) for a, fx, fy in moire.leftovers])
    )
