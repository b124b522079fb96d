"""A camera's raw file, as linear counts above black. The preview inside it is never taken for the capture."""

import re
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import PurePath
from typing import Any, BinaryIO

import cv2
import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.images.encoding import CODES, Encoding
from drivers.files.images.pictures import decoding, upright
from drivers.files.images.saved import SavedImage, check_size, truncated
from drivers.files.images.shot import Shot, shot_from_exif

_SIGNATURES = {
    "Canon CR2": rb"II\*\0....CR\x02",
    "Canon CR3": rb"....ftypcrx ",
    "Canon CRW": rb"II....HEAPCCDR",
    "Fujifilm RAF": rb"FUJIFILMCCD-RAW",
    "Minolta MRW": rb"\0MRM",
    "Olympus ORF": rb"(IIR[OS]|MM[OS]R).{0,3}\0",
    "Panasonic RW2": rb"IIU\0",
    "Phase One IIQ": rb"(II\*\0|MM\0\*)....(IIII|MMMM)",
    "Sigma X3F": rb"FOVb",
}
# These begin like any TIFF, and some keep the sensor's data where only the maker's software looks.
_TIFF_KINDS = "3fr arw cr2 dcr dng erf fff iiq k25 kdc mef mos nef nrw pef sr2 srf srw"
RAW_SUFFIXES = frozenset(f".{kind}" for kind in f"{_TIFF_KINDS} cr3 crw mrw orf raf rw2 rwl x3f".split())
MAX_RAW_BYTES = 500_000_000
"""LibRaw is given the whole file in memory. A raw file of 150 megapixels takes about 300 MB."""

_DNG_VERSION_TAG, _CFA_SIZE_TAG, _CFA_PATTERN_TAG = 50706, 33421, 33422
_LINEARISATION_TAG, _BLACK_SIZE_TAG, _BLACK_TAG, _WHITE_TAG = 50712, 50713, 50714, 50717
_BLACK_COLUMNS_TAG, _BLACK_ROWS_TAG, _ACTIVE_AREA_TAG = 50715, 50716, 50829
_RAW_PHOTOMETRICS = {32803, 34892}  # Colour filter array and linear raw, from TIFF/EP and DNG.
# Those of Kodak, Sony, Epson, Samsung, Nikon and Pentax, as ExifTool lists them.
_RAW_COMPRESSIONS = {262, 32767, 32769, 32770, 32772, 32867, 34713, 65000, 65535}
_LIBRAW_COMPRESSIONS = {1, 7}
"""None and lossless JPEG. LibRaw cannot unpack a DNG of deflated integers, or one in JPEG XL."""
_LOSSY_JPEG = 34892
_ORIENTATION_OF_FLIP = {0: 1, 1: 2, 2: 4, 3: 3, 4: 5, 5: 8, 6: 6, 7: 7}
_MOST_PAGES = 64
_FLOAT_COUNTS = 65535
_BALANCE_SITES = (9, 9)
"""Of one filter colour. Anything broader than this is measured by green alone."""
_MOST_BALANCE = 4
"""A grey field needs a gain of up to about 3. A channel that needs more would add mostly noise."""
_NEIGHBOURS = np.array([[1, 4, 1], [4, 0, 4], [1, 4, 1]], np.float32)


@dataclass(frozen=True, eq=False)
class _Sensor:
    counts: NDArray[np.float32]
    """Above black."""
    green: NDArray[np.bool_] | None
    """One repeat of the colour filters. None when every pixel has a green value."""
    full_scale: int
    orientation: int


def raw_kind(stream: BinaryIO, name: object) -> str | None:
    """Such as "Canon CR3"; None if this is no camera raw file."""
    start = stream.read(16)
    stream.seek(0)
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return kind
    if not start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        return None
    if (suffix := PurePath(str(name)).suffix[1:].lower()) in _TIFF_KINDS.split():
        return suffix.upper()
    import tifffile

    with decoding(name, "TIFF"), tifffile.TiffFile(stream, is_ome=False) as tiff:
        pages = _pages(tiff)
    stream.seek(0)
    if any(_DNG_VERSION_TAG in page.tags for page in pages):
        return "DNG"
    return "sensor data in a TIFF" if any(map(_holds_sensor_data, pages)) else None


def read_raw(stream: BinaryIO, name: object, kind: str) -> SavedImage:
    """The green channel at every pixel. Of the three, it is the nearest to luminance."""
    if stream.seek(0, 2) > MAX_RAW_BYTES:
        raise InputError(
            f"{name} is too large: the limit for a camera raw file is {MAX_RAW_BYTES // 10**6} MB"
        )
    stream.seek(0)
    sensor, shot = _from_dng(stream, name) if kind == "DNG" else (None, None)
    if sensor is None:
        stream.seek(0)
        sensor, libraw_shot = _from_libraw(stream, name, kind)
        shot = shot if shot and shot.exposure else replace(libraw_shot, camera=shot.camera if shot else "")
    if sensor.full_scale < 1:
        raise truncated(name, "its white level is not above its black level")
    assert shot
    return SavedImage(
        upright(_fill_green(sensor, name), sensor.orientation),
        sensor.full_scale,
        encoding=Encoding("raw green channel", CODES[None]),
        shot=replace(shot, raw=True, orientation=sensor.orientation),
    )


def _pages(tiff: Any) -> list[Any]:
    parents = list(islice(tiff.pages, _MOST_PAGES))
    return [page for parent in parents for page in (parent, *islice(parent.pages or (), _MOST_PAGES))]


def _holds_sensor_data(page: Any) -> bool:
    return bool(
        page.photometric in _RAW_PHOTOMETRICS
        or page.compression in _RAW_COMPRESSIONS
        or (_CFA_PATTERN_TAG in page.tags and page.samplesperpixel == 1)
    )


def _unreadable(name: object, kind: str, cause: str) -> InputError:
    return InputError(
        f"{name} is a camera raw file ({kind}) that is truncated, damaged or of a kind that is not known "
        f"({cause}), and a preview in it is no measurement: copy it again, or convert it to DNG"
    )


def _from_libraw(stream: BinaryIO, name: object, kind: str) -> tuple[_Sensor, Shot]:
    import rawpy

    try:
        with rawpy.RawPy() as raw:
            raw.open_buffer(stream)
            check_size(raw.sizes.raw_width, raw.sizes.raw_height, name)
            raw.unpack()
            stored, blacks = raw.raw_image_visible, np.array(raw.black_level_per_channel, np.float32)
            is_green = np.array([colour == ord("G") for colour in raw.color_desc.ljust(4)])
            if stored.ndim == 3 or raw.num_colors == 1:
                channel = int(raw.num_colors > 1)
                black, green = blacks[channel : channel + 1, None], None
                stored = np.atleast_3d(stored)[..., channel]
            else:
                colours = _one_repeat(raw.raw_colors_visible[:48, :48])
                black, green = blacks[colours], is_green[colours]
            counts = stored - _tiled(black, stored.shape)
            full_scale = int(raw.white_level - (black if green is None else black[green]).max(initial=0))
            other = raw.other
            shot = Shot.of(other.shutter_speed, other.iso_speed, other.aperture)
            sensor = _Sensor(counts, green, full_scale, _ORIENTATION_OF_FLIP.get(raw.sizes.flip, 1))
            # LibRaw gives a DNG that states no exposure time one of a second.
            return sensor, shot if kind != "DNG" else Shot()
    except (rawpy.LibRawError, OSError, NotImplementedError) as error:
        cause = error.args[0] if error.args else type(error).__name__
        raise _unreadable(name, kind, cause.decode() if isinstance(cause, bytes) else str(cause)) from error


def _from_dng(stream: BinaryIO, name: object) -> tuple[_Sensor | None, Shot]:
    """The file's checked header, and its sensor data if LibRaw cannot unpack that."""
    import tifffile

    with decoding(name, "DNG"), tifffile.TiffFile(stream, is_ome=False) as tiff:
        full = [page for page in _pages(tiff) if _holds_sensor_data(page) and not page.is_reduced]
        if not full:
            raise _unreadable(name, "DNG", "it holds no sensor data")
        page, first = max(full, key=lambda page: page.size), tiff.pages.first
        check_size(page.imagewidth, page.imagelength, name)
        ends = np.add(page.dataoffsets, page.databytecounts, dtype=float)
        if ends.max() > tiff.filehandle.size or not all(page.databytecounts):
            raise truncated(name, "part of the DNG's sensor data is missing")
        if page.samplesperpixel > 4 or np.prod(page.chunks, dtype=float) > max(4 * page.size, 2**24):
            raise truncated(name, "the DNG's tiles are far larger than its image")
        stated = {tag.name: tag.value for tag in first.tags}
        shot = shot_from_exif(stated | stated.get("ExifTag", {})) or Shot()
        if page.dtype.kind != "f" and page.compression in (*_LIBRAW_COMPRESSIONS, _LOSSY_JPEG):
            return None, shot
        return _unpack_dng(page, int(stated.get("Orientation", 1))), shot


def _unpack_dng(page: Any, orientation: int) -> _Sensor:
    """Chapter 5 of the DNG specification: linearise, then subtract black."""

    def numbers(code: int, default: Any) -> NDArray[Any]:
        if (tag := page.tags.get(code)) is None:
            return np.atleast_1d(default)
        values = np.ravel(list(tag.value) if isinstance(tag.value, bytes) else tag.value)
        return values[::2] / values[1::2] if tag.dtype in (5, 10) else values

    samples = page.samplesperpixel
    channel = int(samples >= 3)
    stored = np.moveaxis(page.asarray(squeeze=False, maxworkers=1)[:, 0], 0, 2)
    stored = stored.reshape(page.imagelength, page.imagewidth, samples)[..., channel]
    top, left, bottom, right = numbers(_ACTIVE_AREA_TAG, (0, 0, *stored.shape))
    stored, floats = stored[top:bottom, left:right], stored.dtype.kind == "f"
    if _LINEARISATION_TAG in page.tags and not floats:
        stored = numbers(_LINEARISATION_TAG, 0).take(stored, mode="clip")
    black = np.resize(numbers(_BLACK_TAG, 0), (*numbers(_BLACK_SIZE_TAG, (1, 1)), samples))[..., channel]
    counts = stored.astype(np.float32) - _tiled(black.astype(np.float32), stored.shape)
    counts -= numbers(_BLACK_COLUMNS_TAG, 0) + numbers(_BLACK_ROWS_TAG, 0)[:, None].astype(np.float32)
    white = np.resize(numbers(_WHITE_TAG, 1 if floats else 2**page.bitspersample - 1), samples)[channel]
    span = float(white - black.max())
    if floats:
        counts, span = counts * np.float32(_FLOAT_COUNTS / span), _FLOAT_COUNTS
    green = None
    if _CFA_PATTERN_TAG in page.tags and samples == 1:
        green = numbers(_CFA_PATTERN_TAG, 0).reshape(numbers(_CFA_SIZE_TAG, (2, 2))) == 1
    return _Sensor(counts, green, int(span), orientation)


def _tiled(repeat: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    if np.all(repeat == repeat[0, 0]):
        return np.broadcast_to(repeat[0, 0], shape)
    return np.tile(repeat, -(-np.array(shape) // repeat.shape))[: shape[0], : shape[1]]


def _fill_green(sensor: _Sensor, name: object) -> NDArray[np.float32]:
    """Red and blue pixels are scaled to the green around them, so that the finest flaws stay whole."""
    top = sensor.full_scale
    counts = np.minimum(sensor.counts, top, out=sensor.counts)
    if sensor.green is None:
        return counts
    green = np.ascontiguousarray(_tiled(sensor.green, counts.shape))
    weight = cv2.filter2D(green.view(np.uint8), -1, _NEIGHBOURS)
    if not (weight[1:-1, 1:-1] | green[1:-1, 1:-1]).all():
        raise InputError(f"{name} has colour filters with too few green pixels: convert it to a linear DNG")
    between = cv2.filter2D(counts * green, -1, _NEIGHBOURS)
    rows, columns = sensor.green.shape
    for row, column in np.argwhere(~sensor.green[: len(counts), : counts.shape[1]]):
        sites = np.s_[row::rows, column::columns]
        own, guess = counts[sites].copy(), between[sites] / np.maximum(weight[sites], 1)
        own_mean, green_mean = cv2.blur(own, _BALANCE_SITES), cv2.blur(guess, _BALANCE_SITES)
        usable = (_MOST_BALANCE * own_mean > np.abs(green_mean)) & (np.maximum(own, guess) < top)
        np.divide(own * green_mean, own_mean, out=guess, where=usable)
        counts[sites] = np.minimum(guess, top)
    return counts


def _one_repeat(colours: NDArray[Any]) -> NDArray[Any]:
    """The smallest square that makes up the pattern of filters."""
    for side in range(2, min(colours.shape)):
        if np.array_equal(_tiled(colours[:side, :side], colours.shape), colours):
            return colours[:side, :side].copy()
    return colours.copy()
