"""The steps of a calibration: taking each one, keeping it, and putting the results together."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np

from calibration.checkpoints import Checkpoints
from calibration.geometry.pose import Distortion
from calibration.geometry.registration import find_dot_offset
from calibration.geometry.survey import register_again, survey
from calibration.geometry.target import Target
from calibration.imaging.dirt import require_clean
from calibration.imaging.dust import look_for_shadows
from calibration.imaging.flat_from_views import take_flat_from_views
from calibration.imaging.glare import Glare, measure_glare
from calibration.imaging.imager import Imager
from calibration.imaging.settling import Timing, learn_timing
from calibration.manifest import GeometryFacts, Manifest, SensorFacts
from calibration.photometry.angles import AngleTable
from calibration.photometry.meter_fit import Photometry, fit_photometry
from calibration.photometry.patches import PATCHES, Readings, photograph_patches, read_patches
from calibration.photometry.relative import NO_METER, RELATIVE_WARNING, relative_photometry
from calibration.record import Calibration
from calibration.sensor.correction import Sensor
from calibration.sensor.dark import Darks, take_darks, take_uncovered_darks, with_darks
from calibration.sensor.flat import Flat, take_flat, with_flat
from calibration.sensor.mosaic import Array
from calibration.sensor.response import Response, take_response
from calibration.sensor.shutter import Shutter, Tick
from calibration.storage import MOST_SAMPLES, maps_of
from drivers.displays.patterns import flat_field
from drivers.errors import DeviceError, InputError, UntrustedError, suggestion
from drivers.interfaces import Meter, Rig, Setup, can_switch, shows_full_fields_only
from drivers.version import software_version

STEPS = ("framing", "dark", "response", "flat", "patches", "meter")
"""In order. Each of the camera's steps after the first builds on those before it."""
_FLAT_NOISE = 5e-4
"""Per panel pixel: under 0.05 JND at any usual viewing distance."""

_PULSED_GREY = 64
"""Dim enough for many of a panel's pulses to fit in one exposure."""

Result = TypeVar("Result")
_MOST_DARK_CLIPPED = 0.2
"""Of a dark frame's pixels at zero: that raises its mean by a tenth of the noise."""
_LINEAR_AT_HALF = 0.4
"""Response at half the counts: 0.5 if linear, and 0.22 for a webcam, whose black cannot be raised."""


def meter_of(rig: Rig) -> Meter:
    if rig.meter is None or rig.operator is None:
        raise InputError("this needs a meter and an operator, and the rig lacks one: add it to the rig")
    return rig.meter


def _inherited_warnings(camera: Calibration) -> list[str]:
    if camera.manifest.sensor.flat_method == "source":
        return []
    return [
        "the camera's flat field was made from another product, and holds that product's change with viewing "
        "angle: calibrate the camera with a uniform source if the two differ"
    ]


@dataclass(frozen=True)
class _Framing:
    sampling: float
    geometry_json: str
    timing_json: str


@dataclass(frozen=True, eq=False)
class _Views:
    geometry_json: str
    signals: Array
    cutouts: Array
    aim_error: float
    has_dark_area: bool
    glare_json: str
    """Empty if it was not measured."""
    dark_spots: Array


class Run:
    """One calibration in the making. `calibrate` checks its arguments, and says what they mean."""

    def __init__(
        self,
        rig: Rig,
        *,
        flat: Literal["source", "panel"],
        dark: Literal["cover", "panel"],
        lens: str | PathLike[str] | None,
        angles: AngleTable | None,
        camera: Calibration | None,
        spot_mm: float,
        longest_s: float,
        frames: int | None,
        folder: str | PathLike[str] | None,
        on_progress: Callable[[str, float], None] | None,
        on_spoiled: Callable[[str, str], bool] | None,
    ) -> None:
        if rig.operator is None:
            raise InputError("this needs an operator, and the rig lacks one: add it to the rig")
        self.rig, self.meter, self.flat, self.spot_mm, self.frames = rig, rig.meter, flat, spot_mm, frames
        self.on_progress = on_progress or (lambda step, fraction: None)
        self.on_spoiled = on_spoiled or (lambda step, reason: False)
        self.info = info = rig.camera.info
        if not 15 <= info.full_scale <= 65535:
            raise InputError(
                f"{info.model} has a full scale of {info.full_scale}; counts of 4 to 16 bits are needed"
            )
        if info.width * info.height * (3 if info.layout == "rgb" else 1) > MOST_SAMPLES:
            raise InputError(
                f"{info.model} is over the limit of {MOST_SAMPLES // 10**6} million values a frame"
            )
        self.lens = None if lens is None else Distortion.from_file(lens, info)
        sensor = Sensor.uncalibrated(info, min(longest_s, info.exposure_range_s[1]))
        self.camera, self.angles, self.dark = camera, angles, dark
        if camera:
            sensor, self.lens = camera.sensor, self.lens or camera.manifest.geometry.distortion
        self.shutter = Shutter(rig.camera, info, sensor, rig.flicker_hz)
        settings = (
            software_version(),
            info,
            rig.display.panel,
            rig.flicker_hz,
            flat,
            self.lens,
            spot_mm,
            longest_s,
            can_switch(rig.display),
            camera and camera.id,
        )
        self.saved = Checkpoints(None if folder is None else Path(folder), repr(settings))
        self.setup: Setup | None = None

    def finish(self, valid_days: float, meter_uncertainty_percent: float) -> Calibration:
        display = self.rig.display
        # Fails early, before anyone covers a lens, if the meter is missing or the panel is out of view.
        meter_name = NO_METER if self.meter is None else str(self.meter.name)
        framing = self.step("framing", _Framing, self.frame_panel)
        timing = Timing.model_validate_json(framing.timing_json)
        self.rig, self.shutter = timing.pace(self.rig, self.shutter)
        if self.camera:
            facts, camera_warnings = self.camera.manifest.sensor, _inherited_warnings(self.camera)
        else:
            facts, camera_warnings = self.calibrate_sensor(framing)
        views, photometry, warnings = self.match_meter()
        self.prepare(Setup.PANEL)

        sensor = self.shutter.sensor
        if views.has_dark_area:
            warnings.append(
                "the panel has an unlit area that is too large or too far from an edge for a cut-out, so it "
                "will count as a defect: if every panel has it, mask it in a recipe"
            )
        now = datetime.now(UTC).replace(microsecond=0)
        expires = now + timedelta(days=valid_days)
        manifest = Manifest(
            version=2 if self.angles or self.meter is None else 1,
            absolute=self.meter is not None,
            id="",
            software=software_version(),
            created_utc=now,
            expires_utc=min(expires, self.camera.expires_utc) if self.camera else expires,
            camera=self.info,
            panel=display.panel,
            meter=meter_name,
            meter_spot_mm=self.spot_mm,
            meter_uncertainty_percent=meter_uncertainty_percent,
            sensor=facts,
            geometry=GeometryFacts.model_validate_json(views.geometry_json),
            photometry=photometry,
            warnings=(*warnings, *camera_warnings),
            timing=timing,
            dark_spots=views.dark_spots.round(1).tolist(),
            camera_calibration=self.camera.id if self.camera else None,
            room_subtracted=can_switch(display),
            glare=Glare.model_validate_json(views.glare_json) if views.glare_json else None,
            angles=self.angles,
            camera_distance_mm=self.rig.camera_distance_mm,
        )
        digest = hashlib.sha256(manifest.model_dump_json().encode())
        for array in maps_of(sensor, views.cutouts).values():
            digest.update(array.reshape(-1).data)
        return Calibration(manifest.model_copy(update={"id": digest.hexdigest()[:16]}), sensor, views.cutouts)

    def calibrate_sensor(self, framing: _Framing) -> tuple[SensorFacts, list[str]]:
        """The camera's own part, which the shutter then has. Also returns warnings."""
        darks = self.step("dark", Darks, self.cover_lens)
        response = self.step("response", Response, lambda: self.vary_exposure(darks.black_dn))
        sensor = replace(
            self.shutter.sensor,
            response=response.table,
            saturation_dn=response.saturation_dn,
            read_variance=response.read_variance,
            shot_variance=response.shot_variance,
        )
        self.shutter = replace(self.shutter, sensor=with_darks(sensor, darks))
        flat = self.step("flat", Flat, lambda: self.flatten(framing))
        self.shutter = replace(self.shutter, sensor=with_flat(self.shutter.sensor, flat))
        sensor, warnings = self.shutter.sensor, []
        if (
            darks.clipped > _MOST_DARK_CLIPPED
            and sensor.response[sensor.saturation_dn // 2] > _LINEAR_AT_HALF
        ):
            warnings.append(
                "dark frames clip at zero, which biases dim readings: raise the camera's black level"
            )
        if not darks.covered and self.dark == "cover":
            warnings.append("the lens was not covered, so the dark was taken with the panel switched off")
        facts = SensorFacts(
            **{name: getattr(sensor, name) for name in SensorFacts.model_fields if hasattr(sensor, name)},
            shading_error=flat.shading_error,
            flat_method=self.flat,
            dark_method="cover" if darks.covered else "panel",
            black_dn=darks.black_dn,
            response_points=tuple(map(tuple, response.points.round(5).tolist())),
        )
        return facts, warnings

    def step(self, name: str, kind: type[Result], take: Callable[[], Result]) -> Result:
        while (result := self.saved.get(name, kind)) is None:
            self.forget(name)
            self.on_progress(name, 0.0)
            try:
                self.saved.put(name, take())
            except UntrustedError as error:
                self.spoiled(name, error)
        self.on_progress(name, 1.0)
        return result

    def spoiled(self, name: str, error: UntrustedError) -> None:
        """Return if the step is to be taken again."""
        if not self.on_spoiled(name, str(error)):
            raise UntrustedError(error.check, f"calibration step {name!r}: {error}") from None
        self.setup = None

    def forget(self, name: str) -> None:
        """Drop a step and those that build on it."""
        if name not in STEPS:
            raise InputError(f"unknown step {name!r}: {suggestion(name, STEPS)}")
        for step in (name,) if name in ("framing", "meter") else STEPS[STEPS.index(name) : -1]:
            self.saved.drop(step)

    def prepare(self, setup: Setup) -> None:
        if self.rig.operator and (setup is not self.setup or setup is Setup.SHIFTED_PANEL):
            self.rig.operator.prepare(setup)
            self.setup = setup

    def ticker(self, name: str) -> Tick:
        # Zero and one are kept for the step's start and end.
        return lambda fraction: self.on_progress(name, 0.01 + 0.98 * fraction)

    def frame_panel(self) -> _Framing:
        self.prepare(Setup.PANEL)
        timing = learn_timing(self.shutter, self.rig.display) or Timing()
        rig, shutter = timing.pace(self.rig, self.shutter)
        found = survey(shutter, rig.display, self.lens)
        geometry = GeometryFacts.of(found, (0, 0), [])
        return _Framing(found.pose.sampling, geometry.model_dump_json(), timing.model_dump_json())

    def cover_lens(self) -> Darks:
        display, frames, tick = self.rig.display, self.frames or 16, self.ticker("dark")
        if self.dark == "cover":
            try:
                self.prepare(Setup.DARK)
                return take_darks(self.shutter, display, frames, tick)
            except (UntrustedError, DeviceError, NotImplementedError):
                # A fixture may have no cover. A camera that has failed will fail again below.
                if not can_switch(display):
                    raise
        return take_uncovered_darks(self.shutter, display, frames, tick)

    def light_evenly(self) -> None:
        display = self.rig.display
        if self.flat == "panel":
            self.prepare(Setup.PANEL)
            # A series of whole periods needs many of them to fit in one exposure.
            display.show(flat_field(display.panel, _PULSED_GREY if self.shutter.flicker_hz else 255))
        else:
            self.prepare(Setup.UNIFORM_SOURCE)
            # If the camera is still looking at the panel, it sees dots and not a plausible flat field.
            plain = shows_full_fields_only(display)
            display.show(flat_field(display.panel, 0) if plain else Target.on(display.panel).image())

    def source_shutter(self) -> Shutter:
        """The panel's flicker does not bind exposures of the uniform source."""
        return self.shutter if self.flat == "panel" else replace(self.shutter, flicker_hz=None)

    def vary_exposure(self, black_dn: float) -> Response:
        self.light_evenly()
        return take_response(self.source_shutter(), black_dn)

    def flatten(self, framing: _Framing) -> Flat:
        if self.flat == "panel":
            framed = GeometryFacts.model_validate_json(framing.geometry_json).pose(self.rig.display.panel)
            return take_flat_from_views(
                self.shutter,
                self.rig.display,
                self.prepare,
                framed,
                _FLAT_NOISE,
                self.frames,
                self.ticker("flat"),
            )
        self.light_evenly()
        mosaic = self.shutter.sensor.mosaic
        across = framing.sampling / mosaic.step * math.sqrt(len(mosaic.greens))
        return take_flat(self.source_shutter(), _FLAT_NOISE * across, self.frames, self.ticker("flat"))

    def photograph(self) -> _Views:
        self.prepare(Setup.PANEL)
        shutter, display = self.shutter, self.rig.display
        found = survey(shutter, display, self.lens)
        offset_px = find_dot_offset(shutter, display, found)
        found = register_again(shutter, display, found.pose, found.exposure_s, offset_px)
        imager = Imager(shutter.sensor, found)
        if self.rig.side_light:
            display.show(flat_field(display.panel, 255))
            white = imager.develop(
                imager.capture(shutter, found.exposure_s, 1, merge=False), None, learn=True
            )
            display.show(flat_field(display.panel, 0))
            require_clean(imager, shutter, self.rig.side_light, white.cutouts)
        glare = self.camera.manifest.glare if self.camera else None
        if glare is None and not shows_full_fields_only(display):
            glare = measure_glare(imager, shutter, display)
        signals = photograph_patches(
            imager, shutter, display, PATCHES, self.spot_mm, self.ticker("patches"), glare
        )
        display.show(flat_field(display.panel, 255))
        shadows = look_for_shadows(imager, shutter, signals.cutouts, faint=True)
        return _Views(
            GeometryFacts.of(found, offset_px, signals.beats).model_dump_json(),
            signals.values,
            signals.cutouts,
            signals.aim_error,
            signals.has_dark_area,
            glare.model_dump_json() if glare else "",
            np.array([(*shadow.on_panel_px, shadow.radius_px) for shadow in shadows]) / found.pose.sampling,
        )

    def read_meter(self) -> Readings:
        self.prepare(Setup.METER)
        return read_patches(meter_of(self.rig), self.rig.display, PATCHES, self.ticker("meter"))

    def match_meter(self) -> tuple[_Views, Photometry, list[str]]:
        while True:
            views = self.step("patches", _Views, self.photograph)
            if self.meter is None:
                return views, relative_photometry(views.signals), [RELATIVE_WARNING]
            readings = self.step("meter", Readings, self.read_meter)
            try:
                photometry, warnings = fit_photometry(views.signals, readings.values, views.aim_error)
                return views, photometry, [*warnings, *readings.warnings]
            except UntrustedError as error:
                # Either side may be at fault.
                self.forget("patches")
                self.forget("meter")
                self.spoiled("meter", error)
