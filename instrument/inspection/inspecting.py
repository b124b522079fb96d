"""Running a recipe on one panel. Needs nothing from the `station` extra."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from instrument.inspection.early_stop import Analyse, Measured, measure_in_full, measure_until_decided
from instrument.inspection.judging import check_limits, decide
from instrument.inspection.outcome import Check, FoundDefect, Outcome, PatternResult
from instrument.inspection.quantities import MeasuredPattern
from instrument.inspection.regions import mask_doubts, unmasked
from instrument.measurements.acquisition import BRIEF, brief_doubt
from instrument.measurements.defects.listing import FAINT_TEXTURE
from instrument.measurements.mura import analyze
from instrument.measurements.report import name_jnds
from instrument.vision.viewing import Viewing

if TYPE_CHECKING:
    from instrument.inspection.recipe import Pattern, Recipe
    from instrument.measurements.acquisition import Capture
    from instrument.measurements.report import Report
    from instrument.measurements.verdict import Verdict
    from instrument.photometer import Photometer
    from instrument.photometer.panel.seated import SeatedPanel


@dataclass(frozen=True, eq=False)
class Inspection:
    """One panel against one recipe. Reports are by pattern name; captures are in the recipe's order."""

    recipe: Recipe
    outcome: Outcome
    reports: dict[str, Report]
    captures: tuple[Capture, ...]
    pitch_mm: tuple[float, float]

    @property
    def verdict(self) -> Verdict:
        return self.outcome.verdict

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.outcome.warnings

    def as_json(self) -> dict[str, Any]:
        identities = {
            "recipe": self.recipe.name,
            "recipe_id": self.recipe.id,
            "calibration_id": self.captures[0].acquisition.calibration_id,
        }
        return {"version": 1} | self.outcome.model_dump(mode="json") | identities

    def summary(self) -> str:
        outcome = self.outcome
        head = outcome.verdict.upper() + (f", grade {outcome.grade}" if outcome.grade else "")
        why = "every limit is met" if outcome.verdict == "pass" else ", ".join(outcome.decided_by)
        lines = [f"{head} (recipe {self.recipe.name}): {outcome.error or why}"]
        lines += [f"  BUT      {text}" for text in _unjudged(outcome, self.reports)]
        lines += [f"  {check.verdict:9}{check.sentence()}" for check in outcome.checks]
        if floors := [c.acquisition.noise_floor_jnd for c in self.captures if c.acquisition.is_brief]:
            lines.append(f"  note     {brief_doubt(max(floors)).message}")
        return "\n".join(lines)


def inspect(photometer: Photometer, recipe: Recipe) -> Inspection:
    """Measure and judge the panel, again if the recipe says so. Device faults and failed checks raise."""
    if recipe.frames:
        result = measure_once(photometer, recipe, recipe.frames)
    else:
        result = _measure(photometer, recipe, measure_until_decided)
    earlier: list[tuple[Check, ...]] = []
    while result.verdict == "marginal" and len(earlier) < recipe.marginal.remeasure:
        earlier.append(result.outcome.checks)
        result = measure_once(photometer, recipe, recipe.marginal.frames or recipe.frames)
    outcome = settled(result.outcome, recipe).model_copy(update={"earlier_checks": tuple(earlier)})
    return Inspection(recipe, outcome, result.reports, result.captures, result.pitch_mm)


def settled(outcome: Outcome, recipe: Recipe) -> Outcome:
    """The outcome once no further measurement will be made."""
    marginal = outcome.verdict == "marginal"
    return outcome.model_copy(update={"verdict": recipe.marginal.then}) if marginal else outcome


def measure_once(photometer: Photometer, recipe: Recipe, frames: int | None) -> Inspection:
    """With these frames, or else at full precision."""
    return _measure(photometer, recipe, partial(measure_in_full, frames=frames))


def _measure(
    photometer: Photometer, recipe: Recipe, way: Callable[[SeatedPanel, Recipe, Analyse], Measured]
) -> Inspection:
    pitch_mm = photometer.rig.display.panel.pitch_xy_mm

    def work(panel: SeatedPanel) -> Iterator[Measured]:
        yield way(panel, recipe, partial(_analyse, recipe, pitch_mm))

    (measured,) = photometer._on_panel(recipe.distance_mm, work)
    return _judged(measured, pitch_mm, recipe)


def evaluate(captures: Iterable[Capture], pitch_mm: tuple[float, float], recipe: Recipe) -> Inspection:
    """Judge one capture for each of the recipe's patterns."""
    measured = {
        pattern.name: (capture, _analyse(recipe, pitch_mm, pattern, capture))
        for pattern, capture in zip(recipe.patterns, captures, strict=True)
    }
    return _judged(measured, pitch_mm, recipe)


def _analyse(
    recipe: Recipe, pitch_mm: tuple[float, float], pattern: Pattern, capture: Capture
) -> MeasuredPattern:
    extended = {limit.pattern for _, limit in recipe.graded_limits() if limit.measurement == "extended_jnd"}
    mask = unmasked(capture.mask, recipe.masks, capture.image.shape, pitch_mm)
    report = analyze(
        capture.image,
        Viewing.from_pitch(pitch_mm, recipe.distance_mm),
        model="extended" if extended & {None, pattern.name} else "sso",
        mask=mask,
        doubts=mask_doubts(mask),
        acquisition=capture.acquisition,
        warnings=capture.warnings,
    )
    return MeasuredPattern(report, capture.acquisition, pitch_mm)


def _judged(measured: Measured, pitch_mm: tuple[float, float], recipe: Recipe) -> Inspection:
    taken = [measured[pattern.name][0] for pattern in recipe.patterns]
    fields = {pattern.name: measured[pattern.name][1] for pattern in recipe.patterns}
    reports = {name: field.report for name, field in fields.items()}
    findings: dict[str, Any] = {
        "jnd": max(float(report.jnd) for report in reports.values()),
        "distance_mm": recipe.distance_mm,
        "patterns": tuple(
            PatternResult(
                name=pattern.name,
                level=pattern.level,
                jnd=field.report.jnd,
                luminance_cd_m2=field.mean(field.report.luminance),
                noise_floor_jnd=field.acquisition.noise_floor_jnd,
            )
            for pattern, field in zip(recipe.patterns, fields.values(), strict=True)
        ),
        "defects": tuple(defect for name, report in reports.items() for defect in _listed(name, report)),
    }
    outcome = decide(check_limits(recipe, fields), [grade.name for grade in recipe.grades])
    warnings = [f"{name}: {text}" for name, field in fields.items() for text in _warnings(field)]
    findings["warnings"] = (*_unjudged(outcome, reports), *warnings)
    return Inspection(recipe, outcome.model_copy(update=findings), reports, tuple(taken), pitch_mm)


def _warnings(field: MeasuredPattern) -> list[str]:
    """Without those of a brief capture's noise, which every panel has: `noise_floor_jnd` tells of it."""
    if not field.acquisition.is_brief:
        return list(field.report.warnings)
    usual = {FAINT_TEXTURE, *(doubt.message for doubt in field.acquisition.doubts if doubt.cause == BRIEF)}
    return [text for text in field.report.warnings if not any(text.endswith(each) for each in usual)]


def _unjudged(outcome: Outcome, reports: dict[str, Report]) -> Iterable[str]:
    """A pass on the standard JND must not hide what the other JNDs show."""
    own = [check for check in outcome.checks if check.grade is None and outcome.verdict == "pass"]
    for name, report in reports.items():
        limits = {check.measurement: check.max for check in own if check.pattern == name and not check.zone}
        if "jnd" in limits and "worst_jnd" not in limits:
            over = replace(report, limit=limits["jnd"], doubts=()).unjudged_over_limit
            if over := {what: jnd for what, jnd in over.items() if what not in limits}:
                yield f"{name}: only the standard JND passes: {name_jnds(over)}. Set a limit on worst_jnd"


def _listed(pattern: str, report: Report) -> Iterable[FoundDefect]:
    percent_per_px = 100 / np.array(report.luminance.shape[::-1])
    for defect in report.defects:
        outline = np.array(defect.outline_px or [(defect.x_px, defect.y_px)])
        box = np.array([outline.min(axis=0), outline.max(axis=0) + 1]) * percent_per_px
        yield FoundDefect(
            pattern=pattern,
            kind=defect.kind,
            jnd=defect.jnd,
            x_mm=defect.x_mm,
            y_mm=defect.y_mm,
            area_mm2=defect.area_mm2,
            contrast_percent=defect.contrast_percent,
            box_percent=box.clip(0, 100).round(2).ravel().tolist(),
        )
