"""From values and limits to a verdict and a grade."""

from collections.abc import Mapping, Sequence
from typing import Any

from drivers.errors import InputError
from instrument.measurements.verdict import Interval, Verdict, judge, worst
from instrument.station.quantities import Field, quantity
from instrument.station.recipe import Recipe
from instrument.station.record import Check, Outcome
from instrument.station.regions import region_pixels


def within(reading: Interval, least: float | None, most: float | None) -> Verdict:
    return judge(reading, least=least, most=most).verdict


def check_limits(recipe: Recipe, fields: Mapping[str, Field]) -> list[Check]:
    """One check for each limit and each pattern that it applies to."""
    zones = {zone.name: zone for zone in recipe.zones}
    checks = []
    for grade, limit in recipe.graded_limits():
        for pattern in [limit.pattern] if limit.pattern else fields:
            field, zone = fields[pattern], None
            found: dict[str, Any]
            try:
                if limit.zone:
                    zone = region_pixels(zones[limit.zone], field.report.luminance.shape, field.pitch_mm)
                reading = quantity(limit, pattern, fields, zone)
                verdict = within(reading, limit.min, limit.max)
                if verdict == "error":
                    raise InputError("its value or its uncertainty is not a number")
                found = {"verdict": verdict, **reading._asdict()}
            except InputError as error:
                found = {"verdict": "error", "error": str(error)}
            stated = limit.model_dump(include={"measurement", "zone", "kind", "min", "max"})
            checks.append(Check(name=limit.label(pattern), pattern=pattern, grade=grade, **stated, **found))
    return checks


def decide(checks: Sequence[Check], grades: Sequence[str] = ()) -> Outcome:
    """The worst check decides. One that could not be made, even a grade's, leaves no verdict."""
    deciding = [check for check in checks if check.grade is None or check.verdict == "error"]
    verdict = worst(check.verdict for check in deciding)
    deciding = [check for check in deciding if check.verdict == verdict]
    missed = {check.grade for check in checks if check.verdict != "pass"}
    return Outcome(
        verdict=verdict,
        grade=next((grade for grade in grades if grade not in missed), None) if verdict == "pass" else None,
        decided_by=tuple(check.name for check in deciding),
        error=f"cannot judge {deciding[0].name}: {deciding[0].error}" if verdict == "error" else None,
        fault="recipe" if verdict == "error" else None,
        checks=tuple(checks),
    )
