"""The four devices of the simulated rig."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import DeviceError, InputError, OverRangeError, TooDarkError
from drivers.interfaces import CameraInfo, Frame, Panel, Reading, Setup
from drivers.simulated.scene import Scene
from drivers.simulated.specs import MeterSpec


@dataclass
class Conditions:
    """What can be changed while the bench runs."""

    camera_plugged: bool = True
    """While False, every grab fails."""
    display_stuck: bool = False
    """While True, the display keeps its last pattern and does not say so."""
    brightness: float = 1.0
    """A factor on all of the panel's light."""
    drift_per_frame: float = 0.0
    """`brightness` grows by this share after each frame."""
    meter_errors: list[float] = field(default_factory=list)
    """Factors on the next readings, used up one by one: [1, 1, 1.3] spoils the third."""
    source_cd_m2: float = 200.0
    """The uniform source, which has the colour of the panel's white."""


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
        pixels = self._scene.frame(used_s, now.brightness, now.source_cd_m2)
        now.brightness *= 1 + now.drift_per_frame
        return Frame(pixels, used_s)


class SimulatedDisplay:
    def __init__(self, scene: Scene, conditions: Conditions) -> None:
        self._scene, self._conditions = scene, conditions
        self.panel: Panel = scene.panel_spec.panel

    def show(self, image: NDArray[Any]) -> None:
        drive, shape = np.asarray(image), (self.panel.height_px, self.panel.width_px, 3)
        if drive.shape != shape:
            raise InputError(f"a pattern for this panel must have the shape {shape}, got {drive.shape}")
        if not (drive.min() >= 0 and drive.max() <= 1):
            raise InputError(f"a pattern's levels must be from 0 to 1, got {drive.min()} to {drive.max()}")
        if not self._conditions.display_stuck:
            self._scene.show(np.rint(drive.transpose(2, 0, 1) * 255.0).astype(np.uint8, order="C"))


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
    def __init__(self, scene: Scene) -> None:
        self._scene = scene

    def prepare(self, setup: Setup) -> None:
        self._scene.arrange(Setup(setup))
