"""The file of a kept capture: every pattern of one panel, with how it was taken.

Version 1 holds each image as floats. Version 2 holds whole multiples of a step that is small beside the
image's own noise. That noise dithers the rounding, so means and faint flaws survive it.
"""

import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from drivers.errors import InputError
from drivers.files.images.saved import check_size
from drivers.version import require_readable
from instrument.measurements.acquisition import Acquisition, Capture

VERSION = 2
_STEPS_PER_DIFFERENCE = 9
"""Steps in the median difference between neighbours. For Gaussian noise this costs 5.8 bits a value, under
the 6.4 that is a fifth of a float, and adds 0.1 % to the noise's power."""
_FINEST_STEP = 1e-6
"""As a share of the highest value, for an image without noise. Floats hold little more."""
_NO_DOUBTS_STORED = (
    "this capture does not say what was masked or filled in: measure the panel again to be sure"
)
_UNREADABLE = (OSError, EOFError, KeyError, ValueError, TypeError, IndexError, zipfile.BadZipFile, zlib.error)


class Header(BaseModel):
    version: int = VERSION
    record_id: str
    serial: str
    distance_mm: float
    pitch_mm: tuple[float, float]
    acquisitions: list[Acquisition]
    warnings: list[tuple[str, ...]]


def write_captures(stream: BinaryIO, header: Header, captures: tuple[Capture, ...], picture: bytes) -> None:
    members: dict[str, Any] = {
        "header": _bytes(header.model_dump_json().encode()),
        "jnd_png": _bytes(picture),
    }
    for n, capture in enumerate(captures):
        image = capture.image
        members[f"shape_{n}"] = np.array(image.shape)
        if capture.mask is not None:
            members[f"mask_{n}"] = _bytes(zlib.compress(np.packbits(capture.mask).tobytes()))
        if not (finite := np.isfinite(image)).all():
            members[f"empty_{n}"] = _bytes(zlib.compress(np.packbits(~finite).tobytes()))
            image = np.where(finite, image, 0)
        planes = np.moveaxis(np.atleast_3d(image), 2, 0)
        members[f"steps_{n}"] = steps = np.array([_step(plane, capture.mask) for plane in planes])
        for channel, (plane, step) in enumerate(zip(planes, steps, strict=True)):
            members[f"plane_{n}_{channel}"] = _bytes(_pack(np.rint(plane / step).astype(np.int32).ravel()))
    np.savez(stream, **members)


def is_capture_file(path: Path) -> bool:
    """By the name of its first member, so that a file that was cut short is still known."""
    with suppress(OSError, ValueError):
        if path.is_file():  # Reading a pipe would use up its start.
            with path.open("rb") as stream:
                start = stream.read(40)
            return start.startswith(b"PK") and start.endswith(b"header.npy")
    return False


def read_picture(path: Path) -> bytes:
    with _opened(path) as members:
        return bytes(members["jnd_png"])


def read_captures(path: Path) -> tuple[Header, list[Capture]]:
    with _opened(path) as members:
        stored = json.loads(bytes(members["header"]))
        require_readable(path, "capture", stored["version"], VERSION)
        header = Header.model_validate(stored)
        # The doubts are a part of each acquisition, but an earlier release did not store them.
        unknown = () if "doubts" in stored["acquisitions"][0] else (_NO_DOUBTS_STORED,)
        captures = []
        for n, (acquisition, warnings) in enumerate(zip(header.acquisitions, header.warnings, strict=True)):
            if header.version == 1:
                image, mask = members[f"image_{n}"], members.get(f"mask_{n}")
            else:
                image, mask = _image_and_mask(members, n, path)
            captures.append(Capture(image, mask, acquisition, warnings + unknown))
        return header, captures


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as stream, np.load(stream) as members:
            yield members
    except InputError:
        raise
    except _UNREADABLE as error:
        raise InputError(f"{path} is damaged or is not a kept capture: restore or remove it") from error


def _image_and_mask(members: Any, n: int, path: Path) -> tuple[NDArray[Any], NDArray[Any] | None]:
    shape = height, width, *_ = members[f"shape_{n}"].tolist()
    check_size(width, height, path)
    planes = [
        (_unpack(members[f"plane_{n}_{channel}"], height * width) * step).astype(np.float32)
        for channel, step in enumerate(members[f"steps_{n}"])
    ]
    image = np.stack(planes, axis=-1).reshape(shape)
    if f"empty_{n}" in members:
        image[_bits(members[f"empty_{n}"], image.size).reshape(shape)] = np.nan
    if f"mask_{n}" not in members:
        return image, None
    return image, _bits(members[f"mask_{n}"], height * width).reshape(height, width)


def _step(plane: NDArray[Any], mask: NDArray[Any] | None) -> float:
    rows = slice(None, None, max(len(plane) // 100, 1))
    differences = np.abs(np.diff(plane[rows]))
    if mask is not None:
        differences = differences[mask[rows, 1:] & mask[rows, :-1]]
    typical = float(np.median(differences)) if differences.size else 0.0
    return max(typical / _STEPS_PER_DIFFERENCE, _FINEST_STEP * float(np.abs(plane).max())) or 1.0


def _pack(counts: NDArray[Any]) -> bytes:
    """Differences, with the sign in the lowest bit; then their first bytes, their second bytes and so on."""
    change = np.diff(counts, prepend=np.int32(0))
    folded = ((change << 1) ^ (change >> 31)).astype("<u4")
    packer = zlib.compressobj(strategy=zlib.Z_RLE)  # Noise has no repeats that are worth a search.
    return packer.compress(folded.view(np.uint8).reshape(-1, 4).T.tobytes()) + packer.flush()


def _unpack(packed: NDArray[Any], count: int) -> NDArray[Any]:
    planes = _inflate(packed, 4 * count).reshape(4, count)
    folded = np.ascontiguousarray(planes.T).view("<i4").ravel()
    return np.cumsum((folded >> 1) ^ -(folded & 1), dtype=np.int32)


def _bits(packed: NDArray[Any], count: int) -> NDArray[Any]:
    return np.unpackbits(_inflate(packed, (count + 7) // 8))[:count].astype(bool)


def _inflate(packed: NDArray[Any], size: int) -> NDArray[Any]:
    return _bytes(zlib.decompressobj().decompress(packed.tobytes(), size + 1)).reshape(size)


def _bytes(content: bytes) -> NDArray[Any]:
    return np.frombuffer(content, np.uint8)
