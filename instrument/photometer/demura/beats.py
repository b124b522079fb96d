"""Keeping the camera's moiré out of a correction.

A capture's own moiré fit is disturbed by strong pixel mura, and its error would be printed. No later capture
could show that, because the same fit would take it for moiré again.
"""

import cv2
import numpy as np
from numpy.polynomial import legendre

from calibration.imaging.resampling import Resampler
from calibration.record import Calibration
from instrument.measurements.acquisition import Capture
from instrument.vision.grid import Image

_NOTABLE = 1e-3
"""Contrast of a beat at calibration: 0.2 JND at the peak of the eye's sensitivity."""
_FEWEST_CYCLES = 8
"""Across the panel. A slower beat cannot be told from broad mura, and the capture refuses a strong one."""
_DEGREE = 4
"""Of a beat's envelope, as in the capture's own fit."""


class Beats:
    """The moiré that this camera can make of the panel, as it lies in one capture."""

    def __init__(self, calibration: Calibration, capture: Capture) -> None:
        assert capture.pose
        carriers = {
            carrier
            for plane in range(len(calibration.sensor.gain))
            for carrier, envelopes in (calibration.manifest.geometry.beats(plane) or {}).items()
            if np.linalg.norm(envelopes[:, 0, 0]) > _NOTABLE
        }
        self._waves: list[tuple[Image, float]] = []
        if not carriers:
            return
        x, y = Resampler(capture.pose, calibration.sensor, capture.acquisition.blur_px).maps(0)
        self._down, self._across = (
            np.linalg.qr(legendre.legvander(np.linspace(-1, 1, n), _DEGREE))[0].astype(np.float32)
            for n in x.shape
        )
        for m, n in sorted(carriers):
            wave = np.exp(np.complex64(2j * np.pi) * ((m * x + n * y) % 1))
            turns = np.angle([np.vdot(wave[:-1], wave[1:]), np.vdot(wave[:, :-1], wave[:, 1:])]) / (2 * np.pi)
            if np.hypot(*(turns * x.shape)) >= _FEWEST_CYCLES:
                self._waves.append((wave, float(np.hypot(*turns))))

    def without(self, log_gain: Image) -> Image:
        """(H, W, planes) with nothing left that keeps step with a beat, by a fit to every pixel."""
        planes = [np.array(plane) for plane in np.moveaxis(log_gain, 2, 0)]
        kept = np.add.outer(range(_DEGREE + 1), range(_DEGREE + 1)) <= _DEGREE
        for plane in planes:
            for wave, cycles_per_px in self._waves:
                # Broad mura would leak into the fit at the panel's edges.
                fine = plane - cv2.GaussianBlur(plane, (0, 0), 0.5 / cycles_per_px)
                envelope = self._down.T @ (fine * wave.conj()) @ self._across * kept
                beat = (self._down @ envelope @ self._across.T * wave).real
                plane -= beat * (np.vdot(fine, beat) / max(np.vdot(beat, beat), 1e-20))
        return np.dstack(planes)
