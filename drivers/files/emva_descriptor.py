"""EMVA 1288 descriptor files: a list of the frames taken at each exposure, lit and dark."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.images.reading import read_image
from drivers.files.tables.dialect import Dialect, number
from drivers.files.text import PathLike, read_text

MAX_DESCRIPTOR_BYTES = 4_000_000

_FORMS = {"n": "n BITS WIDTH HEIGHT", "b": "b NANOSECONDS PHOTONS", "d": "d NANOSECONDS"}


@dataclass(frozen=True)
class Step:
    """Frames taken alike. A pair is for temporal noise, and a longer stack for fixed patterns."""

    exposure_s: float
    photons: float | None
    """The mean for one pixel; None in the dark."""
    line: int
    frames: list[Path] = field(default_factory=list)


@dataclass(frozen=True)
class Descriptor:
    bits: int
    width: int
    height: int
    steps: tuple[Step, ...]

    def read_frame(self, path: Path) -> NDArray[Any]:
        """Raw counts, checked against what the descriptor says of the camera."""
        image = read_image(path)
        if image.pixels.ndim != 2:
            raise InputError(f"{path} is a colour picture: save the sensor's raw frames, with one channel")
        if image.pixels.shape != (self.height, self.width):
            height, width = image.pixels.shape
            raise InputError(
                f"{path} is {width} x {height} pixels, but the descriptor says {self.width} x {self.height}"
            )
        if image.mask is not None or any("lossy" in warning for warning in image.warnings):
            raise InputError(
                f"{path} is lossy or has gaps, which changes its noise: save frames as PNG or TIFF"
            )
        if not image.pixels.max() < 2**self.bits:
            raise InputError(
                f"{path} has counts up to {image.pixels.max()}, but the descriptor says {self.bits} bits: "
                "correct its n line"
            )
        return image.pixels


def read_descriptor(path: PathLike) -> Descriptor:
    """Frames are named from the descriptor's folder, with either kind of slash."""
    camera: list[float] = []
    steps: list[Step] = []
    for line_number, line in enumerate(read_text(path, max_bytes=MAX_DESCRIPTOR_BYTES).split("\n"), 1):
        key, rest = [*line.strip("\ufeff \t").split(None, 1), "", ""][:2]
        key, where = key.lower(), f"{path}, line {line_number}"
        if key == "i" and steps:
            steps[-1].frames.append(_frame_path(Path(path).parent, rest, where))
        elif key == "n":
            camera = _values(key, rest, where)
        elif key in ("b", "d"):
            exposure_ns, *photons = _values(key, rest, where)
            steps.append(Step(exposure_ns * 1e-9, photons[0] if photons else None, line_number))
        elif key == "i" or (steps and key and not key.startswith("#") and key not in ("v", "l")):
            raise InputError(
                f"{where}: expected a b or d line and then its i lines, got {line.strip()[:60]!r}"
            )
    if not camera or not steps:
        raise InputError(
            f"{path} is not an EMVA 1288 descriptor: it needs the lines "
            f"{', '.join(map(repr, _FORMS.values()))} and 'i FRAME'"
        )
    if not all(value.is_integer() and value >= 1 for value in camera) or camera[0] > 32:
        raise InputError(f"{path}: the line {_FORMS['n']!r} needs whole numbers, and at most 32 bits")
    for step in steps:
        if len(set(step.frames)) < max(2, len(step.frames)):
            raise InputError(f"{path}, line {step.line}: a step needs two or more frames, each listed once")
    bits, width, height = map(int, camera)
    return Descriptor(bits, width, height, tuple(steps))


def _values(key: str, text: str, where: str) -> list[float]:
    cells = text.partition("#")[0].split()
    values = [
        value for cell in cells if (value := number(Dialect(None).tidy(cell))) is not None and value >= 0
    ]
    if not len(values) == len(cells) == _FORMS[key].count(" "):
        raise InputError(f"{where}: expected {_FORMS[key]!r}, got {f'{key} {text}'[:60]!r}")
    return values


def _frame_path(folder: Path, text: str, where: str) -> Path:
    frame = folder / re.sub(r"\\+", "/", text.strip().strip('"'))
    if not frame.is_file():
        raise InputError(
            f"{where}: the frame {frame} does not exist. Frames are named from the descriptor's folder"
        )
    return frame
