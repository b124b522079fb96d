"""The panel's image on the sensor: stripes, blur, pixel aperture, vignetting and dust.

A sensor pixel that looks at (u, v) collects the sum over panel pixels of light[j, i] kx(u - i) ky(v - j),
where k is a stripe blurred by the lens and by the pixel's own aperture. Each k is split into its periodic
sum, the ripple, and weights that add up to 1. The ripple is evaluated at every sensor pixel, so it aliases as
a real one does. Only the weighted mean of the light is interpolated, which can add no moiré of its own.

A turned pixel's square aperture is exact along the panel's rows and columns, and approximate on diagonals.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from drivers.simulated.defects import Image
from drivers.simulated.projection import Projection, Seat
from drivers.simulated.specs import LensSpec, PanelSpec, SensorSpec

_PHASES = 6720  # Steps across a panel pixel; a multiple of every subdivision from 1 to 8.
_REMAP_LIMIT = 32766
_DIAMOND = ((0.25, 0.48), (-0.25, 0.36), (0.25, 0.58))  # Place on the pixel's diagonal, and size, of R, G, B.
_SHARED = np.array([[0, 0.25, 0], [0.25, 1, 0.25], [0, 0.25, 0]], np.float32)


class _Stripe:
    """A blurred stripe along one axis. Lengths are in panel pixels."""

    def __init__(self, centre: float, boxes: list[float], sigma: float, count: int) -> None:
        """`boxes` are the widths of the stripe and of the two sides of the sensor pixel's shadow."""
        self.reach = math.ceil(4.5 * sigma + sum(boxes[1:]) / 2 + 1.5)
        taps = 2 * self.reach + 1
        spread = math.sqrt(sigma**2 + sum(box**2 for box in boxes[1:]) / 12)
        self.subdivision = max(1, min(math.ceil(1.8 / spread), 8, _REMAP_LIMIT // (count + taps)))
        cycles = np.fft.rfftfreq(taps * _PHASES, 1 / _PHASES)
        spectrum = np.exp(-2 * (np.pi * sigma * cycles) ** 2 - 2j * np.pi * cycles * (centre + self.reach))
        for box in boxes:
            spectrum *= np.sinc(box * cycles)
        # Row t, column p is the kernel at t - reach + p / _PHASES.
        kernel = np.maximum(np.fft.irfft(spectrum).reshape(taps, _PHASES) * _PHASES, 0)
        kernel[self.reach] += 1e-9  # Keeps the weights defined in the middle of the black matrix.
        ripple = kernel.sum(axis=0)
        self._ripple = np.append(ripple, ripple[0]).astype(np.float32)
        weights = (kernel / ripple)[::-1, :: _PHASES // self.subdivision]
        self.weights = np.where(weights > 1e-7, weights, 0).astype(np.float32)

    def ripple(self, phase: NDArray[np.uint16]) -> Image:
        return self._ripple.take(phase)


def _phase(position: Image) -> NDArray[np.uint16]:
    return np.asarray((position - np.floor(position)) * _PHASES + 0.5).astype(np.uint16)


@dataclass(frozen=True, eq=False)
class View:
    """What stays the same for every pattern while the panel and the lens are still."""

    columns: Image
    rows: Image
    ripples: list[Image]


class Optics:
    def __init__(self, panel: PanelSpec, lens: LensSpec, sensor: SensorSpec, projection: Projection) -> None:
        self._projection = projection
        pitch_x, pitch_y = panel.panel.pitch_xy_mm
        angle = math.radians(lens.rotation_deg)
        sides = [math.sqrt(sensor.fill_factor) * abs(f(angle)) for f in (math.cos, math.sin)]

        def stripe(centre: float, width: float, sampling: float, count: int) -> _Stripe:
            return _Stripe(centre, [width, *(s / sampling for s in sides)], lens.blur_px / sampling, count)

        across, down = projection.sampling, projection.sampling * pitch_y / pitch_x
        self._diamond = panel.subpixels == "diamond"
        if self._diamond:
            width, height = panel.aperture
            self._across = [stripe(at, size * width, across, panel.width_px) for at, size in _DIAMOND]
            self._down = [stripe(at, size * height, down, panel.height_px) for at, size in _DIAMOND]
        else:
            self._across = [
                stripe(at, panel.aperture[0] / 3, across, panel.width_px) for at in (-1 / 3, 0, 1 / 3)
            ]
            self._down = [stripe(0, panel.aperture[1], down, panel.height_px)] * 3

    def view(self, pose: Seat) -> View:
        u, v = self._projection.to_panel(pose)
        columns, rows = _phase(u), _phase(v)
        ripples = [x.ripple(columns) * y.ripple(rows) for x, y in zip(self._across, self._down, strict=True)]
        for position, stripe in ((u, self._across[1]), (v, self._down[1])):
            position += stripe.reach
            position *= stripe.subdivision
        return View(u, v, ripples)

    def mean(self, light: Image, primary: int, view: View) -> Image:
        """One plane of the panel's light as each sensor pixel sees it, without the ripple."""
        across, down = self._across[primary], self._down[primary]
        padded = np.pad(light, ((2 * down.reach,) * 2, (2 * across.reach,) * 2))
        windows = np.ascontiguousarray(sliding_window_view(padded, len(across.weights), axis=1))
        wide = (windows.reshape(-1, len(across.weights)) @ across.weights).reshape(len(padded), -1)
        stacks = sliding_window_view(wide, len(down.weights), axis=0).transpose(0, 2, 1)
        fine = (np.ascontiguousarray(down.weights.T) @ stacks).reshape(-1, wide.shape[1])
        return np.asarray(cv2.remap(fine, view.columns, view.rows, cv2.INTER_LINEAR), np.float32)

    def image(self, light: Image, view: View) -> list[Image]:
        """The planes of light at each sensor pixel."""
        planes = []
        for number, plane in enumerate(light):
            primary = number % 3
            emitted = _on_checkerboard(plane, primary // 2) if self._diamond and primary != 1 else plane
            planes.append(self.mean(emitted, primary, view))
            planes[-1] *= view.ripples[primary]
        return planes


def _on_checkerboard(light: Image, parity: int) -> Image:
    """Every other pixel has the emitter, which also gives a quarter of each neighbour's light."""
    rows, columns = np.arange(len(light))[:, None], np.arange(light.shape[1])
    return np.asarray(cv2.filter2D(light, -1, _SHARED) * ((rows + columns) % 2 == parity), np.float32)


def dust_shadow(distance: Image) -> Image:
    """A speck is far out of focus, so its shadow is a soft disc. `distance` is in its radii."""
    return np.asarray(np.sin(np.pi / 2 * np.clip((1.3 - distance) / 0.6, 0, 1)) ** 2)


def shading(lens: LensSpec, projection: Projection, rng: np.random.Generator) -> Image:
    """The share of light that reaches each pixel past the vignetting and the dust."""
    x, y = projection.from_axis()
    tangent_squared = (1 - lens.vignetting) ** -0.5 - 1
    share = np.asarray((1 + tangent_squared * (x * x + y * y)) ** -2, np.float32)
    for _ in range(lens.dust_count):
        at_x, at_y, radius = rng.choice(x[0]), rng.choice(y[:, 0]), rng.uniform(0.015, 0.05)
        near_x, near_y = np.abs(x[0] - at_x) < 1.3 * radius, np.abs(y[:, 0] - at_y) < 1.3 * radius
        distance = np.hypot(x[:, near_x] - at_x, y[near_y] - at_y) / radius
        share[np.ix_(near_y, near_x)] *= 1 - lens.dust_depth * rng.uniform(0.4, 1) * dust_shadow(distance)
    return share
