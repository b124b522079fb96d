"""A correction from saved luminance tables, or from a folder of photos. Its result can only be predicted."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from drivers.errors import InputError, UntrustedError
from drivers.files.images.light import DEFAULT_GAMMA
from instrument.measurements.demura.correction import Correction, conclude, worst_of_each
from instrument.measurements.demura.sizing import Solution, check_size_options
from instrument.measurements.demura.solving import Field, checked_levels, pixel_gammas, refined
from instrument.measurements.demura.storage import check_size
from instrument.measurements.luminance_image import LuminanceImage
from instrument.measurements.verdict import Doubt
from instrument.offline.options import Options
from instrument.offline.photos.checks import jnd_of
from instrument.offline.photos.levels import measure_levels
from instrument.offline.reading import read_image
from instrument.vision.grid import Image
from instrument.vision.viewing import Viewing

_SRGB_SHARES = 0.2126, 0.7152, 0.0722
_GAMMAS = 0.5, 4.0
"""Wider than any display's. Outside it, the levels are mislabelled, or the images share no scale."""
_SAME_SHAPE = 0.03
"""Width over height may differ by this share, which covers a size in whole millimetres."""
_SURROUND, _DARK_EDGE = 0.2, 0.9
"""Of the typical light, less than any mura leaves; and of an edge, more than a notch and corners take."""
_PREDICTED = Doubt(
    "unverified",
    "the correction was not shown and not verified: the JND after is predicted, and any dust, shading or "
    "moiré of the camera that is in the images is printed into it. Measure the corrected panel",
)


@dataclass(frozen=True)
class Wanted:
    """What the user asked for. Each field is the command-line option of the same name."""

    levels: Sequence[int] = ()
    panel_px: tuple[int, int] | None = None
    panel_gamma: float | None = None
    target_jnd: float | None = None
    block_px: int | None = None

    def __post_init__(self) -> None:
        check_size_options(self.target_jnd, self.block_px)
        if self.levels and len(checked_levels(self.levels)) != len(self.levels):
            raise InputError("--levels names a grey twice: name each once")
        if self.panel_gamma is not None and not _GAMMAS[0] <= self.panel_gamma <= _GAMMAS[1]:
            raise InputError(
                f"--panel-gamma must be from {_GAMMAS[0]:g} to {_GAMMAS[1]:g}, got {self.panel_gamma:g}"
            )
        if self.panel_px:
            check_size(self.panel_px[::-1], 0)


@dataclass(frozen=True, eq=False)
class _Saved:
    luminance: Image
    lit: Image | None
    floor_jnd: float
    assumptions: Sequence[str]
    doubts: Sequence[Doubt]
    warnings: Sequence[str]


def from_tables(paths: Sequence[Path], options: Options, wanted: Wanted) -> Correction:
    """Each file is one grey, from edge to edge of the panel. Its name or `wanted.levels` tells which."""
    levels = list(wanted.levels) or [_level_in_name(path) for path in paths]
    if not len(paths) == len(levels) == len(checked_levels(levels)):
        raise InputError(f"{len(paths)} files need as many different greys, and have {levels}: give --levels")
    images = []
    for path in paths:
        light = _read(path)
        # The options that these sentences name are those of `photometer analyze`.
        assumptions = [re.sub(r" \(--[^)]*\)", "", text) for text in light.assumptions]
        images.append(_Saved(light.image, light.mask, 0.0, assumptions, light.doubts, light.warnings))
        if (shape := light.image.shape) != images[0].luminance.shape:
            raise InputError(f"{path} and {paths[0]} differ in size: give images of the same pixels")
        check_size(shape, math.prod(shape) * len(paths))
    viewing, warnings = options.viewing((shape[1], shape[0]))
    doubts = tuple(Doubt("scale", text) for text in warnings)
    images[0] = replace(images[0], doubts=(*images[0].doubts, *doubts))
    return _correct(dict(zip(levels, images, strict=True)), viewing, wanted)


def from_photos(
    folder: Path, options: Options, wanted: Wanted, progress: Callable[[int, int], None]
) -> Correction:
    if not (wanted.levels and wanted.panel_px):
        raise InputError(
            "a correction from photos needs the greys that they show and the screen's pixels: give --levels "
            "and --panel-px, as in --levels 64,128 --panel-px 1920x1080"
        )
    images = []
    for level in measure_levels(folder, options, progress):
        if not level.trusted:
            raise UntrustedError(level.doubts[0].cause, level.doubts[0].message)
        doubts = (*level.doubts, *(doubt for photo in level.photos for doubt in photo.doubts))
        floor_jnd = jnd_of(level.parts.noise, level.viewing, level.mask)
        assumptions = (*level.assumptions, "the photos show the screen the right way up")
        images.append(_Saved(level.luminance, level.mask, floor_jnd, assumptions, doubts, level.warnings))
    if len(images) != len(wanted.levels):
        raise InputError(
            f"--levels names {len(wanted.levels)} greys, and the photos show {len(images)}: name each once"
        )
    return _correct(
        dict(zip(sorted(wanted.levels, reverse=True), images, strict=True)), level.viewing, wanted
    )


def _read(path: Path) -> LuminanceImage:
    try:
        saved = read_image(path)
    except InputError as error:
        # That way out is an option of `photometer analyze`, and a clipped pixel cannot be corrected.
        raise InputError(re.sub(r"\. [^.]*--allow-clipped$", "", str(error))) from None
    light = saved.image if saved.mask is None else np.where(saved.mask, saved.image, 0)
    if not np.isfinite(light).all():
        raise InputError(f"{path} has values that are not finite: mend them, or leave their cells empty")
    # A margin would shift every pixel's correction onto another pixel.
    dark = light < _SURROUND * np.median(light[light > 0])
    for side, edge in {"top": dark[0], "bottom": dark[-1], "left": dark[:, 0], "right": dark[:, -1]}.items():
        if edge.mean() > _DARK_EDGE:
            raise InputError(
                f"{path} is dark along its {side} edge, so it seems to hold more than the panel: crop it to "
                "the lit area, with the panel's rows level"
            )
    return saved


def _level_in_name(path: Path) -> int:
    numbers = re.findall("[0-9]+", path.stem)
    if len(numbers) != 1 or len(numbers[0]) > 3:
        raise InputError(
            f"the name of {path} does not tell its grey: give --levels, in the order of the files"
        )
    return int(numbers[0])


def _correct(by_level: dict[int, _Saved], viewing: Viewing, wanted: Wanted) -> Correction:
    levels = sorted(by_level)
    images = [by_level[level] for level in levels]
    height, width = images[0].luminance.shape
    size = wanted.panel_px or (width, height)
    check_size(size[::-1], math.prod(size) * len(levels))
    if abs(math.log(size[0] / width / (size[1] / height))) > _SAME_SHAPE:
        raise InputError(
            f"--panel-px {size[0]}x{size[1]} has another shape than the {width} x {height} images: give the "
            "width first, and measure the whole panel"
        )
    viewing = Viewing(
        (viewing.ppd[0] * size[0] / width, viewing.ppd[1] * size[1] / height), viewing.distance_mm
    )
    before = [_field(level, image, size, viewing) for level, image in zip(levels, images, strict=True)]
    gammas, assumption = _gammas(before, wanted.panel_gamma)
    slopes = pixel_gammas(before, gammas)
    log_gains = [refined(0.0, field.error, slope) for field, slope in zip(before, slopes, strict=True)]
    floors = [image.floor_jnd for image in images]
    solution = Solution(levels, log_gains, slopes, _SRGB_SHARES, before[-1].lit, viewing, floors)
    # A table that is finer than the images would hold nothing more.
    finest_px = size[0] // width if size[0] >= 2 * width and wanted.target_jnd is None else None
    table = solution.table(wanted.target_jnd, wanted.block_px or (finest_px and min(finest_px, 8)))

    after = []
    for index, old in enumerate(before):
        # What the drive's limits leave uncorrected is added to what the table and the rounding lose.
        error = solution.error(table, index) + (old.error + log_gains[index] * slopes[index])[..., 0]
        luminance = _luminance(images[index], size)
        new = Field.of(old.level, luminance * np.exp(error - old.error[..., 0]), old.lit, viewing)
        after.append(replace(new, jnd=math.hypot(new.jnd, floors[index])))
    assumptions = [assumption, "all primaries share one correction, and have the luminances of sRGB"]
    assumptions += [text for image in images for text in image.assumptions]
    doubts = [_PREDICTED, *worst_of_each(doubt for image in images for doubt in image.doubts)]
    if size[0] > width:
        message = (
            f"the images have {width} x {height} values for {size[0]} x {size[1]} pixels: finer mura is not "
            "corrected, and is in neither JND. Measure each pixel if the panel is grainy"
        )
        doubts.append(Doubt("resolution", message))
    doubts += [Doubt("file", text, 0.0) for image in images for text in image.warnings]
    if any(field.lit is not None for field in before):
        doubts.append(Doubt("mask", "pixels with no reading take the correction of those nearby", 0.0))
    return conclude(solution, table, before, after, "predicted", wanted.target_jnd, assumptions, doubts)


def _luminance(image: _Saved, size: tuple[int, int]) -> Image:
    luminance = np.asarray(
        image.luminance if image.lit is None else np.where(image.lit, image.luminance, 0), np.float32
    )
    how = cv2.INTER_AREA if size[0] < luminance.shape[1] else cv2.INTER_LINEAR
    resized = cv2.resize(luminance, size, interpolation=how)
    if image.lit is None:
        return resized
    return resized / np.maximum(cv2.resize(image.lit.astype(np.float32), size, interpolation=how), 1e-6)


def _field(level: int, image: _Saved, size: tuple[int, int], viewing: Viewing) -> Field:
    lit = None
    if image.lit is not None:
        lit = cv2.resize(image.lit.astype(np.uint8), size, interpolation=cv2.INTER_NEAREST_EXACT) > 0
    return Field.of(level, _luminance(image, size), lit, viewing)


def _gammas(fields: Sequence[Field], given: float | None) -> tuple[list[float], str]:
    """The slope of ln(luminance) against ln(drive) at each level, and a sentence on where it is from."""
    if given or len(fields) == 1:
        gamma = given or DEFAULT_GAMMA
        return [gamma] * len(fields), f"the panel's gamma is {gamma:g} (--panel-gamma)"
    levels, means = np.log([[field.level, field.mean] for field in fields]).T
    between = np.diff(means) / np.diff(levels)
    if not (between.min() >= _GAMMAS[0] and between.max() <= _GAMMAS[1]):
        raise InputError(
            f"between levels, the luminance follows gammas of {between.min():.2g} to {between.max():.2g}: "
            "check the order of --levels, or give --panel-gamma if each image has a scale of its own"
        )
    gammas = np.clip(np.gradient(means, levels, edge_order=2 if len(fields) > 2 else 1), *_GAMMAS)
    return gammas.tolist(), f"the images share one scale, which gives a gamma of {np.median(gammas):.2f}"
