"""A recipe: what to show on one product, where to look, and what to accept."""

import hashlib
import json
import math
import os
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StringConstraints,
    ValidationInfo,
    field_validator,
    model_validator,
)

from drivers.errors import InputError, suggestion
from drivers.files.settings import read_versioned
from instrument.measurements.defects.defect import Kind
from instrument.measurements.defects.listing import VISIBLE_JND
from instrument.measurements.schemes.figures import Figure, greys_missing
from instrument.measurements.verdict import Verdict

VERSION = 1

Measurement = Literal[
    "jnd",
    "broad_jnd",
    "extended_jnd",
    "worst_jnd",
    "defect_count",
    "defect_jnd",
    "defect_area_mm2",
    "defect_contrast_percent",
    "defect_semu",
    "luminance_cd_m2",
    "chromaticity_x",
    "chromaticity_y",
    "uniformity_percent",
    "colour_uniformity_duv",
    "contrast_ratio",
    "black_gradient_percent_per_mm",
    "pixel_fault_count",
    "pixel_fault_class",
    Figure,
]
SCHEME_FIGURES: tuple[str, ...] = get_args(Figure)
_OF_BLACK_AND_WHITE = (
    "contrast_ratio",
    "black_gradient_percent_per_mm",
    "pixel_fault_count",
    "pixel_fault_class",
)
_OF_THE_WHOLE_PANEL = (
    "broad_jnd",
    "worst_jnd",
    "uniformity_percent",
    "colour_uniformity_duv",
    *_OF_BLACK_AND_WHITE,
    *SCHEME_FIGURES,
)

# By their definitions. No measurement is below zero, and the others have no highest value.
_HIGHEST_POSSIBLE = {
    "uniformity_percent": 100,
    "chromaticity_x": 1,
    "chromaticity_y": 1,
    "colour_uniformity_duv": 1,
    "pixel_fault_class": 5,
    "tg18_uniformity_percent": 200,
}
# From a microdisplay behind an eyepiece to a stadium screen. Beyond these, the unit is wrong.
_NEAREST_MM, _FARTHEST_MM = 10, 100_000

Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=100)]
Drive = Annotated[int, Field(ge=0, le=255)]
Box = tuple[float, float, float, float]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_not_one(cls, value: Any, field: ValidationInfo) -> Any:
        if isinstance(value, bool) and field.field_name != "outside":
            raise ValueError("should be a number or a name, not true or false")
        return value


class Pattern(_Table):
    """A flat field: a grey level, or red, green and blue."""

    name: Name
    level: tuple[Drive, Drive, Drive]

    @field_validator("level", mode="before")
    @classmethod
    def _grey(cls, level: Any) -> Any:
        return level if isinstance(level, list | tuple) else (level, level, level)


class Region(_Table):
    """A part of the panel. A box is left, top, right and bottom, from the top left corner."""

    name: Name
    box_percent: Box | None = None
    box_mm: Box | None = None
    shape: Literal["rectangle", "ellipse"] = "rectangle"
    outside: bool = False

    @model_validator(mode="after")
    def _one_box(self) -> Self:
        box = self.box_percent or self.box_mm
        if box is None or (self.box_percent and self.box_mm):
            raise ValueError(f"{self.name!r} needs either box_percent or box_mm")
        if box[0] >= box[2] or box[1] >= box[3]:
            raise ValueError(f"the box of {self.name!r} is empty: give it as [left, top, right, bottom]")
        if self.box_percent and max(box) <= 1:
            raise ValueError(f"the box of {self.name!r} looks like fractions: give percent, from 0 to 100")
        return self


class Limit(_Table):
    """Bounds on one measurement: on every pattern unless one is named."""

    measurement: Measurement
    name: Name | None = None
    min: float | None = None
    max: float | None = None
    pattern: Name | None = None
    black_pattern: Name | None = None
    zone: Name | None = None
    kind: Kind | None = None
    from_jnd: Annotated[float, Field(ge=VISIBLE_JND)] | None = None
    """Defects fainter than this are not counted."""
    ambient_cd_m2: Annotated[float, Field(ge=0)] | None = None
    """For the GSDF: the room light that the panel reflects in use."""

    @model_validator(mode="after")
    def _fits_its_measurement(self) -> Self:
        what = self.measurement
        if self.min is None and self.max is None:
            raise ValueError(f"the limit on {what} needs min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"the limit on {what} has its min above its max")
        highest = _HIGHEST_POSSIBLE.get(what, math.inf)
        if (self.min is None or self.min <= 0) and (self.max is None or self.max >= highest):
            span = "never below 0" if highest == math.inf else f"always from 0 to {highest}"
            raise ValueError(
                f"the limit on {what} can never fail, since {what} is {span}: "
                "give the highest value that you accept as max, or the lowest as min"
            )
        if (self.kind or self.from_jnd) and not what.startswith("defect_"):
            raise ValueError(f"kind and from_jnd select defects, so they do not apply to {what}")
        if what == "defect_jnd" and self.max is not None and self.max < VISIBLE_JND:
            raise ValueError(
                f"defects under {VISIBLE_JND:g} JND are not listed: set this limit on jnd instead"
            )
        if self.ambient_cd_m2 is not None and what != "gsdf_error_percent":
            raise ValueError("ambient_cd_m2 applies only to gsdf_error_percent")
        if self.pattern and what == "gsdf_error_percent":
            raise ValueError(f"{what} is a figure of all the greys: remove its pattern")
        if self.zone and what in _OF_THE_WHOLE_PANEL:
            raise ValueError(f"{what} is a figure of the whole panel: remove its zone")
        if what in _OF_BLACK_AND_WHITE and not (self.pattern and self.black_pattern):
            raise ValueError(f"{what} needs pattern (the white one) and black_pattern")
        if self.black_pattern and what not in _OF_BLACK_AND_WHITE:
            raise ValueError(f"black_pattern applies only to {', '.join(_OF_BLACK_AND_WHITE)}")
        return self

    def label(self, pattern: str) -> str:
        """What a verdict calls this limit."""
        selection = (
            f" of {self.kind}" if self.kind else "",
            f" from {self.from_jnd:g} JND" if self.from_jnd else "",
            f" in {self.zone}" if self.zone else "",
        )
        return f"{self.name or self.measurement + ''.join(selection)} on {pattern}"


class Grade(_Table):
    """A passing panel gets the first grade whose further limits it meets."""

    name: Name
    limits: tuple[Limit, ...] = ()


class Marginal(_Table):
    """What to do when a value is within its uncertainty of a limit."""

    remeasure: Annotated[int, Field(ge=0, le=5)] = 0
    frames: Annotated[int, Field(ge=1, le=256)] | None = None
    then: Literal["marginal", "fail"] = "marginal"


class Golden(_Table):
    """A kept panel that shows whether the station still reads as it did."""

    serial: Name
    every_hours: Annotated[float, Field(gt=0, le=8784)] = 8.0
    every_panels: Annotated[int, Field(ge=1)] | None = None
    when_due: Literal["stop", "warn"] = "stop"
    tolerance_jnd: Annotated[float, Field(gt=0)] = 0.3
    tolerance_luminance_percent: Annotated[float, Field(gt=0)] = 3.0


class Retest(_Table):
    """How often one serial number may be judged. A fault of the station uses up no attempt."""

    max_attempts: Annotated[int, Field(ge=1)]
    after: tuple[Verdict, ...] = ("pass", "fail", "marginal", "error")
    """The verdicts that another attempt may follow."""
    when_offline: Literal["stop", "warn"] = "stop"
    """While the shared database cannot say what other stations found."""


class Recipe(_Table):
    version: Annotated[int, Field(ge=1, le=VERSION)] = 1
    name: Name
    number: Annotated[int, Field(ge=1, le=65535)] | None = None
    """How a PLC asks for this recipe."""
    distance_mm: float
    frames: Annotated[int, Field(ge=1, le=256)] | None = None
    patterns: Annotated[tuple[Pattern, ...], Field(min_length=1, max_length=32)]
    zones: tuple[Region, ...] = ()
    masks: tuple[Region, ...] = ()
    limits: Annotated[tuple[Limit, ...], Field(min_length=1)]
    grades: tuple[Grade, ...] = ()
    marginal: Marginal = Marginal()
    golden: Golden | None = None
    serial_pattern: Annotated[str, Field(min_length=1, max_length=500)] | None = None
    """A regular expression that the whole serial number must match."""
    retest: Retest | None = None

    @field_validator("serial_pattern")
    @classmethod
    def _a_regular_expression(cls, pattern: str) -> str:
        try:
            re.compile(pattern)
        except (re.error, OverflowError) as error:
            raise ValueError(
                f"is not a regular expression ({error}): write it like 'SN-[0-9]{{8}}'"
            ) from None
        return pattern

    @field_validator("distance_mm")
    @classmethod
    def _a_viewer_could_be_there(cls, distance_mm: float) -> float:
        if not _NEAREST_MM <= distance_mm <= _FARTHEST_MM:
            raise ValueError(
                f"{distance_mm:g} mm is not a viewing distance: give it in millimetres, "
                f"from {_NEAREST_MM} to {_FARTHEST_MM}"
            )
        return distance_mm

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        patterns, zones = [p.name for p in self.patterns], [z.name for z in self.zones]
        for what, names in (
            ("pattern", patterns),
            ("zone", zones),
            ("grade", [g.name for g in self.grades]),
        ):
            if twice := _repeated(names):
                raise ValueError(f"two {what}s are named {twice!r}: rename one")
        greys = {p.name: p.level[0] for p in self.patterns if len(set(p.level)) == 1}
        for _, limit in self.graded_limits():
            if missing := greys_missing(limit.measurement, greys.values()):
                raise ValueError(missing)
            if limit.measurement == "iso14861_tone_percent" and greys.get(limit.pattern or "", 255) == 255:
                raise ValueError(f"{limit.measurement} compares a grey with white: name that grey as pattern")
            for what, name, known in (
                ("pattern", limit.pattern, patterns),
                ("pattern", limit.black_pattern, patterns),
                ("zone", limit.zone, zones),
            ):
                if name and name not in known:
                    advice = suggestion(name, known) if known else f"add it under [[{what}s]]"
                    raise ValueError(f"a limit names the {what} {name!r}, which is not defined: {advice}")
        for grade in self.grades[:-1]:
            if not grade.limits:
                raise ValueError(f"grade {grade.name!r} has no limits and takes every panel: put it last")
        return self

    def graded_limits(self) -> list[tuple[str | None, Limit]]:
        """Every limit with its grade; those that decide the verdict have none."""
        graded = [(grade.name, limit) for grade in self.grades for limit in grade.limits]
        return [*((None, limit) for limit in self.limits), *graded]

    @property
    def id(self) -> str:
        """Changes with any setting, but not with comments, layout or encoding."""
        settings = json.dumps(self.model_dump(mode="json", exclude_defaults=True), sort_keys=True)
        return hashlib.sha256(settings.encode()).hexdigest()[:16]


def read_recipe(path: str | os.PathLike[str]) -> Recipe:
    return read_versioned(Path(path), Recipe, "recipe", VERSION)


def read_recipes(paths: Iterable[Path], problems: list[str] | None = None) -> list[Recipe]:
    """The recipes in these files and folders.

    A file that cannot be used raises InputError. If `problems` is given, the reason is added to it
    instead, and the file is left out. Recipes that share a name or a number are all left out.
    """
    found: dict[Path, Recipe] = {}
    reasons = []
    for path in paths:
        files = recipe_files(path)
        if not files:
            reasons.append(f"{path} holds no recipe: a recipe's file name ends in .toml")
        for file in files:
            try:
                found[file] = read_recipe(file)
            except (InputError, OSError) as error:
                reasons.append(str(error))
    claims: dict[str, list[Path]] = {}
    for file, recipe in found.items():
        claims.setdefault(f"are named {recipe.name.casefold()!r}", []).append(file)
        if recipe.number:
            claims.setdefault(f"have the number {recipe.number}", []).append(file)
    for claim, files in claims.items():
        if len(files) > 1:
            reasons.append(f"two recipes {claim} ({', '.join(file.name for file in files)}): change one")
            found = {file: recipe for file, recipe in found.items() if file not in files}
    if problems is not None:
        problems += reasons
    elif reasons:
        raise InputError(reasons[0])
    return list(found.values())


def recipe_files(path: Path) -> list[Path]:
    """The recipe files in a folder, or the file itself."""
    if not path.is_dir():
        return [path]
    return sorted(f for f in path.iterdir() if f.suffix.lower() == ".toml" and f.name[0] != ".")


def _repeated(names: Iterable[str]) -> str | None:
    return next((name for name, count in Counter(names).items() if count > 1), None)
