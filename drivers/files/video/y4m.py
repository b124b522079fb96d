"""YUV4MPEG2 files: uncompressed Y′CbCr of 8 to 16 bits, with its frame rate and interlacing."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.images.saved import check_size, truncated

MAGIC = b"YUV4MPEG2 "

_LONGEST_LINE = 1024
_SAMPLING = re.compile(r"(mono|420|422|444|411)(?:jpeg|mpeg2|paldv|p?(9|10|12|14|16))?")
_CHROMA_STEPS = {"mono": None, "420": (2, 2), "422": (1, 2), "444": (1, 1), "411": (1, 4)}
_SCANS = {"p": "progressive", "?": "progressive", "t": "top-first", "b": "bottom-first"}


@dataclass(frozen=True)
class Header:
    width: int
    height: int
    rate_hz: float | None
    scan: str
    bits: int
    chroma_step: tuple[int, int] | None
    """Rows and columns of luma to each chroma sample; None for grey."""
    full_range: bool

    @property
    def plane_shapes(self) -> list[tuple[int, int]]:
        if self.chroma_step is None:
            return [(self.height, self.width)]
        chroma = -(-self.height // self.chroma_step[0]), -(-self.width // self.chroma_step[1])
        return [(self.height, self.width), chroma, chroma]

    @property
    def frame_bytes(self) -> int:
        return sum(rows * columns for rows, columns in self.plane_shapes) * (1 if self.bits == 8 else 2)


def read_header(stream: BinaryIO, name: object) -> Header:
    line = stream.readline(_LONGEST_LINE)
    words = line.decode("latin-1").split()[1:]
    tags = {word[0]: word[1:] for word in words}
    try:
        width, height = int(tags["W"]), int(tags["H"])
        frames, seconds = map(int, tags.get("F", "0:0").split(":"))
        rate_hz = frames / seconds if frames > 0 and seconds > 0 else None
    except (KeyError, ValueError, OverflowError):
        raise truncated(name, "its header lacks a valid size or frame rate") from None
    check_size(width, height, name)
    sampling = _SAMPLING.fullmatch(tags.get("C", "420"))
    if sampling is None:
        raise InputError(f"{name} has the colour layout {tags['C']!r}: save it as 420, 422, 444 or mono")
    if tags.get("I", "p") not in _SCANS:
        raise InputError(f"{name} has the interlacing {tags['I']!r}: save it with one scan throughout")
    return Header(
        width,
        height,
        rate_hz,
        _SCANS[tags.get("I", "p")],
        int(sampling[2] or 8),
        _CHROMA_STEPS[sampling[1]],
        "XCOLORRANGE=FULL" in words,
    )


def read_frames(stream: BinaryIO, header: Header, name: object) -> Iterator[NDArray[Any]]:
    """Y′CbCr (H, W, 3) on the 8-bit studio scale. A grey file has neutral chroma."""
    index = 0
    while line := stream.readline(_LONGEST_LINE):
        if not (line.startswith(b"FRAME") and line.endswith(b"\n")):
            raise truncated(name, f"frame {index} has no marker")
        if len(data := stream.read(header.frame_bytes)) < header.frame_bytes:
            raise truncated(name, f"it ends inside frame {index}")
        samples = np.frombuffer(data, np.uint8 if header.bits == 8 else "<u2")
        if int(samples.max()) >> header.bits:
            raise truncated(name, f"frame {index} has values of more than {header.bits} bits")
        yield _frame(samples.astype(np.float32), header)
        index += 1


def _frame(samples: NDArray[Any], header: Header) -> NDArray[Any]:
    frame = np.full((header.height, header.width, 3), 128, np.float32)
    for channel, shape in enumerate(header.plane_shapes):
        flat, samples = np.split(samples, [shape[0] * shape[1]])
        plane = flat.reshape(shape)
        if not header.full_range:
            plane = plane / 2 ** (header.bits - 8)
        elif channel == 0:
            plane = 16 + plane * (219 / (2**header.bits - 1))
        else:
            plane = 128 + (plane - 2 ** (header.bits - 1)) * (224 / (2**header.bits - 1))
        frame[..., channel] = _spread(plane, header) if channel else plane
    return frame


def _spread(chroma: NDArray[Any], header: Header) -> NDArray[Any]:
    """Repeat each sample over the pixels that share it."""
    assert header.chroma_step is not None
    down, across = header.chroma_step
    lines = np.arange(header.height)
    # In interlaced 4:2:0 the rows of chroma alternate between the fields, as those of luma do.
    rows = lines // 4 * 2 + lines % 2 if down == 2 and header.scan != "progressive" else lines // down
    return chroma.take(rows, axis=0, mode="clip").repeat(across, axis=1)[:, : header.width]
