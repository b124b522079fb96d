"""A second, crude bench that shares nothing with drivers.simulated, lest calibration be tuned to that.

Pixels are plain squares, sampled by a bundle of rays; blur is a box; distortion is the division model, from
the sensor to the panel; shot noise is Poisson.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter

from drivers import CameraInfo, Frame, Panel, Reading, Rig, Setup


@dataclass
class OtherBench:
    """It is its own camera, display, meter and operator."""

    panel_px: tuple = (120, 80)
    camera_px: tuple = (300, 220)
    pitch_mm: float = 0.3
    sampling: float = 2.1
    rotation_deg: float = 1.0
    keystone: float = 0.01
    """Change of scale from the centre to the panel's side."""
    barrel: float = 0.02
    box_px: int = 1
    vignetting: float = 0.3
    bits: int = 12
    dtype: type = np.uint16
    offset: float = 0.02
    electrons: float = 30_000
    """At full scale. Zero is a noiseless camera."""
    pattern_noise: float = 0.01
    bend: float = 0.02
    encoding: float = 1.0
    fill_s: float = 0.01
    """White gives full scale in this time."""
    exposure_range_s: tuple = (1e-5, 5.0)
    exposure_step: object = None
    """Seconds, or "octave"."""
    source_cd_m2: float = 300
    surround_cd_m2: float = 0.0
    white_cd_m2: float = 600
    black_cd_m2: float = 0.6
    falloff: float = 0.0
    spots: tuple = ()
    """Each is x and y as shares of the panel, sigma in pixels, and contrast."""
    meter_noise: float = 0.001
    meter_xy: tuple | None = (0.31, 0.33)
    can_move: bool = True
    seed: int = 0
    name = "Other meter"

    def __post_init__(self):
        self._rng = np.random.default_rng(self.seed)
        self.panel = Panel(*self.panel_px, self.pitch_mm)
        self.info = CameraInfo("Other camera", "7", *self.camera_px, 2**self.bits - 1, self.exposure_range_s)
        self.rig = Rig(camera=self, display=self, meter=self, operator=self)
        y, x = np.indices(self.camera_px[::-1])
        self._sensor = (x - x.mean()) + 1j * (y - y.mean())
        self._corner = np.abs(self._sensor).max()
        self._gain = 1 - self.vignetting * np.abs((self._sensor - 5) / self._corner) ** 2
        self._gain *= self._rng.normal(1, self.pattern_noise, x.shape)
        self._setup, self._drive = Setup.PANEL, np.zeros((*self.panel_px[::-1], 3))
        self.seat()

    def seat(self, shift_px=0j, turn_deg=0.0):
        self._home = shift_px, turn_deg
        self._place(*self._home)

    def _place(self, shift_px, turn_deg):
        self._lying = shift_px, turn_deg
        width, height = self.panel_px
        steps = (np.arange(4) - 1.5) / 4
        rays = self._sensor + (steps + 1j * steps[:, None]).reshape(-1, 1, 1)
        rays = rays / (1 - self.barrel * np.abs(rays / self._corner) ** 2) / self.sampling
        rays = rays / (1 + self.keystone * rays.real / (width / 2))
        rays = (rays - shift_px) * np.exp(-1j * np.radians(self.rotation_deg + turn_deg))
        x, y = np.floor(rays.real + width / 2), np.floor(rays.imag + height / 2)
        inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        self._hits, self._image = np.where(inside, y * width + x, -1).astype(np.intp), None

    def truth(self, drive):
        width, height = self.panel_px
        y, x = (np.indices((height, width)) + 0.5) / [[[height]], [[width]]]
        backlight = 1 - 2 * self.falloff * ((x - 0.5) ** 2 + (y - 0.5) ** 2)
        for at_x, at_y, sigma, contrast in self.spots:
            distance = np.hypot((x - at_x) * width, (y - at_y) * height)
            backlight *= 1 + contrast * np.exp(-0.5 * (distance / sigma) ** 2)
        share = np.broadcast_to(drive, (height, width, 3)) ** 2.3 @ [0.22, 0.7, 0.08]
        return backlight * (self.black_cd_m2 + (self.white_cd_m2 - self.black_cd_m2) * share)

    def prepare(self, setup):
        self._setup = setup
        if setup is Setup.PANEL and self._lying != self._home:
            self._place(*self._home)
        elif setup is Setup.SHIFTED_PANEL and self.can_move:
            self._place(0.035 * self.panel_px[0] * np.exp(2j * np.pi * self._rng.random()), 0)
        elif setup is Setup.TURNED_PANEL and self.can_move:
            self._place(0.3 + 0.2j, 180)

    def show(self, image):
        self._drive, self._image = np.array(image), None

    def read(self):
        width, height = self.panel_px
        centre = self.truth(self._drive)[height // 2 - 5 : height // 2 + 5, width // 2 - 5 : width // 2 + 5]
        return Reading(centre.mean() * self._rng.normal(1, self.meter_noise), self.meter_xy)

    def _light(self):
        if self._setup in (Setup.DARK, Setup.METER):
            return 0.0
        if self._setup is Setup.UNIFORM_SOURCE:
            return self.source_cd_m2
        if self._image is None:
            seen = np.append(self.truth(self._drive), self.surround_cd_m2)[self._hits].mean(axis=0)
            self._image = np.maximum(uniform_filter(seen, self.box_px), 0)
        return self._image

    def grab(self, exposure_s):
        if self.exposure_step == "octave":
            exposure_s = 2.0 ** round(np.log2(exposure_s))
        elif self.exposure_step:
            exposure_s = round(exposure_s / self.exposure_step) * self.exposure_step
        exposure_s = float(np.clip(exposure_s, *self.exposure_range_s))
        filled = np.minimum(self._light() * self._gain * exposure_s / (self.fill_s * self.white_cd_m2), 1.5)
        if self.electrons:
            filled = (self._rng.poisson(filled * self.electrons + 50) - 50) / self.electrons
        filled = filled * (1 - self.bend * filled)
        if self.encoding != 1:
            filled = np.maximum(filled, 0) ** (1 / self.encoding)
        counts = np.clip(filled + self.offset, 0, 1) * self.info.full_scale
        return Frame((counts if self.dtype is float else np.rint(counts)).astype(self.dtype), exposure_s)
