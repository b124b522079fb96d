"""The options that the commands on saved images share, and the reading of their values."""

import re
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

from typer import Option

from drivers.errors import InputError, suggestion
from instrument.cli.console import exit_with, print_json, print_written, warn

if TYPE_CHECKING:
    from instrument.offline.options import Options
    from instrument.vision.parameters import Parameters

Ppd = Annotated[str | None, Option(metavar="N|XxY", help="Scale: pixels per degree of the viewer's sight.")]
DistanceMm = Annotated[float | None, Option(metavar="N", help="The viewer's (not the camera's) distance.")]
PitchMm = Annotated[str | None, Option(metavar="N|XxY", help="Scale: size of an image pixel on the panel.")]
PanelMm = Annotated[str | None, Option(metavar="WxH", help="Scale: size of the area shown, after any crop.")]
Limit = Annotated[float | None, Option(metavar="JND", help="Pass at or below this, and fail above it.")]
JudgeAll = Annotated[
    bool, Option("--judge-all", help="With --limit: the limit holds for every JND that was computed.")
]
Export = Annotated[bool, Option("--export", help="With --out: also write the maps as float TIFF and CSV.")]
Gamma = Annotated[
    float | None,
    Option(
        metavar="N", help="Light is value ** N. Default: the file's profile; with none, 2.2 if 8-bit, else 1."
    ),
]
WhiteCdM2 = Annotated[
    float | None, Option(metavar="N", help="Luminance of full scale; of the value 1 in floats and tables.")
]
MeanCdM2 = Annotated[float | None, Option(metavar="N", help="Luminance of the mean, as a meter read it.")]
FullScale = Annotated[int | None, Option(metavar="N", help="The camera's largest count, such as 4095.")]
AllowClipped = Annotated[
    bool, Option("--allow-clipped", help="Give the JND of a saturated flat field, but never a pass.")
]
Xyz = Annotated[bool, Option("--xyz", help="The three channels are CIE X, Y and Z, not red, green and blue.")]
Page = Annotated[int | None, Option(metavar="N", help="Page of a TIFF or an NPY stack, from 1.")]
Dump = Annotated[
    str | None,
    Option(metavar="WxHxBITS", help="Size and depth of a file with no header, such as 1920x1200x12."),
]
Crop = Annotated[str | None, Option(metavar="X,Y,W,H", help="Keep this rectangle of the file, in pixels.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Set a parameter of the observer, such as border=none."),
]

# Files are decoded before the observer sees them, so these would be applied twice.
_SET_BY_OPTION = {"gamma": "--gamma", "white_level": "--full-scale", "white_cd_m2": "--white-cd-m2"}


def options_among(arguments: Mapping[str, Any]) -> "Options":
    """From a command's `locals()`, where each name that `Options` has must be the option of that name."""
    from instrument.offline.options import Options

    names = {field.name for field in fields(Options)} | {"settings"}
    return read_options(**{name: value for name, value in arguments.items() if name in names})


def read_options(
    *,
    ppd: str | None,
    pitch_mm: str | None,
    panel_mm: str | None,
    crop: str | None = None,
    cut_out: list[str] | None = None,
    model: str = "sso",
    settings: list[str] | None = None,
    **as_given: Any,
) -> "Options":
    """Parse the options that come as text. The others are fields of `Options` already."""
    from instrument.offline.cut_outs import CutOut
    from instrument.offline.options import Options

    return Options(
        ppd=None if ppd is None else read_pair("ppd", ppd),
        pitch_mm=None if pitch_mm is None else read_pair("pitch_mm", pitch_mm),
        panel_mm=None if panel_mm is None else read_pair("panel_mm", panel_mm),
        crop=None if crop is None else _rectangle(crop),
        cut_out=tuple(map(CutOut.parse, cut_out or ())),
        model=model.lower(),
        parameters=read_parameters(settings),
        **as_given,
    )


def _rectangle(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\s*[0-9]+(\s*[,x ]\s*[0-9]+){3}\s*", text):
        raise InputError(f"--crop takes left, top, width and height, as in 10,20,800,600; got {text!r}")
    return tuple(map(int, re.findall("[0-9]+", text)))


def require_out(export: bool, out: Path | None) -> None:
    if export and out is None:
        raise InputError("--export writes files: say where with --out")


def read_pair(name: str, text: str) -> tuple[float, float]:
    # A comma separates nothing here: 0,25 and 60,5 are single numbers in much of the world.
    form = "WIDTHxHEIGHT, as in 344x194" if name == "panel_mm" else "one number with a decimal point, or XxY"
    try:
        numbers = [float(part) for part in re.split("[xX×]", text)]
    except ValueError:
        numbers = []
    if len(numbers) not in ((2,) if name == "panel_mm" else (1, 2)):
        raise InputError(f"--{name.replace('_', '-')} takes {form}; got {text!r}")
    return numbers[0], numbers[-1]


def read_parameters(settings: list[str] | None) -> "Parameters | None":
    from instrument.vision.parameters import Parameters

    known = [field.name for field in fields(Parameters)]
    values: dict[str, Any] = {}
    for setting in settings or ():
        name, equals, text = (part.strip().lower() for part in setting.partition("="))
        name = name.replace("-", "_")
        if name not in known:
            raise InputError(f"--set has no parameter {name!r}: {suggestion(name, known)}")
        if name in _SET_BY_OPTION:
            raise InputError(f"for a file, {name} is set with {_SET_BY_OPTION[name]}, not --set")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE; {name} has no value")
        parts = [_value(part.strip()) for part in text.split(",")]
        values[name] = parts[0] if len(parts) == 1 else tuple(parts)
    return Parameters(**values) if values else None


def _value(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def show(result: Any, out: Path | None, *, export: bool, as_json: bool, stem: str = "report") -> NoReturn:
    """Write and print one result, and exit with its verdict."""
    from instrument.reports import report_json, summary, write_report

    written = write_report(result, out, stem, export) if out else []
    document = report_json(result)
    warn(document["warnings"])
    if as_json:
        print_json(document)
    else:
        print(summary(result))
    print_written(written)
    exit_with(result.verdict)
