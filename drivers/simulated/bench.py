"""The simulated bench: a rig, the handles that disturb it, and the truth to judge results by."""

from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.errors import InputError
from drivers.interfaces import Layout, Rig
from drivers.simulated.defects import Image, SimulatedDefect
from drivers.simulated.devices import (
    Conditions,
    SimulatedCamera,
    SimulatedDisplay,
    SimulatedMeter,
    SimulatedOperator,
)
from drivers.simulated.emission import lit_area
from drivers.simulated.projection import Doubles, Seat
from drivers.simulated.random_benches import random_specs
from drivers.simulated.scene import Scene
from drivers.simulated.specs import LensSpec, MeterSpec, PanelSpec, SensorSpec


class Bench(Conditions):
    """A simulated rig, with the truth to judge its results by.

    Starts with a flawless black panel in view. The same seed and the same calls give the same frames.

    Set `camera_plugged`, `display_stuck`, `brightness`, `drift_per_frame` or `meter_errors` to cause a fault.

    Args:
        seed: Fixes the sensor's flaws and all noise.
        panel: The product. By default, 320 x 200 pixels of 0.25 mm.
        lens: The lens, and how the camera is aimed.
        sensor: The camera's sensor.
        meter: The colorimeter.

    Raises:
        InputError: The seed is negative, or the specs do not fit together.

    Examples:
        >>> from drivers.simulated import Bench, Spot
        >>> bench = Bench(seed=0)
        >>> bench.load_panel([Spot(x=40, y=25, sigma=2, contrast=-0.1)])
        >>> bench.true_luminance(128).shape
        (200, 320)
    """

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(
        self,
        seed: int = 0,
        panel: PanelSpec | None = None,
        lens: LensSpec | None = None,
        sensor: SensorSpec | None = None,
        meter: MeterSpec | None = None,
    ) -> None:
        super().__init__()
        scene_rng, meter_rng = np.random.Generator(np.random.SFC64(_checked(seed))).spawn(2)
        self._scene = scene = Scene(
            panel or PanelSpec(), lens or LensSpec(), sensor or SensorSpec(), scene_rng
        )
        self._meter_spec = meter or MeterSpec()
        self.rig = Rig(
            SimulatedCamera(scene, self),
            SimulatedDisplay(scene, self),
            SimulatedMeter(scene, self, self._meter_spec, meter_rng),
            SimulatedOperator(scene),
        )

    @classmethod
    def random(cls, seed: int, layout: Layout = "mono") -> Self:
        """A bench that a careful lab might have set up, different for each seed."""
        return cls(seed, *random_specs(_checked(seed), layout))

    @property
    def panel_spec(self) -> PanelSpec:
        return self._scene.panel_spec

    @property
    def lens_spec(self) -> LensSpec:
        return self._scene.lens_spec

    @property
    def sensor_spec(self) -> SensorSpec:
        return self._scene.sensor_spec

    @property
    def meter_spec(self) -> MeterSpec:
        return self._meter_spec

    @property
    def sampling(self) -> float:
        """Sensor pixels across one panel pixel, before tilt and distortion."""
        return self._scene.projection.sampling

    def load_panel(
        self, defects: Iterable[SimulatedDefect] = (), *, seat: tuple[float, float, float] | None = None
    ) -> None:
        """Put a new panel in view, seated a little differently, or at `seat`: (x_mm, y_mm, rotation_deg)."""
        self._scene.load(defects, None if seat is None else Seat(*seat))

    def remove_panel(self) -> None:
        """Leave the fixture empty."""
        self._scene.load(None, Seat())

    def refocus(self, blur_px: float) -> None:
        """Turn the focus ring, to a point spread of this sigma in sensor pixels."""
        self._scene.refocus(blur_px)

    def true_luminance(self, level: float | Sequence[float]) -> Image:
        """(H, W) cd/m² of each panel pixel, for a grey level from 0 to 255 or (r, g, b)."""
        return self._weighted(level, self._scene.to_xyz[1])

    def true_xyz(self, level: float | Sequence[float]) -> Image:
        """As `true_luminance`, but (H, W, 3) XYZ."""
        return self._weighted(level, self._scene.to_xyz.T)

    def _weighted(self, level: float | Sequence[float], weights: Doubles) -> Image:
        codes = np.asarray(level, np.float64)
        if codes.shape not in ((), (3,)) or not (codes.min() >= 0 and codes.max() <= 255):
            raise InputError(f"a level must be from 0 to 255, or three such numbers, got {level}")
        if self._scene.emitter is None:
            raise InputError("the fixture is empty: call load_panel() first")
        light = self._scene.emitter.light(np.rint(codes).astype(np.uint8).reshape(-1, 1, 1))
        return np.tensordot(light, (weights * self.brightness).astype(np.float32), (0, 0))

    def true_mask(self) -> NDArray[np.bool_]:
        """(H, W), False at rounded corners, the notch and holes."""
        return lit_area(self.panel_spec)

    def true_position(self, x_px: ArrayLike, y_px: ArrayLike) -> tuple[Doubles, Doubles]:
        """Sensor (x, y) of places on the panel as it lies now. Pixel centres are at whole numbers."""
        return self._scene.projection.to_sensor(self._scene.pose, x_px, y_px)

    def true_flat_field(self) -> Image:
        """Each pixel's gain, shaped like a frame: vignetting, dust and PRNU; 1 on the axis, 0 if dead."""
        return self._scene.sensor.flat_field.copy()


def _checked(seed: int) -> int:
    if seed < 0:
        raise InputError(f"a bench's seed must be 0 or more, got {seed}")
    return seed
