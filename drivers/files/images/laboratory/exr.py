"""OpenEXR images, which hold linear light."""

from typing import Any, BinaryIO

import numpy as np

from drivers.errors import InputError
from drivers.files.images.saved import SavedImage, check_size, truncated

MAX_EXR_VALUES = 500_000_000
"""Over all parts and channels, since the library decodes them together."""
_LOSSLESS = ("NO_", "RLE", "ZIP", "PIZ", "HTJ2K")
_REC_709 = (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329)
_XYZ = (1, 0, 0, 1, 0, 0, 1 / 3, 1 / 3)


def read_exr(stream: BinaryIO, name: object) -> SavedImage:
    """The first part: its R, G and B, its Y, or its only channel."""
    try:
        import OpenEXR
    except ImportError as error:
        raise InputError(
            f'{name} is an OpenEXR image, which needs an extra: pip install "spatial-photometer[exr]"'
        ) from error
    try:
        _check_parts(OpenEXR.File(stream, header_only=True).parts, name)
        stream.seek(0)
        file = OpenEXR.File(stream, separate_channels=True)
        header = file.header()
        planes = {key: channel.pixels for key, channel in file.channels().items()}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The library raises several built-in kinds.
        raise truncated(name, "its OpenEXR data cannot be decoded") from error
    alpha = planes.pop("A", None)
    keys = next((list(k) for k in ("RGB", "XYZ", "Y") if set(k) <= planes.keys()), list(planes))
    if len(keys) != 1 and keys not in (list("RGB"), list("XYZ")):
        raise InputError(
            f"{name} has the channels {', '.join(keys)[:80]}: save it with R, G and B, or with Y"
        )
    if any(planes[key].dtype.kind not in "fu" or planes[key].shape != planes[keys[0]].shape for key in keys):
        raise InputError(f"{name} is a deep or subsampled OpenEXR image: save it as a flat one")
    pixels = np.stack([planes[key] for key in keys], axis=-1).astype(np.float32)
    primaries = np.ravel(header.get("chromaticities", _REC_709))
    is_xyz = len(keys) == 3 and (keys[0] == "X" or np.allclose(primaries, _XYZ, atol=0.005))
    warnings = []
    if len(keys) == 3 and not is_xyz and not np.allclose(primaries, _REC_709, atol=0.005):
        warnings.append("the file's primaries are not those of sRGB, but were taken as such: save Y or XYZ")
    if not header["compression"].name.startswith(_LOSSLESS):
        warnings.append("the file's compression may lose detail: save it with ZIP or PIZ compression")
    return SavedImage(
        pixels if len(keys) == 3 else pixels[..., 0],
        mask=None if alpha is None or (alpha > 0).all() else alpha > 0,
        metadata={"channels": "XYZ"} if is_xyz else {},
        warnings=tuple(warnings),
    )


def _check_parts(parts: list[Any], name: object) -> None:
    values = 0
    for part in parts:
        low, high = part.header["dataWindow"]
        width, height = (int(high[axis]) - int(low[axis]) + 1 for axis in (0, 1))
        check_size(width, height, name)
        values += width * height * len(part.header["channels"])
    if values > MAX_EXR_VALUES:
        raise InputError(
            f"{name} is too large: the limit for OpenEXR is {MAX_EXR_VALUES // 10**6} million values in all "
            "channels. Save only the channels to be measured"
        )
