"""Opening a saved image. The content decides the format, since names often lie."""

import re
from dataclasses import replace
from typing import BinaryIO

from drivers.errors import InputError
from drivers.files.images import camera_raw, heic, matrix, pictures, planes
from drivers.files.images.laboratory.dump import read_dump
from drivers.files.images.laboratory.exr import read_exr
from drivers.files.images.saved import SavedImage
from drivers.files.tables.workbook import is_workbook
from drivers.files.text import PathLike, open_input

__all__ = ["IMAGE_SUFFIXES", "SavedImage", "read_image"]

MAX_IMAGE_BYTES = 2_000_000_000
IMAGE_SUFFIXES = frozenset(
    {".png", ".tif", ".tiff", ".bmp", ".pgm", ".ppm", ".pnm", ".jpg", ".jpeg", ".npy", ".pf"}
    | {".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".exr"}
    | camera_raw.RAW_SUFFIXES
    | heic.HEIC_SUFFIXES
)
"""What is taken for an image when a folder is searched."""


def read_image(path: PathLike, *, page: int | None = None, dump: str | None = None) -> SavedImage:
    """The whole image or an InputError, never a part. `page` counts from 1.

    `dump` is the size and depth of a file with no header, such as "1920x1200x12".
    """
    with open_input(path, MAX_IMAGE_BYTES) as stream:
        if dump is not None:
            pictures.page_index(page, 1, path)
        image = _decode(stream, path, page) if dump is None else read_dump(stream, path, dump)
    if image.mask is not None and not image.mask.any():
        raise InputError(f"{path} has no pixel with a value: export the image again")
    # A frame from `photometer capture` knows the camera's range, which may be less than the file's.
    stated = image.metadata.get("full_scale")
    if isinstance(stated, int) and 0 < stated <= (image.full_scale or stated):
        return replace(image, full_scale=stated)
    return image


def _decode(stream: BinaryIO, name: object, page: int | None) -> SavedImage:
    start = stream.read(16)
    stream.seek(0)
    if kind := camera_raw.raw_kind(stream, name):
        pictures.page_index(page, 1, name)
        return camera_raw.read_raw(stream, name, kind)
    if start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        return pictures.read_tiff(stream, name, page)
    if start.startswith(b"\x93NUMPY"):
        return planes.read_npy(stream, name, page)
    pictures.page_index(page, 1, name)
    if heic.is_heic(start):
        return heic.read_heic(stream, name)
    if start.startswith(b"v/1\x01"):
        return read_exr(stream, name)
    if start.startswith(b"\x89PNG"):
        return pictures.read_png(stream, name)
    if start.startswith(b"\xff\xd8\xff"):
        return pictures.read_jpeg(stream, name)
    if start.startswith(b"BM") and b"\0" in start:
        return pictures.read_bmp(stream, name)
    if re.match(rb"P[2356]\s+[#0-9]", start):
        return planes.read_netpbm(stream, name)
    if start.lower().startswith(b"typ=pic98"):
        return planes.read_technoteam(stream, name)
    if is_workbook(start):
        return matrix.read_workbook_matrix(stream, name)
    return matrix.read_text_matrix(stream, name)
