"""Coarse moiré in each view, followed across the whole screen and taken out.

Its phase is that of the screen's pixels less that of the sensor's, so it is as smooth as the perspective and
the lens. A wave with such a phase has few free values, and takes next to nothing of a flaw with it.
"""

import cv2
import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import fft

from calibration.sensor.mosaic import Array

_DEGREE = 5
_POWERS = np.array([(i, j) for i in range(_DEGREE + 1) for j in range(_DEGREE + 1 - i)])
_CELLS = 900
_STARTS = ((0, 0), (-0.5, -0.4), (0.5, 0.4), (0.5, -0.4), (-0.5, 0.4))
"""Where a wave is first looked for, from -1 to 1 across the screen. A flaw may spoil one of these places."""
_MOST_WAVES, _MOST_FAILURES = 8, 3
_FIRST_REACH, _GROWTH = 3.0, 1.25
"""In cells: how far a wave is first taken as straight, and how fast it is followed from there."""
_STRENGTH_CELLS = 3.0
"""Sigma over which a wave's strength may change, as the focus does."""
_FAINTEST = 3e-4
"""Contrast: a twentieth of a JND, at the peak of the eye's sensitivity."""
_STRONGEST = 0.25
"""Contrast. More is a dead area or a lamp, which must not lead the search."""
_COHERENT = 0.75
"""Mean cosine of the phase's error over the screen. Noise and single flaws give under a half."""
_SAME = 0.5
"""Of a wave's amplitude: the difference within which another view shows the same wave."""


def find_moire(views: Array) -> tuple[Array, Array]:
    """For (N, H, W) views near one: the contrast of each one's moiré, and of what the panel could hide in it.

    A wave that the other views show in the same phase is the panel's, and is left alone. One that they show
    in other phases is moiré, but could cover stripes of the panel's own.
    """
    waves = _Waves(views.shape[1:])
    details = np.array([waves.detail(view) for view in views])
    moire, covered = np.zeros_like(details), np.zeros_like(details[0])
    for index, detail in enumerate(details):
        rest, failures = detail.copy(), 0
        for _ in range(_MOST_WAVES + _MOST_FAILURES):
            if (carrier := waves.follow(rest, _STARTS[failures % len(_STARTS)])) is None:
                if (failures := failures + 1) >= _MOST_FAILURES:
                    break
                continue
            wave = waves.fitted(rest, carrier)
            rest -= wave
            amplitudes = np.array([np.vdot(carrier, other) for other in details])
            others = np.delete(amplitudes, index) / amplitudes[index]
            if np.median(np.abs(others - 1)) > _SAME:
                moire[index] += wave
                if np.median(np.abs(others)) > _SAME:
                    covered += wave / len(views)
    return moire, covered


class _Waves:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, self.cell_px = shape, max(3.0, np.sqrt(np.prod(shape) / _CELLS))
        self.cells = tuple(max(2, round(n / self.cell_px)) for n in shape)
        self.axes = [(np.arange(n) + 0.5) * 2 / n - 1 for n in shape]
        self.down, self.across = (legvander(axis, _DEGREE).astype(np.float32) for axis in self.axes)
        self.y, self.x = np.meshgrid(*((np.arange(n) + 0.5) * 2 / n - 1 for n in self.cells), indexing="ij")
        y, x = (legvander(axis.ravel(), _DEGREE) for axis in (self.y, self.x))
        self.terms = y[:, _POWERS[:, 0]] * x[:, _POWERS[:, 1]]
        # Bends of a higher order are smaller. This holds them until the wave has been followed far enough.
        self.stiffness = np.diag(1e-4 * 6.0 ** _POWERS.sum(axis=1) * (_POWERS.sum(axis=1) > 1) / 36)

    def detail(self, view: Array) -> Array:
        smooth = cv2.GaussianBlur(cv2.resize(view, self.cells[::-1], interpolation=cv2.INTER_AREA), (0, 0), 2)
        smooth = cv2.resize(smooth, self.shape[::-1], interpolation=cv2.INTER_CUBIC)
        return np.asarray(np.clip(view / np.maximum(smooth, 0.1) - 1, -_STRONGEST, _STRONGEST))

    def follow(self, detail: Array, start: tuple[float, float]) -> Array | None:
        """exp(i phase) of the strongest wave at `start`; None unless it runs over the whole screen."""
        if (values := self._straight_wave(detail, start)) is None:
            return None
        distance = (
            np.hypot((self.x - start[0]) * self.cells[1], (self.y - start[1]) * self.cells[0]).ravel() / 2
        )
        reach = _FIRST_REACH
        while True:
            carrier = self._carrier(values)
            local = self._amplitude(detail, carrier, 0.7).ravel()
            near = distance < reach
            cosines = np.cos(np.angle(local[near]))
            if reach > 2 * _FIRST_REACH and cosines.mean() < _COHERENT / 2:
                return None
            if reach > _GROWTH**2 * distance.max():
                found = cosines.mean() > _COHERENT and np.median(local.real) > _FAINTEST
                return carrier if found else None
            error = np.angle(local[near] * np.exp(-1j * (shift := np.angle(local[near].sum())))) + shift
            weighted = self.terms[near].T * (1 + np.cos(error - shift)) / 2
            values += np.linalg.solve(
                weighted @ self.terms[near] + self.stiffness + 1e-9 * np.eye(len(values)),
                weighted @ error - self.stiffness @ values,
            )
            reach *= _GROWTH

    def fitted(self, detail: Array, carrier: Array) -> Array:
        local = self._amplitude(detail, carrier, _STRENGTH_CELLS)
        real, imaginary = (
            cv2.resize(part, self.shape[::-1], interpolation=cv2.INTER_CUBIC)
            for part in (local.real, local.imag)
        )
        return np.asarray(real * carrier.real - imaginary * carrier.imag)

    def _straight_wave(self, detail: Array, start: tuple[float, float]) -> Array | None:
        windows = [
            np.exp(-0.5 * ((axis - at) * cells / 2 / _FIRST_REACH * 1.3) ** 2).astype(np.float32)
            for axis, at, cells in zip(self.axes, start[::-1], self.cells, strict=True)
        ]
        size = [fft.next_fast_len(n, True) for n in self.shape]
        spectrum = (
            np.abs(fft.rfft2(detail * np.outer(*windows), size)) * 2 / (windows[0].sum() * windows[1].sum())
        )
        down, across = fft.fftfreq(size[0]), fft.rfftfreq(size[1])
        # Under one cycle in six cells, a wave cannot be told from a cloud.
        spectrum[np.hypot(down[:, None], across) * self.cell_px < 1 / 6] = 0
        row, column = np.unravel_index(spectrum.argmax(), spectrum.shape)
        if spectrum[row, column] < _FAINTEST:
            return None
        values = np.zeros(len(_POWERS))
        values[1], values[_DEGREE + 1] = (
            np.pi * across[column] * self.shape[1],
            np.pi * down[row] * self.shape[0],
        )
        return values

    def _carrier(self, values: Array) -> Array:
        table = np.zeros((_DEGREE + 1,) * 2, np.float32)
        table[*_POWERS.T] = values
        phase = self.down @ table @ self.across.T
        carrier = np.empty(self.shape, np.complex64)
        carrier.real, carrier.imag = np.cos(phase), np.sin(phase)
        return carrier

    def _amplitude(self, detail: Array, carrier: Array, sigma_cells: float) -> Array:
        pairs = (detail * carrier).view(np.float32).reshape(*self.shape, 2)
        means = cv2.resize(pairs, self.cells[::-1], interpolation=cv2.INTER_AREA)
        means = cv2.GaussianBlur(means, (0, 0), sigma_cells, borderType=cv2.BORDER_REFLECT)
        return np.asarray(2 * (means[..., 0] - 1j * means[..., 1]))
