"""The state of the bench, and what the camera and the meter would see of it now."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.interfaces import Setup
from drivers.simulated.defects import Image, SimulatedDefect
from drivers.simulated.effects import stray_light
from drivers.simulated.effects.level_mura import LevelMura
from drivers.simulated.effects.spectra import spectral_matrices
from drivers.simulated.effects.timing import FRAME_GAP_S, READING_S, SETUP_S, Pattern, Timeline
from drivers.simulated.emission import Emitter, centred_mm, opacity, primaries_to_xyz
from drivers.simulated.optics import Optics, View, dust_shadow, shading
from drivers.simulated.projection import Doubles, Projection, Seat
from drivers.simulated.sensor import Charge, SimulatedSensor, plain_responses, pulsed_exposure_s
from drivers.simulated.specs import LensSpec, PanelSpec, SensorSpec, Triple

_CACHE_BYTES = 16e6
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))  # Successive directions never repeat and spread evenly.
_VIEW_MARGIN_PX = 4
_SURROUND = 0.6  # The room light that the bezel reflects, over that of the glass.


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
    room_light_cd_m2: float = 0.0
    """Reflected by the panel's centre, and uneven. The meter touches the glass, and sees none of it."""
    power_lamp_cd_m2: float = 0.0
    """A small green lamp in the bezel, which stays lit while the panel is off."""
    warming_c: float = 0.0
    """How much warmer the sensor is than its spec says. Its dark current and its offset grow."""
    lens_cap: bool = True
    """While False, the operator fails when asked to cover the lens."""


class Scene:
    def __init__(
        self, panel: PanelSpec, lens: LensSpec, sensor: SensorSpec, rng: np.random.Generator
    ) -> None:
        self.panel_spec, self.lens_spec, self.sensor_spec = panel, lens, sensor
        dust_rng, sensor_rng, self._hand_rng, self._phase_rng, self._noise_rng = rng.spawn(5)
        responses: NDArray[Any]
        if panel.spectra or panel.spectral_shift_nm or sensor.spectra:
            self.to_xyz, responses = spectral_matrices(panel, sensor)
        else:
            self.to_xyz = primaries_to_xyz(panel)
            responses = plain_responses(sensor, self.to_xyz[1])
        self.projection = Projection(panel, lens, sensor)
        self.sensor = SimulatedSensor(sensor, responses, shading(lens, self.projection, dust_rng), sensor_rng)
        self.emitter: Emitter | None = Emitter(panel, ())
        self.setup = Setup.PANEL
        self.seat = self.pose = Seat()
        self._turn_deg = 0.0
        self._direction = self._hand_rng.uniform(0, 2 * math.pi)
        self._optics = Optics(panel, lens, sensor, self.projection)
        self._view: View | None = None
        self._currents: dict[object, Image] = {}
        self._charge: tuple[object, Charge] | None = None
        self._dirt: Image | None = None
        self.timeline = Timeline(panel)
        self.panel_on, self.side_light_on = True, False

    def add_dust(self, x_px: float, y_px: float, radius_px: float, depth: float) -> None:
        y, x = np.indices(self.sensor.shape[:2], np.float32, sparse=True)
        passed = 1 - depth * dust_shadow(np.hypot(x - x_px, y - y_px) / radius_px)
        self.sensor.flat_field *= passed[..., None] if self.sensor_spec.layout == "rgb" else passed
        self._forget()

    def sine_squared(self, eye_mm: Doubles) -> Image | None:
        """Of the angle at which an eye sees each panel pixel. None if the angle makes no difference."""
        if self.panel_spec.white_at_30_deg == self.panel_spec.black_at_30_deg == 1:
            return None
        x, y = (axis.astype(np.float64) for axis in centred_mm(self.panel_spec))
        return self.projection.surface.sine_squared(x, y, eye_mm).astype(np.float32)

    def refocus(self, blur_px: float) -> None:
        self.lens_spec = replace(self.lens_spec, blur_px=blur_px)
        self._optics = Optics(self.panel_spec, self.lens_spec, self.sensor_spec, self.projection)
        self._forget()

    def load(
        self,
        defects: Iterable[SimulatedDefect] | None,
        seat: Seat | None,
        dirt: Iterable[SimulatedDefect] = (),
        mura: LevelMura | None = None,
    ) -> None:
        """No defects, not even an empty list of them, is an empty fixture."""
        self._dirt = opacity(self.panel_spec, dirt)
        self.emitter = None if defects is None else Emitter(self.panel_spec, defects, mura)
        self.seat = seat or self._by_hand(Seat())
        self._forget()
        self.arrange(Setup.PANEL)

    def arrange(self, setup: Setup) -> None:
        if setup is not self.setup or setup is Setup.SHIFTED_PANEL:
            self.timeline.run(SETUP_S)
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
        seen = self.timeline.run(READING_S)
        if self.emitter is None or self.setup is not Setup.METER or not self.panel_on:
            return np.zeros(3)
        radius_mm = np.hypot(*centred_mm(self.panel_spec))
        disc = radius_mm <= max(diameter_mm / 2, radius_mm.min())
        lights = [
            weight
            * self._through_dirt(self.emitter.light(pattern.codes))[:, disc].mean(axis=1, dtype=np.float64)
            for pattern, weight in seen
        ]
        return np.asarray(self.to_xyz @ np.sum(lights, axis=0))

    def _through_dirt(self, light: Image) -> Image:
        return light if self._dirt is None else light * (1 - self._dirt)

    def frame(self, exposure_s: float, now: Conditions) -> NDArray[Any]:
        panel, lit_s = self.panel_spec, np.array([exposure_s], np.float32)
        seen = self.timeline.run(exposure_s)
        self.timeline.run(self.sensor_spec.readout_s + FRAME_GAP_S)
        stray = now.room_light_cd_m2, now.power_lamp_cd_m2, self.side_light_on
        # Each source is a pattern, the luminance of a plain view, or None for a panel that is off.
        sources: list[tuple[Pattern | float | None, float]]
        if self.setup in (Setup.DARK, Setup.METER):
            sources, level, stray = [(0.0, 1.0)], 1.0, (0, 0, False)
        elif self.setup is Setup.UNIFORM_SOURCE:
            sources, level, stray = [(1.0, 1.0)], now.source_cd_m2, (0, 0, False)
        elif self.emitter is None:
            sources, level, stray = [(1.0, 1.0)], panel.bezel_cd_m2, (now.room_light_cd_m2, 0, False)
        elif not self.panel_on:
            sources, level = [(None, 1.0)], 1.0
        else:
            sources, level = list(seen), now.brightness
            if panel.flicker_hz:
                rows_s = np.linspace(0, self.sensor_spec.readout_s, self.sensor_spec.height)
                start_s = rows_s + self._phase_rng.uniform(0, 1 / panel.flicker_hz)
                lit_s = pulsed_exposure_s(start_s, exposure_s, panel.flicker_hz, panel.flicker_duty)
        lit_s *= level
        mixture = [(_key(source), weight) for source, weight in sources]
        conditions = mixture, lit_s.tobytes(), exposure_s, stray, now.warming_c
        if self._charge is None or self._charge[0] != conditions:
            first, *rest = (self._photocurrent(source, weight) for source, weight in sources)
            steady = self._cached(stray, lambda: self._stray_image(*stray)) if any(stray) else None
            charge = self.sensor.expose(sum(rest, first), lit_s, exposure_s, steady, now.warming_c)
            self._charge = conditions, charge
        return self.sensor.read_out(self._charge[1], self._noise_rng)

    def _photocurrent(self, source: Pattern | float | None, weight: float) -> Image:
        if isinstance(source, float):
            current = self._cached(source, lambda: [np.full(self.sensor.shape[:2], source, np.float32)] * 3)
        else:
            current = self._cached(_key(source), lambda: self._panel_image(source))
        return current if weight == 1 else current * np.float32(weight)

    def _cached(self, key: object, planes: Callable[[], list[Image]]) -> Image:
        if (current := self._currents.get(key)) is None:
            current = self.sensor.photocurrent(planes())
            while self._currents and (len(self._currents) + 1) * current.nbytes > _CACHE_BYTES:
                del self._currents[next(iter(self._currents))]
            self._currents[key] = current
        return current

    def _current_view(self) -> View:
        self._view = self._view or self._optics.view(self.pose)
        return self._view

    def _panel_image(self, pattern: Pattern | None) -> list[Image]:
        assert self.emitter is not None
        view = self._current_view()
        if pattern is None:
            planes = [np.zeros(self.sensor.shape[:2], np.float32) for _ in range(3)]
        else:
            light = self.emitter.light(pattern.codes, self.sine_squared(self.projection.eye_mm(self.pose)))
            light = light if pattern.ghost is None else light * pattern.ghost
            planes = self._optics.image(self._through_dirt(light), view)
        if self.panel_spec.bezel_cd_m2:
            outside = np.maximum(1 - self._optics.mean(self.emitter.lit.astype(np.float32), 1, view), 0)
            for plane in planes[:3]:
                plane += outside * np.float32(self.panel_spec.bezel_cd_m2)
        return [stray_light.with_glare(plane, self.lens_spec) for plane in planes]

    def _stray_image(self, room_cd_m2: float, lamp_cd_m2: float, side_light_on: bool) -> list[Image]:
        panel, view = self.panel_spec, self._current_view()
        whole = np.ones((panel.height_px, panel.width_px), np.float32)
        glass = self._optics.mean(whole * (self.emitter is not None), 1, view)
        room = stray_light.room_reflection(*self.projection.from_axis()) * (
            _SURROUND + (1 - _SURROUND) * glass
        )
        lights: list[tuple[Image, Triple]] = [(room * room_cd_m2, stray_light.ROOM_TINT)]
        if lamp_cd_m2:
            lamp = stray_light.power_lamp(*self.projection.to_panel(self.pose), panel)
            lights.append((lamp * lamp_cd_m2, stray_light.POWER_LAMP_TINT))
        if side_light_on:
            scattered = whole * stray_light.CLEAN_GLASS_CD_M2
            if self._dirt is not None:
                scattered += self._dirt * stray_light.OPAQUE_DIRT_CD_M2
            from_the_left = np.linspace(1.3, 0.7, panel.width_px, dtype=np.float32)
            lights.append((self._optics.mean(scattered * from_the_left, 1, view), (1, 1, 1)))
        planes = np.zeros((3, *glass.shape), np.float32)
        for luminance, tint in lights:
            planes += np.multiply.outer(np.divide(tint, self.to_xyz[1, :3] @ tint), luminance)
        return [stray_light.with_glare(plane, self.lens_spec) for plane in planes]


def _key(source: Pattern | float | None) -> object:
    return source.key if isinstance(source, Pattern) else source
