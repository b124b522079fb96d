"""Video files and sequences of images, read a frame at a time."""

import fnmatch
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.images.reading import IMAGE_SUFFIXES
from drivers.files.images.saved import check_size, truncated
from drivers.files.text import PathLike, open_input
from drivers.files.video import y4m
from drivers.files.video.decoder import DecodeError, decode

VIDEO_SUFFIXES = frozenset({".avi", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".ts", ".webm", ".y4m"})
MAX_VIDEO_BYTES = 10**12

Frames = Iterator[NDArray[Any]]
StillReader = Callable[[Path], NDArray[Any]]

# FFmpeg also opens playlists, which name other files and addresses. Only these containers reach it.
_CONTAINER = re.compile(
    rb"\x1aE\xdf\xa3|RIFF....AVI |....(ftyp|moov|mdat|wide|free)|\0\0\x01[\xba\xb3]|G.{187}G.{187}G",
    re.DOTALL,
)
_KINDS = {None: "a sequence of images", "rgb": "a compressed video"}
_TALLEST_STANDARD_DEFINITION = 576


@dataclass(frozen=True)
class VideoPair:
    """Two streams that belong together. Damage may raise InputError as late as their end."""

    test: Frames
    reference: Frames
    signal: str | None
    """What the code values are: "rgb", "ycbcr601" or "ycbcr709". None for what `read_still` gave."""
    frame_rate_hz: float
    scan: str
    count: int | None
    """About how many frames there are."""
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Video:
    frames: Frames
    signal: str | None
    count: int | None
    size: str | None = None
    rate_hz: float | None = None
    scan: str | None = None
    warnings: tuple[str, ...] = ()


def is_sequence(path: PathLike) -> bool:
    """Whether this names a video, a folder, or several images by a pattern with * or ?."""
    path = Path(path)
    is_pattern = bool({"*", "?"} & set(path.name)) and not path.is_file()
    return is_pattern or path.suffix.lower() in VIDEO_SUFFIXES or path.is_dir()


def open_videos(
    test: PathLike,
    reference: PathLike,
    *,
    read_still: StillReader,
    frame_rate_hz: float | None = None,
    scan: str | None = None,
) -> VideoPair:
    """Open two sequences of one kind. A given rate or scan overrides what the files say."""
    first, second = (_open(Path(path), read_still) for path in (test, reference))

    def refuse(what: str, ours: object, theirs: object, advice: str) -> InputError:
        return InputError(
            f"the sequences differ in {what}: {test} has {ours} and {reference} {theirs}; {advice}"
        )

    if first.size and second.size and first.size != second.size:
        raise refuse("size", first.size, second.size, "crop or scale them to match")
    if first.signal != second.signal:
        kinds = [_KINDS.get(video.signal, "a Y4M file") for video in (first, second)]
        raise InputError(f"{test} is {kinds[0]} and {reference} is {kinds[1]}: save both in one form")
    if first.signal is None and first.count != second.count:
        raise refuse("length", f"{first.count} images", second.count, "trim them to the same frames")
    if frame_rate_hz is None:
        if first.rate_hz is None or second.rate_hz is None:
            silent = test if first.rate_hz is None else reference
            raise InputError(f"{silent} does not say how fast it is shown: give --frame-rate-hz")
        if not math.isclose(first.rate_hz, second.rate_hz, rel_tol=2e-3):
            rates = f"{first.rate_hz:g} frames a second", f"{second.rate_hz:g}"
            raise refuse("frame rate", *rates, "if their frames do correspond, give --frame-rate-hz")
        frame_rate_hz = second.rate_hz
    if scan is None and first.scan != second.scan:
        raise refuse("scan", first.scan, second.scan, "say which holds with --scan")
    scan = scan or first.scan or "progressive"
    warnings = first.warnings + second.warnings
    return VideoPair(first.frames, second.frames, first.signal, frame_rate_hz, scan, first.count, warnings)


def _open(path: Path, read_still: StillReader) -> _Video:
    if path.is_dir():
        return _open_images(path, "*", read_still)
    if not is_sequence(path):
        raise InputError(f"{path} is not a video, a folder or a pattern: a sequence needs another sequence")
    if {"*", "?"} & set(path.name) and not path.is_file():
        return _open_images(path.parent, path.name, read_still)
    with open_input(path, MAX_VIDEO_BYTES) as stream:
        start = stream.read(512)
    if start.startswith(y4m.MAGIC):
        return _open_y4m(path)
    if not _CONTAINER.match(start):
        raise InputError(f"{path} is not a video, or is damaged: save it as MKV, MP4, MOV, AVI or Y4M")
    return _open_compressed(path, exact_count=start.startswith(b"RIFF"))


def _open_images(folder: Path, pattern: str, read_still: StillReader) -> _Video:
    try:
        files = [p for p in folder.iterdir() if fnmatch.fnmatch(p.name, pattern) and p.name[0] != "."]
    except OSError as error:
        raise InputError(f"cannot read the folder {folder}: {error.strerror or error}") from error
    files = sorted((p for p in files if p.suffix.lower() in IMAGE_SUFFIXES), key=_in_counting_order)
    if not files:
        raise InputError(f"{folder / pattern} matches no image: check the folder and the pattern")
    if odd := [p for p in files if _family(p) != _family(files[0])]:
        raise InputError(
            f"{folder} holds images that are not named as one sequence, such as {files[0].name} and "
            f"{odd[0].name}: pick the frames with a pattern like 'frame*.png'"
        )

    def frames() -> Frames:
        shape = None
        for file in files:
            image = read_still(file)
            if image.shape[:2] != (shape := shape or image.shape[:2]):
                raise InputError(
                    f"{file} differs in size from {files[0].name}: all frames must be of one size"
                )
            yield image

    video = _Video(frames(), None, len(files))
    numbers = [int(found[-1]) for p in files if (found := re.findall(r"\d+", p.stem))]
    if len({b - a for a, b in pairwise(numbers)}) > 1:
        return replace(
            video, warnings=(f"the images in {folder} are unevenly numbered: are frames missing?",)
        )
    return video


def _in_counting_order(path: Path) -> list[Any]:
    """frame9 comes before frame10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", path.name.lower()))]


def _family(path: Path) -> list[Any]:
    return _in_counting_order(path)[::2]


def _open_y4m(path: Path) -> _Video:
    with open_input(path, MAX_VIDEO_BYTES) as stream:
        header = y4m.read_header(stream, path)
        count = (path.stat().st_size - stream.tell()) // (header.frame_bytes + len("FRAME\n"))

    def frames() -> Frames:
        with open_input(path, MAX_VIDEO_BYTES) as stream:
            yield from y4m.read_frames(stream, y4m.read_header(stream, path), path)

    # The format does not name its matrix. Players choose it by the picture's height, and so do we.
    signal = "ycbcr709" if header.height > _TALLEST_STANDARD_DEFINITION else "ycbcr601"
    return _Video(
        frames(), signal, count, f"{header.width} x {header.height} pixels", header.rate_hz, header.scan
    )


def _open_compressed(path: Path, *, exact_count: bool) -> _Video:
    def decoded() -> Iterator[Any]:
        try:
            yield from decode(path)
        except DecodeError as error:
            raise truncated(path, str(error)) from None

    stream = decoded()
    header = next(stream)
    check_size(header["width"], header["height"], path)
    count = int(header["count"]) if 0 < header["count"] < 1e9 else None

    def frames() -> Frames:
        read = 0
        for frame in stream:
            read += 1
            yield frame
        # Only AVI counts its frames. Elsewhere the figure comes from a duration that sound may lengthen.
        if read == 0 or (exact_count and read < (count or 0)):
            raise truncated(path, f"only {read} of its frames can be read")

    # FFmpeg's tags for deep formats hold the depth as a number where the others have a character.
    tag = (header["pixel_format"] & 0xFFFFFFFF).to_bytes(4, "little")
    deep = any(bits in (tag[0], tag[3]) for bits in (9, 10, 12, 14, 16))
    warning = (
        f"{path} has more than 8 bits, which are read as 8: to keep them, save it as Y4M or 16-bit images"
    )
    size = f"{header['width']} x {header['height']} pixels"
    rate_hz = header["rate_hz"] if 0 < header["rate_hz"] < math.inf else None
    return _Video(frames(), "rgb", count, size, rate_hz, None, (warning,) if deep else ())
