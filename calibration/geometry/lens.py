"""A lens's focal length and distortion, and the file that holds them."""

import json
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from drivers.errors import InputError
from drivers.files.atomic import write_atomic
from drivers.files.text import PathLike, read_text
from drivers.version import require_readable

_FORMAT = "spatial-photometer lens"
_VERSION = 1
_MAX_BYTES = 100_000

Row = tuple[float, float, float]


class Lens(BaseModel):
    """OpenCV's camera model, for frames of `width` x `height`. Pixel centres are at whole numbers."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    width: int = Field(gt=0)
    height: int = Field(gt=0)
    camera_matrix: tuple[Row, Row, Row]
    distortion: tuple[float, float, float, float, float]
    """k1, k2, p1, p2, k3."""
    rms_px: float = Field(ge=0)
    """Distance between the chessboard's corners as found and as modelled."""

    @model_validator(mode="after")
    def _is_a_pinhole(self) -> Self:
        if min(self.focal_px) <= 0 or self.camera_matrix[2] != (0, 0, 1) or self.camera_matrix[1][0]:
            raise ValueError(
                "camera_matrix must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]], with fx and fy above 0"
            )
        return self

    @property
    def focal_px(self) -> tuple[float, float]:
        return self.camera_matrix[0][0], self.camera_matrix[1][1]

    @property
    def principal_point_px(self) -> tuple[float, float]:
        return self.camera_matrix[0][2], self.camera_matrix[1][2]

    def save(self, path: PathLike) -> None:
        write_atomic(
            path, json.dumps({"format": _FORMAT, "version": _VERSION, **self.model_dump()}, indent=2) + "\n"
        )


def load_lens(path: PathLike) -> Lens:
    way_out = "make one with `photometer lens --out`"
    text = read_text(path, max_bytes=_MAX_BYTES)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged or is not a lens file: {way_out}") from error
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise InputError(f"{path} is not a lens file: {way_out}")
    require_readable(path, "lens file", content.get("version"), _VERSION)
    if content.get("version") != _VERSION:
        raise InputError(f"{path} is damaged (it has no version): {way_out}")
    try:
        return Lens.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        where = "".join(f"{part}: " for part in first["loc"][:1])
        raise InputError(f"{path} is damaged ({where}{first['msg']}): {way_out}") from error
