"""Regular patterns so fine that the blur all but removes them, such as odd and even columns that differ.

The restoring filter cannot bring them back without its noise. But a regular pattern is concentrated in the
spectrum, where what is left of it stands far above the noise and tells its true contrast.
"""

import cv2
import numpy as np
from scipy import fft

from calibration.imaging.deconvolution import blur_transfer
from calibration.imaging.imager import Imager, PanelSignal
from calibration.imaging.moire import BROAD_TOLERATED, beat_bands
from calibration.imaging.resampling import block_means
from calibration.sensor.mosaic import Array
from instrument.measurements.verdict import NOTABLE_JND, Doubt
from instrument.photometer.capability import Capability
from instrument.vision.parameters import Parameters
from instrument.vision.sso.csf import sensitivity
from instrument.vision.sso.observer import observe

_GRID = np.linspace(0, 0.5, 17)
"""Cycles per panel pixel."""
_LAPLACIAN = 4 * np.sin(np.pi * _GRID) ** 2 + 4 * np.sin(np.pi * _GRID[:, None]) ** 2
_BLOCK_PX = 24
_BUSY = 2.5
"""Fine contrast in a block, over that of noise, in power. Noise alone scatters by about 15 %."""
_PEAK = 40
"""Power at one frequency over that of noise, which passes this once in 10¹⁷."""
_WELL_KEPT = 0.75
"""The image shows a grating that keeps this share of its contrast well enough."""
_LEAST_TRANSFER = 0.005
"""Where the blur leaves less, its model is too rough to divide by."""
_UNCERTAIN_TRANSFER = 0.3
"""Down to here a disc and a Gaussian of the same width are alike. Then the disc's falls to zero."""
_PEAK_SPAN = 33
"""Frequencies in a row. A regular pattern fills about three of them, and a line all."""
_BAND_MARGIN = 4
"""Cycles across the panel by which moiré spreads, as its strength varies."""
_MOIRE_LEFT_OVER = 0.5
"""The most share of moiré that its removal leaves."""


def check_fine_patterns(
    field: PanelSignal, imager: Imager, capability: Capability, noise: float
) -> list[Doubt]:
    """`noise` is the contrast of the capture's noise, as white noise on the panel's pixels."""
    image = max(field.channels, key=lambda channel: channel[::16, ::16].mean())
    if (
        field.mosaic.channel_count == 3
        and field.channels[1][::16, ::16].mean() > 0.3 * image[::16, ::16].mean()
    ):
        image = field.channels[1]
    usable = np.zeros(image.shape, bool)
    usable[(slice(imager.rim.width_px + 1, -imager.rim.width_px - 1),) * 2] = True
    if (clear := imager.rim.clear_of(field.cutouts)) is not None:
        usable &= clear
    if not _is_busy(image, usable, imager, capability, noise):
        return []
    hidden_jnd = _hidden_jnd(image, usable, imager, capability, noise, field.moire.amplitude)
    if hidden_jnd < NOTABLE_JND:
        return []
    message = (
        f"the panel has a pattern too fine for this camera, which may be as visible as {hidden_jnd:.2g} JND: "
        "focus the lens, or fill more of the camera's view with the panel"
    )
    return [Doubt("resolution", message, hidden_jnd)]


def _noise_spectrum(imager: Imager, capability: Capability, fx: Array, fy: Array) -> Array:
    """The power that white noise of 1 keeps in the restored image."""
    own_px = imager.resampler.blur_px
    own = np.outer(blur_transfer(own_px, fy), blur_transfer(own_px, fx))
    return np.asarray((own * capability.deconvolver.transfer(fx, fy)) ** 2)


def _fine_power(imager: Imager, capability: Capability) -> float:
    """What white noise of 1 gives in the restored image's Laplacian."""
    return float(np.mean(_noise_spectrum(imager, capability, _GRID, _GRID) * _LAPLACIAN**2))


def unnoticed_gain(imager: Imager, capability: Capability) -> float:
    """The JND that the image could lack of a pattern that is lost in its noise, per unit of that noise."""
    amplitude = np.sqrt(2 * (_BUSY - 1) * _fine_power(imager, capability)) / np.maximum(_LAPLACIAN, 1e-9)
    blurred = np.maximum(capability.blur_transfer(_GRID, _GRID), _LEAST_TRANSFER)
    kept = np.maximum(blurred * capability.deconvolver.transfer(_GRID, _GRID), _LEAST_TRANSFER)
    x, y = capability.viewing.ppd
    visibility = sensitivity(_GRID * x, _GRID[:, None] * y, Parameters().for_capture())
    return float(np.max(amplitude * visibility * np.where(kept < _WELL_KEPT, 1 / kept - 1, 0)))


def _is_busy(image: Array, usable: Array, imager: Imager, capability: Capability, noise: float) -> bool:
    """Whether any part of the image has more fine contrast than noise gives. Most panels stop here."""
    expected = noise**2 * _fine_power(imager, capability)
    fine: Array = cv2.Laplacian(image, -1)
    fine *= fine
    fine *= usable
    power = block_means(fine, _BLOCK_PX) / np.maximum(block_means(image, _BLOCK_PX), 1e-12) ** 2
    return bool(power.max() > _BUSY * expected)


def _hidden_jnd(
    image: Array, usable: Array, imager: Imager, capability: Capability, noise: float, moire: float
) -> float:
    """The JND of the contrast that the image lacks. `moire` is the contrast of the moiré that was removed."""
    smooth = cv2.GaussianBlur(image, (0, 0), 3)
    # A soft edge keeps one strong frequency from leaking into all the others.
    window = cv2.GaussianBlur(cv2.erode(usable.astype(np.float32), np.ones((9, 9))), (0, 0), 2) * usable
    contrast = (image - smooth) / np.maximum(smooth, 0.1 * np.median(smooth[::8, ::8])) * window
    spectrum = fft.rfft2(contrast)
    fy, fx = fft.fftfreq(image.shape[0]), fft.rfftfreq(image.shape[1])
    power = np.abs(spectrum) ** 2
    real = power > _PEAK * noise**2 * image.size * _noise_spectrum(imager, capability, fx, fy)
    gain = capability.deconvolver.transfer(fx, fy)
    most_moire = max(BROAD_TOLERATED, _MOIRE_LEFT_OVER * moire) * image.size * np.sqrt(np.mean(window**2)) / 2
    margin = _BAND_MARGIN / np.array(image.shape[::-1])
    for centre, spread in beat_bands(imager.resampler.maps(0), imager.sensor.mosaic.layout == "rgb"):
        for x, y in (centre, -centre):
            across, down = (np.abs((f - at + 0.5) % 1 - 0.5) for f, at in ((fx, x), (fy, y)))
            band = np.ix_(down < spread[1] + margin[1], across < spread[0] + margin[0])
            if np.sum((power[band] / gain[band] ** 2)[real[band]]) < most_moire**2:
                real[band] = False
    # A defocused lens passes some frequencies far worse than a Gaussian blur of the same width would. A line
    # spreads over many of them, but a regular pattern may sit on just such a one.
    around = np.maximum(cv2.blur(power, (_PEAK_SPAN, 1)), cv2.blur(power, (1, _PEAK_SPAN)))
    regular = cv2.dilate((real & (power > _PEAK_SPAN / 6 * around)).view(np.uint8), np.ones((7, 7))) > 0
    transfer = capability.blur_transfer(fx, fy)
    transfer = np.where(
        regular & (transfer < _UNCERTAIN_TRANSFER), transfer**2 / _UNCERTAIN_TRANSFER / 2, transfer
    )
    kept = np.maximum(transfer, _LEAST_TRANSFER) * gain
    lost = np.where(real & (kept < _WELL_KEPT), 1 / np.maximum(kept, _LEAST_TRANSFER) - 1, 0)
    if not lost.any():
        return 0.0
    missing = 1 + fft.irfft2(spectrum * lost, image.shape).clip(-1, 1).astype(np.float32)
    return observe(missing, missing, capability.viewing, Parameters().for_capture()).jnd
