"""The options that the commands with a rig share."""

from pathlib import Path
from typing import Annotated

from typer import Option

from drivers.errors import InputError

DEFAULT_CALIBRATION = Path("camera.cal")

RigFile = Annotated[
    Path, Option("--rig", metavar="FILE", help="A rig file, or a recording's folder to replay.")
]
CalibrationFile = Annotated[
    Path, Option("--calibration", metavar="FILE", help="From `photometer calibrate`.")
]
Record = Annotated[
    Path | None, Option(metavar="DIR", help="Record the devices, to run this again without them.")
]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write the reports here.")]
Model = Annotated[str, Option(metavar="NAME", help="sso, or extended to add the dim and colour observer.")]
Frames = Annotated[
    int | None, Option(metavar="N", min=1, help="Frames to average. Default: as noise requires.")
]


def read_level(text: str) -> tuple[int, ...]:
    try:
        parts = tuple(int(part) for part in text.split(","))
    except ValueError:
        parts = ()
    if len(parts) not in (1, 3) or not all(0 <= part <= 255 for part in parts):
        raise InputError(f"a level is a whole number from 0 to 255, or R,G,B; got {text!r}")
    return parts * 3 if len(parts) == 1 else parts
