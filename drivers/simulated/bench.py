"""The simulated bench: a rig, the handles that disturb it, and the truth to judge results by."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.displays.patterns import drive_levels
from drivers.errors import InputError
from drivers.interfaces import Layout, Rig
from drivers.simulated.defects import Image, SimulatedDefect
from drivers.simulated.devices import (
    SimulatedCamera,
    SimulatedDisplay,
    SimulatedMeter,
    SimulatedOperator,
    SimulatedSideLight,
)
from drivers.simulated.effects.level_mura import LevelMura
from drivers.simulated.effects.timing import settled_backlight
from drivers.simulated.emission import from_the_side, lit_area
from drivers.simulated.projection import Doubles, Seat
from drivers.simulated.random_benches import random_specs
from drivers.simulated.scene import Conditions, Scene
from drivers.simulated.specs import LensSpec, MeterSpec, PanelSpec, SensorSpec


class Bench(Conditions):
    """A simulated rig, with the truth to judge its results by.

    Starts with a flawless black panel in view. The same seed and the same calls give the same frames.

    Set `camera_plugged`, `display_stuck`, `brightness`, `drift_per_frame` or `meter_errors` to cause a fault.
    Set `room_light_cd_m2`, `power_lamp_cd_m2`, `warming_c` or `lens_cap` to make the room less kind.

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
            SimulatedOperator(scene, self),
            camera_distance_mm=scene.lens_spec.distance_mm,
        )
        self.side_light = SimulatedSideLight(scene)
        """Not in the rig until you put it there: `bench.rig.side_light = bench.side_light`."""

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

    @property
    def clock_s(self) -> float:
        """The bench's own time. Only frames, readings, changes of set-up and `wait` advance it."""
        return self._scene.timeline.now_s

    def wait(self, seconds: float) -> None:
        """Let the bench's own time pass. This returns at once."""
        if not 0 <= seconds < np.inf:
            raise InputError(f"a wait must be 0 seconds or more, got {seconds}")
        self._scene.timeline.run(seconds)

    def load_panel(
        self,
        defects: Iterable[SimulatedDefect] = (),
        *,
        seat: tuple[float, float, float] | None = None,
        dirt: Iterable[SimulatedDefect] = (),
        mura: Mapping[int, ArrayLike] | None = None,
    ) -> None:
        """Put a new panel in view, seated a little differently, or at `seat`: (x_mm, y_mm, rotation_deg).

        `dirt` lies on the glass: a `Line` for lint or a `Cloud` for a fingerprint, of a contrast under 0.
        It dims the panel and shines in the side light. The truth leaves it out.

        `mura` gives, for a few levels, each pixel's factor on its light: (H, W), or (H, W, 3) by primary.
        """
        shape = self.panel_spec.height_px, self.panel_spec.width_px
        by_level = LevelMura(mura, shape) if mura else None
        self._scene.load(defects, None if seat is None else Seat(*seat), dirt, by_level)

    def remove_panel(self) -> None:
        """Leave the fixture empty."""
        self._scene.load(None, Seat())

    def refocus(self, blur_px: float) -> None:
        """Turn the focus ring, to a point spread of this sigma in sensor pixels."""
        self._scene.refocus(blur_px)

    def add_dust(self, x_px: float, y_px: float, radius_px: float = 12.0, depth: float = 0.04) -> None:
        """Let a speck fall on the sensor. Its shadow is in sensor pixels, and takes `depth` of the light."""
        if not (np.isfinite([x_px, y_px]).all() and radius_px > 0 and 0 <= depth <= 1):
            raise InputError("a speck needs a place, a radius above zero and a depth from 0 to 1")
        self._scene.add_dust(x_px, y_px, radius_px, depth)

    def true_luminance(self, level: float | Sequence[float], distance_mm: float | None = None) -> Image:
        """(H, W) cd/m² of each panel pixel once settled, for a grey level from 0 to 255 or (r, g, b).

        Each pixel is seen head-on or, with `distance_mm`, by a viewer that far in front of the centre.
        """
        return self._weighted(_codes(level), self._scene.to_xyz[1], distance_mm)

    def true_xyz(self, level: float | Sequence[float], distance_mm: float | None = None) -> Image:
        """As `true_luminance`, but (H, W, 3) XYZ."""
        return self._weighted(_codes(level), self._scene.to_xyz.T, distance_mm)

    def true_picture_xyz(self, image: ArrayLike, distance_mm: float | None = None) -> Image:
        """As `true_xyz`, for any picture of (H, W, 3) drive levels from 0 to 1."""
        codes = drive_levels(np.asarray(image), self.panel_spec.panel).transpose(2, 0, 1)
        return self._weighted(codes, self._scene.to_xyz.T, distance_mm)

    def _weighted(self, codes: NDArray[np.uint8], weights: Doubles, distance_mm: float | None) -> Image:
        scene = self._scene
        if scene.emitter is None:
            raise InputError("the fixture is empty: call load_panel() first")
        if distance_mm is not None and not 0 < distance_mm < np.inf:
            raise InputError(f"distance_mm must be above zero, got {distance_mm}")
        angles = None if distance_mm is None else scene.sine_squared(np.array([0, 0, -distance_mm], float))
        gain = self.brightness * settled_backlight(self.panel_spec, codes)
        return np.tensordot(scene.emitter.light(codes, angles), (weights * gain).astype(np.float32), (0, 0))

    def true_angle_table(self, levels: Iterable[int] = (0, 16, 32, 64, 128, 192, 255)) -> str:
        """CSV text of the centre's luminance, from 0 to 70 degrees, as a goniometer gives it."""
        lines, spec = ["angle_deg,level,luminance_cd_m2"], self.panel_spec
        for level in levels:
            codes = _codes(level)
            for angle_deg in range(0, 71, 5):
                seen = from_the_side(spec, codes, np.sin(np.radians(angle_deg)) ** 2).item()
                lines.append(f"{angle_deg},{level},{seen * settled_backlight(spec, codes):.6g}")
        return "\n".join(lines) + "\n"

    def true_mask(self) -> NDArray[np.bool_]:
        """(H, W), False at rounded corners, the notch and holes."""
        return lit_area(self.panel_spec)

    def true_position(self, x_px: ArrayLike, y_px: ArrayLike) -> tuple[Doubles, Doubles]:
        """Sensor (x, y) of places on the panel as it lies now. Pixel centres are at whole numbers."""
        return self._scene.projection.to_sensor(self._scene.pose, x_px, y_px)

    def true_flat_field(self) -> Image:
        """Each pixel's gain, shaped like a frame: vignetting, dust and PRNU; 1 on the axis, 0 if dead."""
        return self._scene.sensor.flat_field.copy()


def _codes(level: float | Sequence[float]) -> NDArray[np.uint8]:
    codes = np.asarray(level, np.float64)
    if codes.shape not in ((), (3,)) or not (codes.min() >= 0 and codes.max() <= 255):
        raise InputError(f"a level must be from 0 to 255, or three such numbers, got {level}")
    return np.rint(codes).astype(np.uint8).reshape(-1, 1, 1)


def _checked(seed: int) -> int:
    if seed < 0:
        raise InputError(f"a bench's seed must be 0 or more, got {seed}")
    return seed
