"""PNG, JPEG, BMP and TIFF. Libraries decode them; here their sizes and completeness are checked."""

import io
import json
import logging
import math
import struct
import threading
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.images.encoding import PNG_CHUNKS, Encoding, exif_encoding, icc_encoding, png_encoding
from drivers.files.images.saved import (
    MAX_PIXELS,
    METADATA_KEY,
    METADATA_VERSION,
    NO_DATA_TAG,
    SavedImage,
    check_size,
    truncated,
)
from drivers.files.images.shot import EXIF_TAG, shot_from_pillow
from drivers.version import require_readable

_LOSSY = "lossy compression hides faint mura and adds blocks of its own: save captures as PNG or TIFF"
_LOSSY_TIFF_COMPRESSIONS = {6, 7, 33007, 34892}
_ORIENTATION_TAG = 274
_COLOUR_SPACE_TAG, _INTEROPERABILITY_TAG, _ICC_TAG = 40961, 40965, 34675
_MAX_PAGES = 10_000
# A first page with at most this share of another's pixels is its preview, even if it is not marked as one.
_PREVIEW_SHARE = 0.5


class _Complaints(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.messages: list[str] = []
        self.thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        # A cluster's worker may be reading other files in other threads.
        if record.thread == self.thread:
            self.messages.append(record.getMessage())


@contextmanager
def decoding(name: object, form: str) -> Iterator[None]:
    """Keeps a library quiet, and turns whatever it raises or logs as an error into one of ours."""
    complaints = _Complaints()
    loggers = [logging.getLogger(library) for library in ("tifffile", "imagecodecs", "PIL")]
    for logger in loggers:
        logger.addHandler(complaints)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise truncated(name, f"{form}: {str(error)[:100] or type(error).__name__}") from error
    finally:
        for logger in loggers:
            logger.removeHandler(complaints)
    if complaints.messages:
        raise truncated(name, f"{form}: {complaints.messages[0].rpartition('> ')[2][:100]}")


def read_png(stream: BinaryIO, name: object) -> SavedImage:
    import imagecodecs
    from PIL import Image

    with decoding(name, "PNG"):
        width, height = struct.unpack(">II", stream.read(24)[16:])
        check_size(width, height, name)
        stream.seek(0)
        data = stream.read()
        metadata: dict[str, Any] = {}
        exif, colour_chunks = Image.Exif(), {}
        for kind, body in _png_chunks(memoryview(data), name):
            if kind == b"tEXt" and bytes(body[:80]).startswith(METADATA_KEY.encode() + b"\0"):
                metadata = _metadata(bytes(body).partition(b"\0")[2], name)
            elif kind == b"eXIf":
                exif.load(bytes(body))
            elif kind in PNG_CHUNKS:
                colour_chunks[kind] = bytes(body)
        pixels = imagecodecs.png_decode(data)
        image = _assemble(pixels, np.iinfo(pixels.dtype).max, exif.get(_ORIENTATION_TAG), metadata)
        return replace(image, encoding=png_encoding(colour_chunks) or _exif_encoding(exif))


def _exif_encoding(exif: Any) -> Encoding | None:
    tags, index = exif.get_ifd(EXIF_TAG), None
    # Editors often drop this directory and leave the pointer to it.
    with suppress(KeyError, OSError, TypeError, ValueError):
        index = exif.get_ifd(_INTEROPERABILITY_TAG).get(1)
    return exif_encoding(tags.get(_COLOUR_SPACE_TAG), index)


def _png_chunks(data: memoryview, name: object) -> Iterator[tuple[bytes, memoryview]]:
    position, kind = 8, b""
    while kind != b"IEND":
        end = position + 8 + int.from_bytes(data[position : position + 4])
        if end + 4 > len(data):
            raise truncated(name, "the PNG stops before its end mark")
        if zlib.crc32(data[position + 4 : end]) != int.from_bytes(data[end : end + 4]):
            raise truncated(name, "a checksum of the PNG is wrong")
        kind = bytes(data[position + 4 : position + 8])
        yield kind, data[position + 8 : end]
        position = end + 4


def read_jpeg(stream: BinaryIO, name: object) -> SavedImage:
    # Not Image.open, whose size limit is lower than ours and can only be set for the whole process.
    from PIL.JpegImagePlugin import JpegImageFile

    with decoding(name, "JPEG"):
        picture = JpegImageFile(stream)
        check_size(*picture.size, name)
        pixels = _pillow_pixels(picture)
        # Where data stops early at an end mark, the decoder silently paints the rest mid-grey.
        if np.all(pixels[-1, -1] == 128):
            stream.seek(0)
            padded = stream.read().removesuffix(b"\xff\xd9") + bytes(range(1, 200)) + b"\xff\xd9"
            if not np.array_equal(pixels, _pillow_pixels(JpegImageFile(io.BytesIO(padded)))):
                raise truncated(name, "the JPEG's data stops before its last row")
        exif = picture.getexif()
        image = _assemble(pixels, 255, exif.get(_ORIENTATION_TAG), {}, (f"JPEG's {_LOSSY}",))
        image = replace(image, shot=shot_from_pillow(exif, exif.get(_ORIENTATION_TAG)))
        if "icc_profile" in picture.info:
            return replace(image, encoding=icc_encoding(picture.info["icc_profile"]))
        return replace(image, encoding=_exif_encoding(exif))


def read_bmp(stream: BinaryIO, name: object) -> SavedImage:
    from PIL.BmpImagePlugin import BmpImageFile

    with decoding(name, "BMP"):
        picture = BmpImageFile(stream)
        check_size(*picture.size, name)
        return _assemble(_pillow_pixels(picture), 255, None, {})


def _pillow_pixels(picture: Any) -> NDArray[Any]:
    return np.array(picture if picture.mode in ("L", "RGB", "RGBA") else picture.convert("RGB"))


def read_tiff(stream: BinaryIO, name: object, page: int | None) -> SavedImage:
    import tifffile

    with decoding(name, "TIFF"), tifffile.TiffFile(stream, is_ome=False) as tiff:
        pages = _full_pages(tiff, name, page)
        chosen = pages[page_index(page, len(pages), name)]
        notes = page_warning(page, len(pages))
        largest = max(pages, key=_area)
        if page is None and _area(chosen) <= _PREVIEW_SHARE * _area(largest):
            chosen = largest
            notes = (
                f"the first page looks like a preview, so page {pages.index(largest) + 1} of {len(pages)} "
                "was read: choose another with --page",
            )
        _check_tiff_page(chosen, tiff.filehandle.size, name)
        pixels, full_scale = _tiff_pixels(chosen, name)
        if chosen.compression in _LOSSY_TIFF_COMPRESSIONS:
            notes += (f"this TIFF's {_LOSSY.replace('TIFF', 'lossless TIFF')}",)
        ours = chosen.description.startswith(f'{{"{METADATA_KEY}"')
        metadata = _metadata(chosen.description, name) if ours else {}
        mask = None
        if (no_data := chosen.tags.valueof(NO_DATA_TAG)) is not None:
            absent = np.isnan(pixels) if math.isnan(float(no_data)) else pixels == float(no_data)
            mask = ~(absent.any(axis=2) if absent.ndim == 3 else absent)
        image = _assemble(pixels, full_scale, chosen.tags.valueof(_ORIENTATION_TAG), metadata, notes, mask)
        # Where a preview comes first, it may carry the tags that describe the whole file.
        first = tiff.pages.first
        return replace(
            image,
            encoding=_tiff_encoding(chosen) or (None if first in pages else _tiff_encoding(first, chosen)),
        )


def _area(page: Any) -> int:
    return int(page.imagewidth * page.imagelength)


def _full_pages(tiff: Any, name: object, wanted: int | None) -> list[Any]:
    """The images that are not previews or masks. A preview may keep its full image in a SubIFD."""
    every, pages = list(islice(tiff.pages, _MAX_PAGES)), []
    if not every:
        raise truncated(name, "the TIFF has no page")
    for parent in every:
        children = list(islice(parent.pages or (), _MAX_PAGES // len(every)))
        full = [p for p in (parent, *children) if not (p.is_reduced or p.is_mask)]
        pages += [max(full, key=_area)] if full else []
    if not pages and wanted is None:
        raise InputError(
            f"{name} holds only a reduced preview or a mask, not the full image: "
            "export the full image, or give --page 1 to read it as it is"
        )
    return pages or every


def _tiff_encoding(page: Any, image: Any = None) -> Encoding | None:
    """What the tags of `page` state. They hold for another `image` only if it has the same type of value."""
    if image is not None and image.dtype != page.dtype:
        stated = _tiff_encoding(page)
        return stated and Encoding(stated.source, problem="is attached to the preview, not to the full image")
    if _ICC_TAG in page.tags:
        return icc_encoding(page.tags.valueof(_ICC_TAG))
    exif = page.tags.valueof(EXIF_TAG)
    # Floats are developed light, whatever Exif tags were copied from the camera's file.
    if not isinstance(exif, dict) or page.dtype.kind == "f":
        return None
    offset, index = exif.get("InteroperabilityTag"), None
    if isinstance(offset, int):
        # tifffile does not follow this pointer. The directory's first entry is the index, as four bytes.
        handle = page.parent.filehandle
        handle.seek(offset)
        index = "R03" if b"R03\0" in handle.read(32) else None
    return exif_encoding(exif.get("ColorSpace"), index)


def page_index(page: int | None, count: int, name: object) -> int:
    if page is not None and not 1 <= page <= count:
        raise InputError(f"{name} has no page {page}: it has {count}, counted from 1")
    return (page or 1) - 1


def page_warning(page: int | None, count: int) -> tuple[str, ...]:
    unsure = page is None and count > 1
    return (f"the file has {count} pages and the first was read: choose another with --page",) * unsure


def _check_tiff_page(page: Any, file_size: int, name: object) -> None:
    check_size(page.imagewidth, page.imagelength, name)
    if page.samplesperpixel > 4 or page.imagedepth > 1:
        raise InputError(f"{name} is a volume or has over four channels: save one grey or RGB image")
    if math.prod(page.chunks) > max(4 * page.size, MAX_PIXELS // 10):
        raise truncated(name, "the TIFF's tiles are far larger than its image")
    pieces = list(zip(page.dataoffsets, page.databytecounts, strict=True))
    if len(pieces) < math.prod(page.chunked) or any(
        not (start and size) or start + size > file_size for start, size in pieces
    ):
        raise truncated(name, "part of the TIFF's pixel data is missing")


def _tiff_pixels(page: Any, name: object) -> tuple[NDArray[Any], int | None]:
    from tifffile import PHOTOMETRIC

    decoded_to_rgb = page.photometric == PHOTOMETRIC.YCBCR and page.compression in _LOSSY_TIFF_COMPRESSIONS
    known = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE)
    if (
        not (page.photometric in known or decoded_to_rgb)
        or page.dtype is None
        or page.dtype.kind not in "buif"
    ):
        raise InputError(f"{name} is not a grey, palette or RGB TIFF of real numbers: save it as one")
    pixels = page.asarray(squeeze=False, maxworkers=1)
    # The axes are: planes, depth, rows, columns, samples.
    pixels = np.moveaxis(pixels[:, 0, :, :, 0], 0, 2) if len(pixels) > 1 else pixels[0, 0]
    if pixels.dtype.kind == "b":
        pixels = pixels.astype(np.uint8)
    if page.photometric == PHOTOMETRIC.PALETTE:
        colours = page.colormap if page.colormap.max() < 256 else page.colormap >> 8
        return colours.T.astype(np.uint8)[pixels[..., 0]], 255
    full_scale = None
    if pixels.dtype.kind != "f" and page.bitspersample <= 16:
        full_scale = 2 ** (page.bitspersample - (pixels.dtype.kind == "i")) - 1
    # Writers that know nothing of this tag leave it out or at zero for floats, which have no white.
    if page.photometric == PHOTOMETRIC.MINISWHITE and full_scale and "PhotometricInterpretation" in page.tags:
        pixels[..., 0] = full_scale - pixels[..., 0]
    return pixels, full_scale


def _metadata(text: str | bytes, name: object) -> dict[str, Any]:
    stored = json.loads(text)
    require_readable(name, "image", stored[METADATA_KEY], METADATA_VERSION)
    return dict(stored["metadata"])


def _assemble(
    pixels: NDArray[Any],
    full_scale: int | None,
    orientation: Any,
    metadata: dict[str, Any],
    notes: tuple[str, ...] = (),
    mask: NDArray[Any] | None = None,
) -> SavedImage:
    pixels, opaque = split_alpha(pixels)
    if opaque is not None:
        mask = opaque if mask is None else mask & opaque
    mask = None if mask is None or mask.all() else upright(mask, orientation)
    return SavedImage(upright(pixels, orientation), full_scale, mask, metadata, notes)


def split_alpha(pixels: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any] | None]:
    """Grey or RGB, and where it is not transparent. An alpha of zero everywhere is only padding."""
    opaque = None
    if pixels.ndim == 3 and pixels.shape[2] in (2, 4):
        pixels, opaque = pixels[..., :-1], pixels[..., -1] > 0
        if opaque.all() or not opaque.any():
            opaque = None
    return pixels[..., 0] if pixels.ndim == 3 and pixels.shape[2] == 1 else pixels, opaque


def upright(array: NDArray[Any], orientation: Any) -> NDArray[Any]:
    """Undo an Exif orientation, 1 to 8."""
    if orientation in (5, 6, 7, 8):
        array = array.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        array = array[:, ::-1]
    if orientation in (3, 4, 7, 8):
        array = array[::-1]
    return np.ascontiguousarray(array)
