"""Undoing the blur of the lens and of the resampling, so that fine lines keep their contrast."""

import cv2
import numpy as np

from calibration.sensor.mosaic import Array

GENTLE = 2.0
"""The lowest `most_gain`."""


class Deconvolver:
    """A Wiener filter. Along rows and columns it does not raise the sensor's noise past `most_gain`."""

    def __init__(
        self, optical_px: tuple[float, float], resampling_px: float, most_gain: float, band: float = 1.0
    ) -> None:
        """`band` is the share of the panel's frequencies that the sensor has pixels for."""
        x_px, y_px = np.hypot(optical_px, resampling_px)
        reach = min(int(max(x_px, y_px) * (2 + 1.8 * (most_gain if band == 1 else 4))) + 2, 48)
        f = np.fft.fftfreq(4 * reach)
        blur = np.outer(blur_transfer(y_px, f), blur_transfer(x_px, f))
        own = blur_transfer(resampling_px, f)
        # Damping fades out towards low frequencies, where the observer needs exact contrast.
        # A coarse sensor has little band to spare, so its damping sets in more steeply.
        onset = np.hypot(f, f[:, None]) / (0.3 * band)
        damping = (
            np.outer(own, own) / (2 * most_gain) * (np.minimum(onset, 1) ** 2 if band == 1 else onset**3)
        )
        gain = blur / (blur**2 + damping**2 + 1e-7)
        if most_gain <= GENTLE and band == 1:
            # One separable term. It lets more noise through on the diagonals, which is affordable here.
            gain = np.outer(gain[:, 0], gain[0])
        taps = np.fft.ifft2(gain).real
        taper = np.minimum(1, (reach + 1 - np.abs(np.arange(-reach, reach + 1))) / 3)
        taps = np.roll(taps, (reach, reach), (0, 1))[: len(taper), : len(taper)] * np.outer(taper, taper)
        # A few separable terms are much quicker than one square kernel.
        down, weights, across = np.linalg.svd(taps)
        rank = int((weights > 0.004).sum())
        self._down, self._across = down[:, :rank].T * weights[:rank, None], across[:rank]
        self._down /= self._down.sum(axis=1) @ self._across.sum(axis=1)

    def apply(self, image: Array) -> Array:
        terms = (
            cv2.sepFilter2D(image, -1, across.astype(np.float32), down.astype(np.float32))
            for across, down in zip(self._across, self._down, strict=True)
        )
        total: Array = next(terms)
        for term in terms:
            total += term
        return total

    def transfer(self, fx: Array, fy: Array) -> Array:
        """Gain at cycles per panel pixel, as (len(fy), len(fx))."""
        offsets = np.arange(self._down.shape[1]) - self._down.shape[1] // 2
        across, down = (np.cos(2 * np.pi * np.outer(offsets, f)) for f in (fx, fy))
        return np.asarray((self._down @ down).T @ (self._across @ across))


def blur_transfer(sigma_px: float, frequency: Array) -> Array:
    """Of a Gaussian blur that is then sampled once a pixel."""
    folds = np.arange(-2, 3)[:, None]
    gain = np.exp(-2 * (np.pi * sigma_px * (frequency + folds)) ** 2).sum(axis=0)
    return np.asarray(gain / np.exp(-2 * (np.pi * sigma_px * folds) ** 2).sum())
