"""The calibration file: a zip of calibration.json and one .npy file for each map."""

import json
import math
import zipfile
import zlib
from os import PathLike
from typing import Any

import numpy as np
from pydantic import ValidationError

from calibration.manifest import Manifest
from calibration.sensor.correction import Sensor
from calibration.sensor.mosaic import Array, Mosaic
from drivers.errors import InputError
from drivers.files.atomic import atomic_file
from drivers.version import require_readable

MOST_SAMPLES = 200_000_000
"""Pixels times colours of the sensor, and pixels of the panel. The file is then 2.4 GB."""
_MOST_MANIFEST_BYTES = 4_000_000
_MANIFEST = "calibration.json"
_SENSOR_MAPS = ("response", "offset", "dark_per_s", "gain", "bad")


def maps_of(sensor: Sensor, cutouts: Array) -> dict[str, Array]:
    return {name: getattr(sensor, name) for name in _SENSOR_MAPS} | {"cutouts": cutouts}


def save(path: str | PathLike[str], manifest: Manifest, sensor: Sensor, cutouts: Array) -> None:
    with atomic_file(path) as stream, zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_MANIFEST, manifest.model_dump_json(indent=1))
        for name, array in maps_of(sensor, cutouts).items():
            entry = zipfile.ZipInfo(f"{name}.npy")
            # Noisy floats barely shrink, and would be slow to open.
            noisy = array.ndim == 3
            entry.compress_type = zipfile.ZIP_STORED if noisy else zipfile.ZIP_DEFLATED
            with archive.open(entry, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), (1, 0), allow_pickle=False)


def load(path: str | PathLike[str]) -> tuple[Manifest, Sensor, Array]:
    """The manifest, the sensor and the cut-outs that `save` wrote."""
    try:
        with zipfile.ZipFile(path) as archive:
            return _read(archive)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except OSError as error:
        raise InputError(f"cannot read the calibration {path}: {error.strerror or error}") from None
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, RuntimeError) as error:
        cause = str(error)
    raise InputError(
        f"{path} is not a calibration, or is damaged ({cause}): restore it, or run `photometer calibrate`"
    )


def _read(archive: zipfile.ZipFile) -> tuple[Manifest, Sensor, Array]:
    if archive.getinfo(_MANIFEST).file_size > _MOST_MANIFEST_BYTES:
        raise InputError(f"{_MANIFEST} is over the limit of {_MOST_MANIFEST_BYTES // 10**6} MB")
    fields = json.loads(archive.read(_MANIFEST))
    require_readable("this", "calibration", isinstance(fields, dict) and fields.get("version"), 2)
    manifest = Manifest.model_validate(fields)
    camera, panel = manifest.camera, manifest.panel
    mosaic = Mosaic.of(camera.layout)
    shape = mosaic.shape(camera.width, camera.height)
    if max(math.prod(shape), panel.width_px * panel.height_px) > MOST_SAMPLES:
        raise InputError(f"its maps are over the limit of {MOST_SAMPLES // 10**6} million values each")
    if len(manifest.photometry.matrix) == 2 or {*map(len, manifest.photometry.matrix)} != {
        mosaic.channel_count
    }:
        raise ValueError("the matrix does not fit the camera")

    maps = (_array(archive, name, np.float32, shape) for name in ("offset", "dark_per_s", "gain"))
    offset, dark_per_s, gain = maps
    bad = _array(archive, "bad", np.int64, None, math.prod(shape) // 10)
    if ((bad < 0) | (bad >= math.prod(shape))).any() or (np.diff(bad) <= 0).any():
        raise ValueError("a bad pixel lies outside the sensor, or out of order")
    numbers = manifest.sensor.model_dump(include=set(Sensor.__dataclass_fields__))
    response = _array(archive, "response", np.float32, (65536,))
    sensor = Sensor(mosaic, response, offset=offset, dark_per_s=dark_per_s, gain=gain, bad=bad, **numbers)
    return (manifest, sensor, _array(archive, "cutouts", np.bool_, (panel.height_px, panel.width_px)))


def _array(
    archive: zipfile.ZipFile, name: str, dtype: Any, shape: tuple[int, ...] | None, longest: int = 0
) -> Array:
    """One map, whose header is checked before anything is allocated."""
    with archive.open(f"{name}.npy") as member:
        np.lib.format.read_magic(member)
        found, _, found_dtype = np.lib.format.read_array_header_1_0(member)
        if found_dtype != dtype or not (found == shape if shape else len(found) == 1 and found[0] <= longest):
            raise ValueError(f"{name} is {found_dtype} {found}, which does not fit the camera and panel")
        member.seek(0)
        array: Array = np.lib.format.read_array(member, allow_pickle=False)
        # Reading to the end makes the archive verify its checksum.
        if member.read(1) or not np.isfinite(array).all():
            raise ValueError(f"{name} holds invalid values")
    return array
