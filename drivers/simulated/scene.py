"""The state of the bench, and what the camera and the meter would see of it now."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.interfaces import Setup
from drivers.simulated.defects import Image, SimulatedDefect
from drivers.simulated.emission import Emitter, centred_mm, primaries_to_xyz
from drivers.simulated.optics import Optics, View, shading
from drivers.simulated.projection import Projection, Seat
from drivers.simulated.sensor import Charge, SimulatedSensor, pulsed_exposure_s
from drivers.simulated.specs import LensSpec, PanelSpec, SensorSpec

_CACHE_BYTES = 16e6
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))  # Successive directions never repeat and spread evenly.
_VIEW_MARGIN_PX = 4


class Scene:
    def __init__(
        self, panel: PanelSpec, lens: LensSpec, sensor: SensorSpec, rng: np.random.Generator
    ) -> None:
        self.panel_spec, self.lens_spec, self.sensor_spec = panel, lens, sensor
        dust_rng, sensor_rng, self._hand_rng, self._phase_rng, self._noise_rng = rng.spawn(5)
        self.to_xyz = primaries_to_xyz(panel)
        self.projection = Projection(panel, lens, sensor)
        self.sensor = SimulatedSensor(
            sensor, self.to_xyz[1], shading(lens, self.projection, dust_rng), sensor_rng
        )
        self.emitter: Emitter | None = Emitter(panel, ())
        self.setup = Setup.PANEL
        self.seat = self.pose = Seat()
        self._turn_deg = 0.0
        self._direction = self._hand_rng.uniform(0, 2 * math.pi)
        self._optics = Optics(panel, lens, sensor, self.projection)
        self._view: View | None = None
        self._currents: dict[object, Image] = {}
        self._charge: tuple[object, Charge] | None = None
        self.show(np.zeros((3, 1, 1), np.uint8))

    def show(self, codes: NDArray[np.uint8]) -> None:
        self._codes = codes
        self._pattern_key = hashlib.blake2b(codes.tobytes()).digest()

    def refocus(self, blur_px: float) -> None:
        self.lens_spec = replace(self.lens_spec, blur_px=blur_px)
        self._optics = Optics(self.panel_spec, self.lens_spec, self.sensor_spec, self.projection)
        self._forget()

    def load(self, defects: Iterable[SimulatedDefect] | None, seat: Seat | None) -> None:
        """No defects, not even an empty list of them, is an empty fixture."""
        self.emitter = None if defects is None else Emitter(self.panel_spec, defects)
        self.seat = seat or self._by_hand(Seat())
        self._forget()
        self.arrange(Setup.PANEL)

    def arrange(self, setup: Setup) -> None:
        self.setup, pose = setup, self.pose
        if setup is Setup.PANEL:
            self._turn_deg, pose = 0.0, self.seat
        elif setup is Setup.TURNED_PANEL:
            self._turn_deg, pose = 180.0, self._by_hand(self._turned(180.0))
        elif setup is Setup.SHIFTED_PANEL:
            self._direction += _GOLDEN_ANGLE
            reach_mm = self._hand_rng.uniform(0.025, 0.05) * self.panel_spec.size_mm[0]
            x_mm, y_mm = reach_mm * math.cos(self._direction), reach_mm * math.sin(self._direction)
            pose = self._moved(self._turned(self._turn_deg), x_mm, y_mm, self._hand_rng.uniform(-0.2, 0.2))
        if pose != self.pose:
            self.pose = pose
            self._forget()

    def _turned(self, degrees: float) -> Seat:
        return replace(self.seat, rotation_deg=self.seat.rotation_deg + degrees)

    def _by_hand(self, pose: Seat) -> Seat:
        x, y, turn = self._hand_rng.uniform(-1, 1, 3).tolist()
        play_mm = 0.006 * self.panel_spec.size_mm[0]
        return self._moved(pose, x * play_mm, y * play_mm, 0.3 * turn)

    def _moved(self, pose: Seat, x_mm: float, y_mm: float, turn_deg: float) -> Seat:
        """As much of the move as keeps the panel in view; all of it if the panel was not in view."""
        steps = [
            Seat(pose.x_mm + part * x_mm, pose.y_mm + part * y_mm, pose.rotation_deg + part * turn_deg)
            for part in np.linspace(1, 0, 11).tolist()
        ]
        return next((step for step in steps if self.projection.in_view(step, _VIEW_MARGIN_PX)), steps[0])

    def _forget(self) -> None:
        self._view, self._currents, self._charge = None, {}, None

    def spot_xyz(self, diameter_mm: float) -> NDArray[np.float64]:
        """Mean XYZ of a disc on the panel's centre; zero unless the meter is there."""
        if self.emitter is None or self.setup is not Setup.METER:
            return np.zeros(3)
        radius_mm = np.hypot(*centred_mm(self.panel_spec))
        disc = radius_mm <= max(diameter_mm / 2, radius_mm.min())
        return np.asarray(
            self.to_xyz @ self.emitter.light(self._codes)[:, disc].mean(axis=1, dtype=np.float64)
        )

    def frame(self, exposure_s: float, brightness: float, source_cd_m2: float) -> NDArray[Any]:
        panel, lit_s = self.panel_spec, np.array([exposure_s], np.float32)
        key: object
        if self.setup in (Setup.DARK, Setup.METER):
            key, level = 0.0, 1.0
        elif self.setup is Setup.UNIFORM_SOURCE:
            key, level = 1.0, source_cd_m2
        elif self.emitter is None:
            key, level = 1.0, panel.bezel_cd_m2
        else:
            key, level = self._pattern_key, brightness
            if panel.flicker_hz:
                rows_s = np.linspace(0, self.sensor_spec.readout_s, self.sensor_spec.height)
                start_s = rows_s + self._phase_rng.uniform(0, 1 / panel.flicker_hz)
                lit_s = pulsed_exposure_s(start_s, exposure_s, panel.flicker_hz, panel.flicker_duty)
        lit_s *= level
        conditions = key, lit_s.tobytes(), exposure_s
        if self._charge is None or self._charge[0] != conditions:
            self._charge = conditions, self.sensor.expose(self._photocurrent(key), lit_s, exposure_s)
        return self.sensor.read_out(self._charge[1], self._noise_rng)

    def _photocurrent(self, key: object) -> Image:
        """`key` is the luminance of a plain view, or else it stands for the pattern on the panel."""
        if (current := self._currents.get(key)) is None:
            shape = self.sensor.shape[:2]
            planes = [np.full(shape, key, np.float32)] * 3 if isinstance(key, float) else self._panel_image()
            current = self.sensor.photocurrent(planes)
            while self._currents and (len(self._currents) + 1) * current.nbytes > _CACHE_BYTES:
                del self._currents[next(iter(self._currents))]
            self._currents[key] = current
        return current

    def _panel_image(self) -> list[Image]:
        assert self.emitter is not None
        self._view = view = self._view or self._optics.view(self.pose)
        planes = self._optics.image(self.emitter.light(self._codes), view)
        if self.panel_spec.bezel_cd_m2:
            outside = np.maximum(1 - self._optics.mean(self.emitter.lit.astype(np.float32), 1, view), 0)
            for plane in planes:
                plane += outside * np.float32(self.panel_spec.bezel_cd_m2)
        return planes
