"""What one capture would read from other viewing distances, and which verdict it has earned there."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from drivers.errors import InputError
from instrument.measurements.acquisition import Acquisition
from instrument.measurements.mura import analyze
from instrument.measurements.report import Report
from instrument.measurements.verdict import Doubt, Verdict
from instrument.vision.sso.missing import fill_gaps
from instrument.vision.sso.observer import observe
from instrument.vision.viewing import Viewing

RATIOS = (0.5, 0.75, 1.0, 1.5, 2.0, 3.0)
"""Multiples of the viewing distance. Each costs one more run of the observer."""
_GROWTH_EXPONENT = 2
"""The observer's smoothed reference passes a broad pattern by the square of its frequency, so a hidden cloud
can grow by the square of the distance. Noise is given the same growth towards the panel; white noise has
only the first power."""
_FINE_CAUSES = ("resolution", "blur")
"""These doubts hide only flaws of about a pixel, which fade with distance."""
_LEAST_LIT = 0.98
"""Of the pixels around a defect. With fewer it lies by a cut-out: a camera's bad pixels are far rarer."""
_NEARER = Doubt("distance", "noise and blur were not checked for so near a viewer: measure at this distance")


@dataclass(frozen=True)
class Reading:
    """The figures of a `Report`, from `ratio` times its viewing distance."""

    ratio: float
    jnd: float
    uncertainty: float | None
    judged_jnd: float
    verdict: Verdict | None
    error: str | None
    unjudged_over_limit: dict[str, float]


def readings_by_distance(report: Report) -> list[Reading]:
    """Nearest first. The one at ratio 1 is the report's own, and none that is nearer passes."""
    readings = []
    for ratio in RATIOS:
        # A distance at which the image cannot be analysed must not cost the user the report.
        with suppress(InputError):
            seen = report if ratio == 1 else _seen_from(report, ratio)
            figures = seen.jnd, seen.jnd_uncertainty, seen.judged_jnd
            readings.append(Reading(ratio, *figures, seen.verdict, seen.error, seen.unjudged_over_limit))
    return readings


def _seen_from(report: Report, ratio: float) -> Report:
    (x_ppd, y_ppd), distance_mm = report.viewing.ppd, report.viewing.distance_mm
    viewing = Viewing((x_ppd * ratio, y_ppd * ratio), distance_mm and distance_mm * ratio)
    taken = report._taken and _widened(report._taken, ratio)
    # The standard JND alone can fail a panel, and spares the search for defects. Only a pass needs it all.
    if ratio < 1 or report.verdict in (None, "fail"):
        jnd = _standard_jnd(report, viewing)
        seen = replace(
            report, jnd=jnd, defects=(), judge_all=False, acquisition=taken, _photos=None, doubts=(_NEARER,)
        )
        if ratio < 1 or seen.verdict in (None, "fail"):
            return seen
    # The report's image is already prepared.
    p = replace(report.parameters, gamma=None, prefilter_scale_deg=None, crop_px=None, downsample=(1, 1))
    seen = analyze(
        report.luminance if report.xyz is None else report.xyz,
        viewing,
        model=report.model,
        parameters=p,
        mask=report.mask,
        limit=report.limit,
        absolute=report.absolute,
        acquisition=taken,
        judge_all=report.judge_all,
    )
    change = seen.judged_jnd / report.judged_jnd if report.judged_jnd else 1.0
    doubts = [
        _scaled(doubt, max(change, 1 if doubt.cause in _FINE_CAUSES else ratio**_GROWTH_EXPONENT))
        for doubt in report.doubts
    ]
    doubts += [_scaled(doubt, change) for doubt in report._decoding_doubts]
    return replace(seen, doubts=(*doubts, *_faded_doubts(report, viewing), *seen.doubts))


def _faded_doubts(report: Report, viewing: Viewing) -> list[Doubt]:
    """The observer's faded border covers more of the panel from afar, and must not excuse a defect."""
    if report.parameters.border != "aperture":
        return []
    x_px, y_px = (round(report.parameters.border_scale_deg * ppd) for ppd in viewing.ppd)
    height, width = report.luminance.shape
    doubts = []
    for defect in report.defects:
        x, y = round(defect.x_px), round(defect.y_px)
        faded = not (x_px <= x < width - x_px and y_px <= y < height - y_px)
        if not faded and report.mask is not None:
            faded = report.mask[y - y_px : y + y_px + 1, x - x_px : x + x_px + 1].mean() < _LEAST_LIT
        # A cloud is listed with its broad JND, which allows for the border.
        if faded and defect.kind != "cloud":
            message = f"from here, the observer fades the defect near the edge at x {x}, y {y}"
            doubts.append(Doubt("edge", message, defect.jnd))
    return doubts


def _standard_jnd(report: Report, viewing: Viewing) -> float:
    luminance = report.luminance + np.float32(report._taken.pedestal_cd_m2 if report._taken else 0)
    lit = None if report.mask is None else fill_gaps(luminance, report.mask, report.viewing)
    return observe(luminance, luminance, viewing, report.parameters, lit).jnd


def _widened(taken: Acquisition, ratio: float) -> Acquisition:
    """Noise counts for more from nearer, and broad reflections from further. Neither is ever reduced."""
    nearer, further = max(1 / ratio, 1) ** _GROWTH_EXPONENT, max(ratio, 1) ** _GROWTH_EXPONENT
    absolute, relative = taken.jnd_uncertainty_terms
    return replace(
        taken,
        noise_floor_jnd=taken.noise_floor_jnd * nearer,
        jnd_uncertainty_terms=(absolute * nearer, relative),
        stray_jnd=taken.stray_jnd * further,
    )


def _scaled(doubt: Doubt, factor: float) -> Doubt:
    if not doubt.hides_jnd:
        return doubt
    message = f"from here, a flaw over the limit could be hidden. As measured, {doubt.message}"
    return Doubt(doubt.cause, message, doubt.hides_jnd * factor)
