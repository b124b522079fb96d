"""From values and limits to a verdict and a grade."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from drivers.errors import InputError
from instrument.inspection.deciding import edge_doubts, light_doubts
from instrument.inspection.outcome import Check, Outcome
from instrument.inspection.quantities import MeasuredPattern, quantity
from instrument.inspection.recipe import Limit, Recipe
from instrument.inspection.regions import region_pixels
from instrument.measurements.defects.listing import VISIBLE_JND
from instrument.measurements.verdict import Doubt, judge, worst


def each_limit(recipe: Recipe) -> Iterator[tuple[str | None, Limit, str]]:
    """Each limit with its grade, once for each pattern that it applies to."""
    for grade, limit in recipe.graded_limits():
        patterns = [limit.pattern] if limit.pattern else [each.name for each in recipe.patterns]
        if (
            limit.measurement == "gsdf_error_percent"
        ):  # One figure of all the greys, which is listed at white.
            patterns = [max(recipe.patterns, key=lambda each: sum(each.level)).name]
        for pattern in patterns:
            yield grade, limit, pattern


def patterns_read(recipe: Recipe, limit: Limit, pattern: str) -> list[str]:
    """Every pattern that this limit's value on `pattern` rests on."""
    others = [limit.black_pattern] if limit.black_pattern else []
    if limit.measurement == "gsdf_error_percent":
        others = [each.name for each in recipe.patterns if len(set(each.level)) == 1]
    elif limit.measurement.startswith("iso14861"):
        others = [each.name for each in recipe.patterns if min(each.level) == 255]
    return list(dict.fromkeys([pattern, *others]))


def check_limits(recipe: Recipe, fields: Mapping[str, MeasuredPattern]) -> list[Check]:
    return [check_limit(recipe, fields, *each) for each in each_limit(recipe)]


def check_limit(
    recipe: Recipe, fields: Mapping[str, MeasuredPattern], grade: str | None, limit: Limit, pattern: str
) -> Check:
    field, zone = fields[pattern], None
    found: dict[str, Any]
    try:
        if limit.zone:
            region = next(each for each in recipe.zones if each.name == limit.zone)
            zone = region_pixels(region, field.report.luminance.shape, field.pitch_mm)
        interval, own_doubts = quantity(limit, pattern, fields, zone)
        if not all(map(math.isfinite, interval)):
            raise InputError("its value or its uncertainty is not a number")
        read = patterns_read(recipe, limit, pattern)
        doubts = [*_doubts(recipe, fields, *read), *own_doubts]
        for name in read:
            doubts += light_doubts(limit, fields[name].acquisition) + edge_doubts(limit, fields[name])
        verdict, reason = judge(
            interval, least=limit.min, most=limit.max, doubts=doubts, room_jnd=_room_jnd(limit)
        )
        found = {"verdict": verdict, "error": reason, **interval._asdict()}
    except InputError as error:
        found = {"verdict": "error", "error": str(error)}
    stated = limit.model_dump(include={"measurement", "zone", "kind", "min", "max"})
    return Check(name=limit.label(pattern), pattern=pattern, grade=grade, **stated, **found)


def _doubts(recipe: Recipe, fields: Mapping[str, MeasuredPattern], *patterns: str | None) -> list[Doubt]:
    doubts = [doubt for pattern in patterns if pattern for doubt in fields[pattern].report.doubts]
    # A recipe that says how dim a panel may be has settled that question itself.
    if any(limit.measurement == "luminance_cd_m2" and limit.min for limit in recipe.limits):
        return [doubt for doubt in doubts if doubt.cause != "brightness"]
    return doubts


def _room_jnd(limit: Limit) -> float:
    """The most visible flaw that could stay hidden without changing what this limit decides."""
    if limit.measurement.endswith("jnd") and limit.max is not None:
        return max(limit.max, limit.from_jnd or 0)
    if limit.measurement.startswith("defect_"):
        return limit.from_jnd or VISIBLE_JND
    return math.inf


def decide(checks: Sequence[Check], grades: Sequence[str] = ()) -> Outcome:
    """The worst check decides, and a fail stands in spite of any doubt.

    A check that has no value, even a grade's, leaves no verdict.
    """
    unmade = [check for check in checks if check.verdict == "error" and check.value is None]
    own = [check for check in checks if check.grade is None]
    deciding = unmade or [check for check in own if check.verdict == "fail"] or own
    verdict = worst(check.verdict for check in deciding)
    deciding = [check for check in deciding if check.verdict == verdict]
    missed = {check.grade for check in checks if check.verdict != "pass"}
    return Outcome(
        verdict=verdict,
        grade=next((grade for grade in grades if grade not in missed), None) if verdict == "pass" else None,
        decided_by=tuple(check.name for check in deciding),
        error=f"cannot judge {deciding[0].name}: {deciding[0].error}" if verdict == "error" else None,
        fault=None if verdict != "error" else "recipe" if unmade else "untrusted",
        checks=tuple(checks),
    )
