"""The devices of the simulated rig."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import DeviceError, InputError, OverRangeError, TooDarkError
from drivers.interfaces import CameraInfo, Frame, Panel, Reading, Setup
from drivers.simulated.scene import Conditions, Scene
from drivers.simulated.specs import MeterSpec


class SimulatedCamera:
    def __init__(self, scene: Scene, conditions: Conditions) -> None:
        self._scene, self._conditions = scene, conditions
        spec = scene.sensor_spec
        self.info = CameraInfo(
            "Simulated camera",
            spec.serial,
            spec.width,
            spec.height,
            spec.full_scale,
            spec.exposure_range_s,
            spec.layout,
        )

    def grab(self, exposure_s: float) -> Frame:
        now = self._conditions
        if not now.camera_plugged:
            raise DeviceError("the simulated camera does not answer: plug it in again")
        used_s = self._scene.sensor.exposure_used(exposure_s)
        pixels = self._scene.frame(used_s, now)
        now.brightness *= 1 + now.drift_per_frame
        return Frame(pixels, used_s)


class SimulatedDisplay:
    def __init__(self, scene: Scene, conditions: Conditions) -> None:
        self._scene, self._conditions = scene, conditions
        self.panel: Panel = scene.panel_spec.panel
        self.full_fields_only = scene.panel_spec.full_fields_only
        self.simulated_time = (lambda: scene.timeline.now_s, scene.timeline.run)
        """In place of `time.monotonic` and `time.sleep`, for a measurement that waits."""
        if scene.panel_spec.switchable:
            self.switch = self._switch

    def _switch(self, on: bool) -> None:
        self._scene.panel_on = bool(on)

    def show(self, image: NDArray[Any]) -> None:
        drive, shape = np.asarray(image), (self.panel.height_px, self.panel.width_px, 3)
        if drive.shape != shape:
            raise InputError(f"a pattern for this panel must have the shape {shape}, got {drive.shape}")
        if not (drive.min() >= 0 and drive.max() <= 1):
            raise InputError(f"a pattern's levels must be from 0 to 1, got {drive.min()} to {drive.max()}")
        if self.full_fields_only and (drive != drive[0, 0]).any():
            raise DeviceError("the simulated generator shows full fields only: it cannot show a picture")
        if not self._conditions.display_stuck:
            self._scene.timeline.send(np.rint(drive.transpose(2, 0, 1) * 255.0).astype(np.uint8, order="C"))


class SimulatedMeter:
    name = "Simulated meter"

    def __init__(
        self, scene: Scene, conditions: Conditions, spec: MeterSpec, rng: np.random.Generator
    ) -> None:
        self._scene, self._conditions, self._spec, self._rng = scene, conditions, spec, rng

    def read(self) -> Reading:
        spec, now = self._spec, self._conditions
        xyz = self._scene.spot_xyz(spec.spot_mm) * now.brightness
        low, high = spec.range_cd_m2
        if xyz[1] <= low:
            raise TooDarkError(
                f"the simulated meter sees under {low:g} cd/m²: put it on the panel and show a brighter level"
            )
        if xyz[1] > high:
            raise OverRangeError(f"the simulated meter sees over {high:g} cd/m²: show a darker level")
        gain = (1 + spec.gain_error) * (now.meter_errors.pop(0) if now.meter_errors else 1)
        luminance = self._rng.normal(xyz[1] * gain, np.hypot(spec.noise * xyz[1], spec.noise_cd_m2))
        x, y = self._rng.normal(xyz[:2] / xyz.sum(), spec.noise_xy).tolist()
        return Reading(float(luminance), (x, y) if spec.colour else None)


class SimulatedOperator:
    def __init__(self, scene: Scene, conditions: Conditions) -> None:
        self._scene, self._conditions = scene, conditions

    def prepare(self, setup: Setup) -> None:
        if Setup(setup) is Setup.DARK and not self._conditions.lens_cap:
            raise DeviceError("the simulated operator has no way to cover the lens")
        self._scene.arrange(Setup(setup))


class SimulatedSideLight:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene

    def switch(self, on: bool) -> None:
        self._scene.side_light_on = bool(on)
