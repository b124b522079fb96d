"""Recognising a camera's raw file, so that the preview inside it is never taken for the capture."""

import re
from pathlib import PurePath
from typing import Any

from drivers.errors import InputError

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
_TIFF_SUFFIXES = re.compile(
    r"\.(3fr|arw|cr2|dcr|dng|erf|fff|iiq|k25|kdc|mef|mos|nef|nrw|pef|sr2|srf|srw)", re.I
)
_DNG_VERSION_TAG = 50706
_CFA_PATTERN_TAG = 33422
_RAW_PHOTOMETRICS = {32803, 34892}  # Colour filter array and linear raw, from TIFF/EP and DNG.
# Those of Kodak, Sony, Epson, Samsung, Nikon and Pentax, as ExifTool lists them.
_RAW_COMPRESSIONS = {262, 32767, 32769, 32770, 32772, 32867, 34713, 65000, 65535}


def refuse_raw_signature(start: bytes, name: object) -> None:
    """`start` is the first 16 bytes of the file."""
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            raise _refusal(name, kind)


def refuse_raw_suffix(name: object) -> None:
    """For a file that begins like a TIFF."""
    if match := _TIFF_SUFFIXES.fullmatch(PurePath(str(name)).suffix):
        raise _refusal(name, match[1].upper())


def refuse_raw_page(page: Any, name: object) -> None:
    """`page` is any image of a TIFF, as tifffile gives it."""
    if _DNG_VERSION_TAG in page.tags:
        raise _refusal(name, "DNG")
    if (
        page.photometric in _RAW_PHOTOMETRICS
        or page.compression in _RAW_COMPRESSIONS
        or (_CFA_PATTERN_TAG in page.tags and page.samplesperpixel == 1)
    ):
        raise _refusal(name, "sensor data in a TIFF")


def _refusal(name: object, kind: str) -> InputError:
    return InputError(
        f"{name} is a camera raw file ({kind}), which cannot be read, and a preview in it is no measurement: "
        "develop it to a linear 16-bit TIFF, with no tone curve, sharpening or noise reduction"
    )
