"""A finished calibration: what it knows, and whether it may be used."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from os import PathLike
from typing import Literal, Self

import numpy as np
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, NonNegativeFloat, PositiveFloat

from calibration.exposure import Shutter
from calibration.geometry import Distortion, Pose
from calibration.luminance import Photometry
from calibration.moire import Beats
from calibration.mosaic import Array
from calibration.registration import Registration, register
from calibration.sensor import Sensor
from drivers.errors import UntrustedError
from drivers.interfaces import CameraInfo, Display, Panel, Rig

Triple = tuple[float, float, float]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class SensorFacts(_Part):
    """The numbers of `Sensor`, and how they were found."""

    saturation_dn: int = Field(gt=0, le=65535)
    longest_s: PositiveFloat
    read_variance: NonNegativeFloat
    shot_variance: NonNegativeFloat
    dark_noise: NonNegativeFloat
    flat_noise: NonNegativeFloat
    shading_error: NonNegativeFloat
    flat_method: Literal["source", "panel"]
    black_dn: float
    response_points: tuple[tuple[float, float], ...] = Field(min_length=1)
    """Counts, and the response curve's relative error there."""

    @property
    def linearity_error(self) -> float:
        """Relative standard error of the response curve: its misfit, shared among about five terms."""
        return float(
            np.sqrt(5 * sum(error**2 for _, error in self.response_points)) / len(self.response_points)
        )


class Beat(_Part):
    """One moiré pattern on the calibration panel's white."""

    plane: int
    carrier: tuple[float, float]
    envelopes: tuple[float, ...] = Field(min_length=50, max_length=50)


class GeometryFacts(_Part):
    """The lens, and the calibration panel as it was registered."""

    distortion: Distortion
    homography: tuple[Triple, Triple, Triple]
    rms_px: NonNegativeFloat
    blur_px: tuple[NonNegativeFloat, NonNegativeFloat]
    worst_blur_px: NonNegativeFloat
    dot_signal: PositiveFloat
    dot_exposure_s: PositiveFloat
    dot_offset_px: tuple[float, float]
    misfit: tuple[tuple[float, float, float, float], ...]
    """A dot's sensor x and y, and its misfit in x and y."""
    moire: tuple[Beat, ...] | None = None
    """None in a calibration that did not record it."""

    def beats(self, plane: int) -> Beats | None:
        if self.moire is None:
            return None
        return {b.carrier: np.reshape(b.envelopes, (2, 5, 5)) for b in self.moire if b.plane == plane}

    @classmethod
    def of(cls, found: Registration, dot_offset_px: tuple[float, float], beats: list[Beats]) -> Self:
        return cls(
            distortion=found.pose.distortion,
            homography=found.pose.homography.tolist(),
            rms_px=found.rms_px,
            blur_px=found.blur_px,
            worst_blur_px=found.worst_blur_px,
            dot_signal=found.white,
            dot_exposure_s=found.exposure_s,
            dot_offset_px=dot_offset_px,
            misfit=found.misfit.round(3).tolist(),
            moire=tuple(
                Beat(plane=plane, carrier=carrier, envelopes=grids.astype(float).round(7).ravel().tolist())
                for plane, found_beats in enumerate(beats)
                for carrier, grids in found_beats.items()
            ),
        )


class Manifest(_Part):
    """Everything but the maps."""

    format: Literal["spatial-photometer calibration"] = "spatial-photometer calibration"
    version: Literal[1] = 1
    id: str
    software: str
    created_utc: AwareDatetime
    expires_utc: AwareDatetime
    camera: CameraInfo
    panel: Panel
    meter: str
    meter_spot_mm: PositiveFloat
    meter_uncertainty_percent: NonNegativeFloat
    sensor: SensorFacts
    geometry: GeometryFacts
    photometry: Photometry
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Calibration:
    """Turns one camera's counts into cd/m², and its pixels into places on a panel."""

    manifest: Manifest
    sensor: Sensor
    cutouts: Array
    """True on the calibration panel's corners, notches and holes."""

    @property
    def id(self) -> str:
        return self.manifest.id

    @property
    def created_utc(self) -> datetime:
        return self.manifest.created_utc

    @property
    def expires_utc(self) -> datetime:
        return self.manifest.expires_utc

    @property
    def camera(self) -> CameraInfo:
        return self.manifest.camera

    @property
    def panel(self) -> Panel:
        return self.manifest.panel

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.manifest.warnings

    @property
    def pose(self) -> Pose:
        """Where the calibration panel lay."""
        geometry = self.manifest.geometry
        return Pose(self.panel, np.array(geometry.homography), geometry.distortion)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one versioned file, atomically."""
        from calibration.storage import save

        save(self, path)

    def write_certificate(self, path: str | PathLike[str]) -> None:
        """Write one HTML page with the curves, maps, residuals and the meter's identity."""
        from calibration.certificate import write_certificate

        write_certificate(self, path)

    def shutter(self, rig: Rig) -> Shutter:
        """The rig's camera, if it is the one that was calibrated."""
        info = rig.camera.info
        self.require_camera(info)
        return Shutter(rig.camera, info, self.sensor, rig.flicker_hz)

    def register(self, shutter: Shutter, display: Display) -> Registration:
        """Locate the panel that is in view now."""
        geometry = self.manifest.geometry
        return register(
            shutter, display, geometry.distortion, geometry.dot_exposure_s, geometry.dot_offset_px
        )

    def require_camera(self, info: CameraInfo) -> None:
        for field in ("model", "serial", "width", "height", "full_scale", "layout", "gain_db"):
            now, then = getattr(info, field), getattr(self.camera, field)
            close = field == "gain_db" and None not in (now, then) and abs(now - then) < 0.01
            if now != then and not close:
                raise UntrustedError(
                    "calibration",
                    f"calibration {self.id} does not fit this camera: its {field} is {now!r}, not {then!r}. "
                    "Use this camera's own calibration, or calibrate it",
                )

    def require_current(self, when: datetime | None = None) -> None:
        """Raise UntrustedError if the calibration has expired at `when`, which by default is now.

        A clock that is behind the calibration's date is refused too, since it cannot tell an expiry.
        """
        # Time zones span 26 hours, so two computers with a wrong zone can differ by that; and one for skew.
        allowed_lag = timedelta(hours=27)
        if when is None and (now := datetime.now(UTC)) < self.created_utc - allowed_lag:
            raise UntrustedError(
                "calibration",
                f"this computer's date is {now:%Y-%m-%d}, but calibration {self.id} was made on "
                f"{self.created_utc:%Y-%m-%d}: set the clock, or calibrate again if it was wrong then",
            )
        if (when or datetime.now(UTC)) >= self.expires_utc:
            raise UntrustedError(
                "calibration",
                f"calibration {self.id} expired on {self.expires_utc:%Y-%m-%d}: calibrate again",
            )

    def __repr__(self) -> str:
        return f"<Calibration {self.id} of {self.camera.model} {self.camera.serial}>"
