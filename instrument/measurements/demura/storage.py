"""The correction file: a zip of correction.json and table.npy."""

import json
import math
import zipfile
import zlib
from os import PathLike
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from drivers.errors import InputError
from drivers.files.atomic import atomic_file
from drivers.version import require_readable
from instrument.measurements.demura.sizing import MOST_BLOCK_PX
from instrument.measurements.demura.solving import MOST_LEVELS, MOST_LOG_GAIN
from instrument.measurements.demura.table import FULL_BITS, Table, blocks_across
from instrument.measurements.verdict import Doubt

MOST_PIXELS, MOST_VALUES = 36_000_000, 200_000_000
"""Of the panel, which allows 8K, and of the table, which is then 400 MB."""
_MOST_HEADER_BYTES = 1_000_000
_MOST_OVERSHOOT = 5
"""Of the largest gain. Beside a sharp edge, a block's value lies beyond those of its pixels."""
_HEADER, _TABLE = "correction.json", "table.npy"

Evidence = Literal["verified", "measured", "predicted"]
"""The JND after is measured with the panel moved, measured without moving it, or calculated."""
_Level = Annotated[int, Field(ge=1, le=255)]
_Positive = Annotated[float, Field(gt=0)]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class LevelResult(_Record):
    """One measured grey, without the correction and with it."""

    level: _Level
    jnd_before: float
    jnd_after: float
    luminance_change_percent: float


class Outcome(_Record):
    """What a correction was made for, and what it achieved."""

    created_utc: str
    evidence: Evidence
    ppd: tuple[_Positive, _Positive]
    distance_mm: _Positive | None
    target_jnd: _Positive | None
    luminance_shares: tuple[_Positive, _Positive, _Positive]
    results: tuple[LevelResult, ...] = Field(min_length=1)
    assumptions: tuple[str, ...]
    doubts: tuple[Doubt, ...]


class _Header(_Record):
    kind: Literal["demura"]
    version: Literal[1]
    width_px: int = Field(ge=1)
    height_px: int = Field(ge=1)
    planes: Literal[1, 3]
    block_px: int = Field(ge=1, le=MOST_BLOCK_PX)
    bits: int = Field(ge=2, le=FULL_BITS)
    levels: tuple[_Level, ...] = Field(min_length=1, max_length=MOST_LEVELS)
    steps: tuple[_Positive, ...]
    outcome: Outcome


def check_size(shape: tuple[int, ...], values: int) -> None:
    if math.prod(shape) > MOST_PIXELS or values > MOST_VALUES:
        raise InputError(
            f"a correction holds at most {MOST_PIXELS // 10**6} million pixels and {MOST_VALUES // 10**6} "
            f"million values; this one has {shape[1]} x {shape[0]} pixels and {values} values"
        )


def save(path: str | PathLike[str], table: Table, outcome: Outcome) -> None:
    height, width = table.shape
    form = {"width_px": width, "height_px": height, "planes": table.values.shape[3], "outcome": outcome}
    form |= {name: getattr(table, name) for name in ("block_px", "bits", "levels", "steps")}
    header = _Header.model_validate({"kind": "demura", "version": 1, **form})
    with atomic_file(path) as stream, zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_HEADER, header.model_dump_json(indent=1))
        with archive.open(_TABLE, "w") as member:
            np.lib.format.write_array(
                member, table.values.astype("<i2", order="C"), (1, 0), allow_pickle=False
            )


def load(path: str | PathLike[str]) -> tuple[Table, Outcome]:
    try:
        with zipfile.ZipFile(path) as archive:
            return _read(archive)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValidationError as error:
        cause = "{}: {}".format(".".join(map(str, error.errors()[0]["loc"])), error.errors()[0]["msg"])
    except OSError as error:
        raise InputError(f"cannot read the correction {path}: {error.strerror or error}") from None
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, RuntimeError) as error:
        cause = str(error)
    raise InputError(
        f"{path} is not a correction, or is damaged ({cause}): restore it, or run `photometer demura`"
    )


def _read(archive: zipfile.ZipFile) -> tuple[Table, Outcome]:
    if archive.getinfo(_HEADER).file_size > _MOST_HEADER_BYTES:
        raise InputError(f"{_HEADER} is over the limit of {_MOST_HEADER_BYTES // 10**6} MB")
    fields = json.loads(archive.read(_HEADER))
    require_readable("this", "correction", isinstance(fields, dict) and fields.get("version"), 1)
    header = _Header.model_validate(fields)
    panel = header.height_px, header.width_px
    shape = len(header.levels), *blocks_across(panel, header.block_px), header.planes
    check_size(panel, math.prod(shape))
    if len(header.steps) != len(header.levels) or (np.diff(header.levels) <= 0).any():
        raise ValueError("the levels must rise, and have one step each")
    with archive.open(_TABLE) as member:
        np.lib.format.read_magic(member)
        if np.lib.format.read_array_header_1_0(member) != (shape, False, np.dtype("<i2")):
            raise ValueError("the table does not fit its header")
        # Asking for a byte more makes the archive verify its checksum.
        values = np.frombuffer(member.read(2 * math.prod(shape) + 1), "<i2").reshape(shape)
    largest = max(int(values.max()), -int(values.min()))
    if largest >= 2 ** (header.bits - 1) or largest * max(header.steps) > _MOST_OVERSHOOT * MOST_LOG_GAIN:
        raise ValueError("the table holds values that are out of range")
    return Table(header.levels, values, header.steps, header.block_px, header.bits, panel), header.outcome
