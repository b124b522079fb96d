"""From a result to its document, which the JSON, the summary and the page all read."""

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from drivers.errors import InputError
from instrument.measurements.pixel_faults import PixelFaults
from instrument.measurements.report import Peak, Report, faults_of_reports
from instrument.measurements.uniformity import BLACK, WHITE, black_mura, common_mask, contrast_ratio
from instrument.reports.documents import (
    ComparisonDocument,
    LuminanceSummary,
    ReportDocument,
    Setting,
    SweepDocument,
    ViewingConditions,
    heading,
)
from instrument.reports.results import PairReport, Sweep
from instrument.vision.parameters import Parameters
from instrument.vision.viewing import Viewing

_MOST_FAULTS = 1000


def describe_report(report: Report, *, search_faults: bool = True) -> ReportDocument:
    taken = report.acquisition
    lit = report.luminance if report.mask is None else report.luminance[report.mask]
    return ReportDocument(
        **heading("report"),
        warnings=report.warnings,
        source=report.source and printable(report.source),
        verdict=report.verdict,
        error=report.error,
        limit=report.limit,
        judge_all=report.judge_all,
        unjudged_over_limit=report.unjudged_over_limit,
        doubts=report.doubts,
        jnd=report.jnd,
        jnd_uncertainty=report.jnd_uncertainty,
        noise_floor_jnd=report.noise_floor_jnd,
        broad_jnd=report.broad_jnd,
        extended_jnd=report.extended_jnd,
        edge_jnd=report.edge_jnd if taken else None,
        worst_jnd=report.worst_jnd,
        peak=report.peak,
        defects=report.defects,
        vanishing_distance_mm=_finite(report.vanishing_distance_mm),
        vanishing_distance_ratio=_finite(report.vanishing_distance_ratio),
        model=report.model,
        width_px=report.luminance.shape[1],
        height_px=report.luminance.shape[0],
        masked_percent=100 * (1 - lit.size / report.luminance.size),
        luminance=LuminanceSummary(
            unit="cd/m2" if report.absolute else "relative",
            mean=lit.mean(dtype=float),
            min=lit.min(),
            max=lit.max(),
            uncertainty_percent=taken.luminance_uncertainty_percent if taken else None,
        ),
        uniformity={str(points): result for points, result in report.uniformity.items()},
        pixel_faults=_shortened(report.pixel_faults) if search_faults else None,
        viewing=conditions(report.viewing),
        calibration_id=taken.calibration_id if taken else None,
        acquisition=taken,
        parameters=settings(report.parameters),
        assumptions=report.assumptions,
    )


def describe_pair(pair: PairReport) -> ComparisonDocument:
    result = pair.comparison
    row, column = np.unravel_index(result.jnd_map.argmax(), result.jnd_map.shape)
    figures = {name: value for name, value in result.details.items() if np.ndim(value) < 2}
    return ComparisonDocument(
        **heading("comparison"),
        warnings=tuple(dict.fromkeys((*pair.warnings, *(d.message for d in pair.doubts), *result.warnings))),
        test=pair.test_source and printable(pair.test_source),
        reference=pair.reference_source and printable(pair.reference_source),
        verdict=pair.verdict,
        error=pair.error,
        limit=pair.limit,
        doubts=pair.doubts,
        jnd=result.jnd,
        peak=Peak(int(column), int(row)),
        model=result.model,
        details={name: _plain(value) for name, value in figures.items()},
        width_px=result.jnd_map.shape[1],
        height_px=result.jnd_map.shape[0],
        viewing=conditions(pair.viewing) if pair.viewing else None,
        parameters=settings(pair.parameters.for_pair()) if pair.parameters else None,
        assumptions=pair.assumptions,
    )


def describe_sweep(sweep: Sweep) -> SweepDocument:
    by_level = {tuple(level): report for level, report in sweep.by_level}
    warnings = [
        f"level {level_name(level)}: {text}" for level, one in sweep.by_level for text in one.warnings
    ]
    ratio = mura = None
    if BLACK in by_level and WHITE in by_level:
        black, white = by_level[BLACK], by_level[WHITE]
        mask = common_mask([black.mask, white.mask])
        try:
            ratio = contrast_ratio(black=black.luminance, white=white.luminance, mask=mask)
            if pitch_mm := white.viewing.pitch_mm:
                mura = black_mura(black=black.luminance, white=white.luminance, pitch_mm=pitch_mm, mask=mask)
        except InputError as error:
            warnings.append(f"a figure of black and white is left out: {error}")
    if ratio == math.inf:
        warnings.append("black is too dark for this camera to read, so there is no contrast ratio")
    worst_level, worst = max(sweep.by_level, key=lambda pair: pair[1].jnd)
    return SweepDocument(
        **heading("sweep"),
        warnings=tuple(warnings),
        verdict=sweep.verdict,
        error=sweep.error,
        jnd=worst.jnd,
        worst_level=worst_level,
        contrast_ratio=_finite(ratio),
        black_mura=mura,
        pixel_faults=_shortened(faults_of_reports(sweep.reports)),
        levels=tuple(describe_report(report, search_faults=False) for _, report in sweep.by_level),
        schemes=sweep.schemes,
    )


def level_name(level: tuple[int, ...]) -> str:
    """128 for a grey, and R 255 G 0 B 0 for a colour."""
    return str(level[0]) if len(set(level)) == 1 else "R {} G {} B {}".format(*level)


def settings(parameters: Parameters) -> dict[str, Setting]:
    return {name: _plain(value) for name, value in asdict(parameters).items()}


def _plain(value: Any) -> Any:
    plain = np.asarray(value).tolist()
    return str(plain) if isinstance(plain, float) and not math.isfinite(plain) else plain


def printable(path: str) -> str:
    # A file name in a legacy encoding reaches us with surrogates, which JSON cannot hold.
    return path.encode(errors="replace").decode()


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def conditions(viewing: Viewing) -> ViewingConditions:
    return ViewingConditions(ppd=viewing.ppd, distance_mm=viewing.distance_mm, pitch_mm=viewing.pitch_mm)


def _shortened(found: PixelFaults | None) -> PixelFaults | None:
    return found and replace(found, faults=found.faults[:_MOST_FAULTS])
