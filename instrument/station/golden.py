"""The golden panel: whether the station still reads as it did. All of its state is in the records."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from pydantic import BaseModel

from instrument.measurements.verdict import Interval, judge
from instrument.station.judging import decide
from instrument.station.recipe import Golden, Recipe
from instrument.station.record import Check, Outcome, Record, StationError
from instrument.station.store import Filter, Store


class GoldenStatus(BaseModel):
    serial: str
    state: Literal["ok", "due", "drifted"]
    stops_station: bool
    due_utc: datetime | None = None
    message: str


@dataclass(frozen=True)
class GoldenHistory:
    """What the records say of the golden panel of the recipe in use."""

    rule: Golden | None = None
    last: Record | None = None
    panels_since: int = 0
    drifted: Record | None = None
    """A failed check of any recipe's golden panel: the camera is the same for all."""

    def status(self, now: datetime) -> GoldenStatus | None:
        if failed := self.drifted:
            moved = "; ".join(check.sentence() for check in failed.checks if check.verdict == "fail")
            message = (
                f"the station has drifted ({moved}): find the cause, then measure the golden panel "
                f"{failed.serial} again with the recipe {failed.recipe}"
            )
            return GoldenStatus(serial=failed.serial, state="drifted", stops_station=True, message=message)
        if not (rule := self.rule):
            return None
        due_utc = self.last.time_utc + timedelta(hours=rule.every_hours) if self.last else None
        counted_out = rule.every_panels is not None and self.panels_since >= rule.every_panels
        # A check dated in the future means that the clock was wrong, then or now.
        due = counted_out or not (self.last and due_utc and self.last.time_utc <= now < due_utc)
        return GoldenStatus(
            serial=rule.serial,
            state="due" if due else "ok",
            stops_station=due and rule.when_due == "stop",
            due_utc=due_utc,
            message=f"the golden panel is due: measure {rule.serial}"
            if due
            else "the golden panel read true",
        )


def history(store: Store, recipe: Recipe | None, recipes: Iterable[Recipe]) -> GoldenHistory:
    purposes, judged = ("golden", "golden_reference"), ("pass", "fail")
    latest = {
        each.name: store.latest(Filter(recipe=each.name, purposes=purposes, verdicts=judged))
        for each in recipes
        if each.golden
    }
    drifted = next((record for record in latest.values() if record and record.verdict == "fail"), None)
    if recipe is None or recipe.golden is None:
        return GoldenHistory(drifted=drifted)
    last, since = latest[recipe.name], 0
    if last and recipe.golden.every_panels:
        since = store.count(Filter(after_id=last.id, purposes=["panel"], verdicts=(*judged, "marginal")))
    return GoldenHistory(recipe.golden, last, since, drifted)


def reference_of(store: Store, recipe: Recipe) -> Record | None:
    return store.latest(Filter(recipe=recipe.name, purposes=["golden_reference"], verdicts=["pass"]))


def compare(measured: Outcome, reference: Record | None, rule: Golden) -> Outcome:
    """Judge a measurement of the golden panel by its reference; without one it is its own."""
    if reference and (reference.serial != rule.serial or _conditions(reference) != _conditions(measured)):
        raise StationError(
            "golden",
            "the golden panel's reference was taken with another panel, patterns or distance: "
            "take a new reference",
        )
    checks = []
    for now, then in zip(measured.patterns, (reference or measured).patterns, strict=True):
        luminance_tolerance = abs(then.luminance_cd_m2) * rule.tolerance_luminance_percent / 100
        for measurement, tolerance in (("jnd", rule.tolerance_jnd), ("luminance_cd_m2", luminance_tolerance)):
            value, centre = getattr(now, measurement), getattr(then, measurement)
            reading, least, most = Interval(value, value, value), centre - tolerance, centre + tolerance
            checks.append(
                Check(
                    name=f"golden {measurement} on {now.name}",
                    measurement=measurement,
                    pattern=now.name,
                    min=least,
                    max=most,
                    verdict=judge(reading, least=least, most=most).verdict,
                    **reading._asdict(),
                )
            )
    decided = decide(checks)
    fields = ("verdict", "grade", "decided_by", "error", "fault", "checks")
    return measured.model_copy(update={name: getattr(decided, name) for name in fields})


def _conditions(outcome: Outcome) -> object:
    return outcome.distance_mm, [pattern.level for pattern in outcome.patterns]
