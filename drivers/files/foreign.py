"""Naming a file that is not of the kind wanted, so that a healthy one is not called damaged."""

import re
import zipfile
from typing import BinaryIO

SIGNATURE_BYTES = 160
_SIGNATURES = {
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "an HDF5 file": rb"\x89HDF\r\n",
    "a NetCDF file": rb"CDF[\x01\x02\x05]",
    "a FITS image": rb"SIMPLE  = ",
    "a DICOM image": rb".{128}DICM",
    "a PDF document": rb"%PDF-",
    "a GIF image": rb"GIF8[79]a",
    "a WebP image": rb"RIFF....WEBP",
    "an AVI video": rb"RIFF....AVI ",
    "a WAV recording": rb"RIFF....WAVE",
    "an AVIF image": rb"....ftypavi[fs]",
    "a HEIC image": rb"....ftyp(hei[cxms]|m[is]f1)",
    "a Canon raw image": rb"....ftypcrx ",
    "an MP4 or QuickTime video": rb"\0...ftyp",
    "a Matroska or WebM video": rb"\x1aE\xdf\xa3",
    "a JPEG 2000 image": rb"\0\0\0\x0cjP  |\xffO\xffQ",
    "a JPEG XL image": rb"\0\0\0\x0cJXL ",
    "a JPEG XR image": rb"II\xbc\x01",
    "a Photoshop image": rb"8BPS\0",
    "a GIMP image": rb"gimp xcf ",
    "a Radiance HDR image": rb"#\?(RADIANCE|RGBE)",
    "a PFM image": rb"P[Ff]\s+\d+\s+\d+\s",
    "a DPX image": rb"SDPX\0|XPDS",
    "an OpenEXR image": rb"v/1\x01",
    "a PNG image": rb"\x89PNG\r\n",
    "a JPEG image": rb"\xff\xd8\xff",
    "a TIFF image": rb"II[*+]\0|MM\0[*+]",
    "a NumPy array": rb"\x93NUMPY",
    "an ICC profile": rb".{36}acsp",
    "an SQLite database": rb"SQLite format 3\0",
    "a Parquet table": rb"PAR1\x15",
    "a LabVIEW TDMS file": rb"TDSm",
    "a Tektronix waveform": rb"..:WFM#|(:WFMPRE|:WFMP):",
    "a LeCroy waveform": rb"(#9\d{9})?WAVEDESC",
    "a Rigol or Keysight waveform": rb"\xa5\xa5[\x008\xa4][\0\x01]|\x01\xff\xff\xff\xa5\xa5|(AG|RG)\d\d...\0",
    "a gzip archive": rb"\x1f\x8b\x08",
    "a bzip2 archive": rb"BZh\d1AY",
    "an xz archive": rb"\xfd7zXZ",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
}
_ZIP_PARTS = {
    "a Word document": r"word/document\.xml",
    "a PowerPoint presentation": r"ppt/presentation\.xml",
    "a binary Excel workbook (xlsb)": r"xl/workbook\.bin",
    "an Apple Numbers, Pages or Keynote file": r"Index/Document\.iwa",
    "a NumPy archive (npz)": r".*\.npy",
    "an OpenDocument text, drawing or presentation": r"content\.xml",
}


def format_of(start: bytes) -> str | None:
    """Such as "a MATLAB file", from the first `SIGNATURE_BYTES` or more."""
    return next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, start, re.DOTALL)), None)


def zip_format(stream: BinaryIO) -> str:
    """One of "xlsx" and "ods", or a name as `format_of` gives. Raises as `zipfile` does."""
    with zipfile.ZipFile(stream) as archive:
        parts = archive.namelist()
        if "mimetype" in parts:
            with archive.open("mimetype") as declared:
                if b"opendocument.spreadsheet" in declared.read(100):
                    return "ods"
    for kind, part in _ZIP_PARTS.items():
        if any(re.fullmatch(part, name) for name in parts):
            return kind
    return "xlsx" if any(name.startswith(("xl/", "[Content_Types]")) for name in parts) else "a ZIP archive"
