"""All of a calibration but its maps: the content of calibration.json."""

from typing import Literal, Self

import numpy as np
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, NonNegativeFloat, PositiveFloat

from calibration.geometry.pose import Distortion, Pose
from calibration.geometry.registration import Registration
from calibration.geometry.surface import Surface
from calibration.imaging.glare import Glare
from calibration.imaging.moire import Beats
from calibration.imaging.settling import Timing
from calibration.photometry.angles import AngleTable
from calibration.photometry.meter_fit import Photometry
from drivers.interfaces import CameraInfo, Panel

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
    dark_method: Literal["cover", "panel"] = "cover"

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
    surface: Surface | None = None
    """The product's, if it is not flat."""
    by_edges: bool = False
    """True if the display showed no dots, so that the picture's orientation is only assumed."""

    def pose(self, panel: Panel) -> Pose:
        return Pose(panel, np.array(self.homography), self.distortion, self.surface)

    def beats(self, plane: int) -> Beats | None:
        if self.moire is None:
            return None
        return {b.carrier: np.reshape(b.envelopes, (2, 5, 5)) for b in self.moire if b.plane == plane}

    @classmethod
    def of(cls, found: Registration, dot_offset_px: tuple[float, float], beats: list[Beats]) -> Self:
        return cls(
            distortion=found.pose.distortion,
            homography=found.pose.homography.tolist(),
            surface=found.pose.surface,
            by_edges=found.by_edges,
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
    version: Literal[1, 2] = 1
    """2 with a table of angles or no meter, which a release that reads only 1 would silently ignore."""
    id: str
    software: str
    created_utc: AwareDatetime
    expires_utc: AwareDatetime
    camera: CameraInfo
    panel: Panel
    meter: str
    absolute: bool = True
    """False with no meter: every luminance is then relative, with the calibration panel's white as 100."""
    meter_spot_mm: PositiveFloat
    meter_uncertainty_percent: NonNegativeFloat
    sensor: SensorFacts
    geometry: GeometryFacts
    photometry: Photometry
    warnings: tuple[str, ...]
    room_subtracted: bool = False
    """Whether the patches had off frames."""
    glare: Glare | None = None
    angles: AngleTable | None = None
    camera_distance_mm: PositiveFloat | None = None
    timing: Timing = Timing()
    dark_spots: tuple[Triple, ...] | None = None
    """The calibration panel's own: x, y and radius in its pixels. None if they were not looked for."""
    camera_calibration: str | None = None
    """The id of the calibration whose camera part this one reuses."""

    @property
    def pose(self) -> Pose:
        """Where the calibration panel lay."""
        return self.geometry.pose(self.panel)
