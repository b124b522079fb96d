"""Each scheme's figure and its 95 % interval, from a panel's flat fields."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from drivers.errors import InputError
from instrument.measurements.acquisition import Acquisition
from instrument.measurements.report import Report
from instrument.measurements.schemes.ciede2000 import ciede2000
from instrument.measurements.schemes.gsdf import Array, step_contrasts
from instrument.measurements.uniformity import PLACES, Place, grid, uniformity
from instrument.measurements.verdict import Interval
from instrument.vision.colour import xyz_to_lab

Figure = Literal[
    "tg18_uniformity_percent",
    "tg270_ludm_percent",
    "gsdf_error_percent",
    "iso14861_delta_e",
    "iso14861_tone_percent",
]
GSDF_LEVELS = tuple(range(0, 256, 15))
_GRID, _CENTRE = grid(5, 5), 12
_STEP_ERROR = 0.003
"""Of the ratio of two neighbouring greys at one place: the sensor's linearity, on simulated benches."""
_SHADING_UV = 0.001
"""In u′: an allowance for the colour shading that a flat field leaves. It is assumed, not measured."""


class Shown(NamedTuple):
    """One flat field, and how it was taken."""

    report: Report
    taken: Acquisition

    @property
    def grey(self) -> int | None:
        return self.taken.level[0] if len(set(self.taken.level)) == 1 else None

    @property
    def error(self) -> float:
        """Of a local luminance, as a share of it."""
        return self.taken.luminance_uncertainty_percent / 100


def fields_used(figure: str, field: Shown, fields: Sequence[Shown]) -> list[Shown]:
    """Those that a figure of `field` rests on: every grey, darkest first, or the field and then white."""
    if figure.startswith("tg"):
        return [field]
    greys = {one.grey: one for one in fields if one.grey is not None}
    if missing := greys_missing(figure, greys):
        raise InputError(missing)
    return (
        [greys[level] for level in sorted(greys)] if figure == "gsdf_error_percent" else [field, greys[255]]
    )


def greys_missing(figure: str, greys: Iterable[int]) -> str | None:
    """Why these levels cannot give a figure. None if they can."""
    levels = set(greys)
    if figure == "gsdf_error_percent" and not (len(levels) >= len(GSDF_LEVELS) and {0, 255} <= levels):
        return f"{figure} needs {len(GSDF_LEVELS)} greys or more, from 0 to 255: add 0, 15, 30 and so on"
    if figure.startswith("iso14861") and 255 not in levels:
        return f"{figure} needs white as well: add the level 255"
    return None


def scheme_figure(figure: str, used: Sequence[Shown], ambient_cd_m2: float = 0.0) -> Interval:
    """`used` is from `fields_used`. Raises InputError when these fields cannot give the figure."""
    field = used[0]
    ratio_error = math.sqrt(2) * field.error
    match figure:
        case "tg18_uniformity_percent":
            light = _points(field, PLACES[5])
            ratio = light.max() / light.min() * np.array([1, 1 / (1 + ratio_error), 1 + ratio_error])
            return Interval(*np.maximum(200 * (ratio - 1) / (ratio + 1), 0).tolist())
        case "tg270_ludm_percent":
            light = _points(field, PLACES[9])
            return _worst_percent(light / np.median(light), ratio_error)
        case "iso14861_tone_percent":
            tone = _points(field, _GRID) / _points(used[1], _GRID)
            return _worst_percent(tone / tone[_CENTRE], math.sqrt(2) * math.hypot(field.error, used[1].error))
        case "iso14861_delta_e":
            return _delta_e(field, used[1], ratio_error)
    return _gsdf(used, ambient_cd_m2)


def _points(field: Shown, places: Sequence[Place], colour: bool = False) -> Array:
    """Luminance at each place or, with `colour`, rows of (luminance, u′, v′)."""
    report = field.report
    if colour and (report.xyz is None or not report.absolute):
        raise InputError("a colour difference needs a colour camera that was calibrated with a meter")
    found = uniformity(
        report.xyz if colour and report.xyz is not None else report.luminance, report.mask, places
    )
    if found.masked_points:
        raise InputError(
            f"{found.masked_points} of the scheme's {len(places)} points are masked: choose another"
        )
    return np.array(
        [(one.luminance, *(one.uv or (math.nan,) * 2)) if colour else one.luminance for one in found.samples]
    )


def _worst(values: Array, errors: Array) -> Interval:
    return Interval(
        float(values.max()), max(float((values - errors).max()), 0.0), float((values + errors).max())
    )


def _worst_percent(ratios: Array, error: float) -> Interval:
    return _worst(100 * np.abs(ratios - 1), 100 * error * ratios)


def _delta_e(field: Shown, white: Shown, ratio_error: float) -> Interval:
    def xyz(points: Array) -> Array:
        light, u, v = points.T
        return np.stack([light * 9 * u / (4 * v), light, light * (12 - 3 * u - 20 * v) / (4 * v)], axis=-1)

    points, reference = _points(field, _GRID, colour=True), xyz(_points(white, _GRID, colour=True)[_CENTRE])
    lab = xyz_to_lab(xyz(points), reference)
    moved = xyz_to_lab(xyz(points * [1 + ratio_error, 1, 1] + [0, _SHADING_UV, 0]), reference)
    return _worst(ciede2000(lab, lab[_CENTRE]), ciede2000(lab, moved))


def _gsdf(greys: Sequence[Shown], ambient_cd_m2: float) -> Interval:
    if not all(one.report.absolute for one in greys):
        raise InputError("the GSDF needs luminance in cd/m²: calibrate with a meter")
    own = np.array([_centre(one.report) for one in greys])
    light = own + ambient_cd_m2
    measured, target = step_contrasts(np.array([one.grey for one in greys]), light)
    # What all levels share, such as the meter's error and the flat field's, leaves their ratios alone.
    errors = np.array([one.error for one in greys])
    apart = np.sqrt(errors**2 - errors.min() ** 2) * own / light
    step_error = np.sqrt(_STEP_ERROR**2 + apart[1:] ** 2 + apart[:-1] ** 2) * (1 - measured**2 / 4)
    return _worst(100 * np.abs(measured / target - 1), 100 * step_error / target)


def _centre(report: Report) -> float:
    """The mean of the middle tenth of the width and of the height."""
    middle = tuple(slice(int(0.45 * n), int(0.55 * n) + 1) for n in report.luminance.shape)
    pixels = (
        report.luminance[middle] if report.mask is None else report.luminance[middle][report.mask[middle]]
    )
    if not pixels.size:
        raise InputError("the GSDF is read at the panel's centre, which is masked")
    return float(pixels.mean(dtype=float))
