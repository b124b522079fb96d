"""HEIC, as phones save it. pi-heif decodes it, and has no encoder under the GPL."""

import re
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from drivers.errors import InputError
from drivers.files.images.encoding import cicp_encoding, icc_encoding
from drivers.files.images.pictures import decoding, split_alpha
from drivers.files.images.saved import SavedImage, check_size
from drivers.files.images.shot import Shot, shot_from_pillow

HEIC_SUFFIXES = frozenset({".heic", ".heif", ".hif"})
MAX_HEIC_BYTES = 200_000_000
"""The decoder is given the whole file in memory. A phone's largest take about 30 MB."""
_UNSPECIFIED, _BT709, _SRGB = 2, 1, 13  # By their numbers in ITU-T H.273.
_LOSSY = "HEIC's lossy compression hides faint mura: save raw files if the camera can"


def is_heic(start: bytes) -> bool:
    return re.match(rb"....ftyp(hei[cxms]|hev[cx]|mif1)", start, re.DOTALL) is not None


def read_heic(stream: BinaryIO, name: object) -> SavedImage:
    """The primary image, upright. Thumbnails, depth maps and gain maps are passed over."""
    import pi_heif
    from PIL import ExifTags, Image

    if stream.seek(0, 2) > MAX_HEIC_BYTES:
        raise InputError(f"{name} is too large: the limit for a HEIC file is {MAX_HEIC_BYTES // 10**6} MB")
    stream.seek(0)
    with decoding(name, "HEIC"):
        data = stream.read()
        _check_item_names(data)
        picture = pi_heif.open_heif(data, convert_hdr_to_8bit=False, hdr_to_16bit=False)
        check_size(picture.size[0], picture.size[1], name)
        pixels, mask = split_alpha(np.array(picture))
        info, exif = picture.info, Image.Exif()
        exif.load(info.get("exif") or b"")
        shot = shot_from_pillow(exif, exif.get(ExifTags.Base.Orientation)) or Shot()
        if info.get("icc_profile"):
            encoding = icc_encoding(info["icc_profile"])
        else:
            stated = info.get("nclx_profile", {})
            primaries = stated.get("color_primaries", _UNSPECIFIED)
            transfer = stated.get("transfer_characteristics", _UNSPECIFIED)
            primaries = _BT709 if primaries == _UNSPECIFIED else primaries
            encoding = cicp_encoding(primaries, _SRGB if transfer == _UNSPECIFIED else transfer, 0, 1)
            encoding = replace(encoding, source="colour description")
        full_scale = 2 ** max(info.get("bit_depth", 8), 8) - 1
        return SavedImage(pixels, full_scale, mask, warnings=(_LOSSY,), encoding=encoding, shot=shot)


def _check_item_names(data: bytes) -> None:
    """pi-heif crashes the process when the type of an item is not text."""
    start = max(data.find(b"iinf") - 4, 0)
    items = data[start : start + int.from_bytes(data[start : start + 4])]
    for entry in re.finditer(rb"(....)infe(?:\x02.{7}|\x03.{9})", items, re.DOTALL):
        items[entry.end() : entry.start() + int.from_bytes(entry[1])].decode()
