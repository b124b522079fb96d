"""What a rig file may hold. fixtures/rig.toml is the commented example."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from drivers.files.settings import read_versioned
from drivers.interfaces import Layout

VERSION = 1


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, got {str(value).lower()}")
    return value


_NOT_A_FLAG = BeforeValidator(_not_a_flag)

Positive = Annotated[float, Field(gt=0), _NOT_A_FLAG]
Pixels = Annotated[int, Field(gt=0, le=65535), _NOT_A_FLAG]
Seconds = Annotated[float, Field(ge=0, le=3600), _NOT_A_FLAG]
Timeout = Annotated[float, Field(gt=0, le=3600), _NOT_A_FLAG]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Section(_Table):
    """One device. A setting that is left out takes its driver's default."""

    device: str
    options: dict[str, Any] | None = None
    """Keyword arguments for a user's own class."""

    @model_validator(mode="before")
    @classmethod
    def _from_spec(cls, value: Any) -> Any:
        return {"device": value} if isinstance(value, str) else value

    @property
    def settings(self) -> dict[str, Any]:
        return self.model_dump(exclude={"device"}, exclude_none=True)


class CameraSection(Section):
    width: Pixels | None = None
    height: Pixels | None = None
    full_scale: Pixels | None = None
    pixel_format: str | None = None
    gain_db: Annotated[float, _NOT_A_FLAG] | None = None
    features: dict[str, bool | int | float | str] | None = None
    raw_exposure_unit_s: Positive | None = None
    description_file: str | None = None
    timeout_s: Timeout | None = None
    backend: str | None = None


class DisplaySection(Section):
    width_px: Pixels | None = None
    height_px: Pixels | None = None
    pitch_mm: Positive | tuple[Positive, Positive] | None = None
    settle_s: Seconds | None = None
    timeout_s: Timeout | None = None
    token: str | None = None
    switch_command: str | None = None
    full_fields_only: bool | None = None


class LampSection(Section):
    settle_s: Seconds | None = None
    timeout_s: Timeout | None = None


class MeterSection(Section):
    timeout_s: Timeout | None = None
    sync_hz: Positive | None = None
    channel: Annotated[int, Field(ge=0, le=99), _NOT_A_FLAG] | None = None
    auto_zero: bool | None = None
    accessory: str | None = None
    correction: str | None = None
    display_type: str | None = None
    program: str | None = None


class Simulated(_Table):
    """The simulated bench, which stands in for each device that the file does not name."""

    seed: Annotated[int, Field(ge=0), _NOT_A_FLAG] = 0
    layout: Layout = "mono"
    switchable: bool = False
    defects: Annotated[list[dict[str, Any]], Field(max_length=1000)] = []


class RigFile(_Table):
    version: Annotated[int, Field(ge=1), _NOT_A_FLAG] = VERSION
    flicker_hz: Positive | None = None
    camera_distance_mm: Positive | None = None
    camera: CameraSection | None = None
    display: DisplaySection | None = None
    meter: MeterSection | None = None
    operator: Section | None = None
    side_light: LampSection | None = None
    simulated: Simulated | None = None


def read_rig_file(path: Path) -> RigFile:
    return read_versioned(path, RigFile, "rig file", VERSION)
