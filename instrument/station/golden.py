"""The golden panel: whether the station still reads as it did. All of its state is in the records."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import product
from typing import Literal

from pydantic import BaseModel

from instrument.inspection.inspecting import Inspection
from instrument.inspection.judging import decide
from instrument.inspection.outcome import Check, Outcome, PatternResult
from instrument.inspection.recipe import Golden, Recipe
from instrument.measurements.verdict import Interval, judge
from instrument.station.record import Record, StationError, spelled_serial
from instrument.station.storage.store import Filter, Store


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
    offered: frozenset[str] = frozenset()
    """Names of the station's recipes that have a golden panel."""
    unmeasured: Record | None = None
    """The latest try at the golden panel, if it gave no verdict. The earlier check then proves nothing."""

    def may_run(self, recipe: Recipe, serial: str, new_reference: bool) -> bool:
        """Whether the golden panel may be measured. After a drift, only the check that failed may."""
        failed = self.drifted
        if failed is None or failed.recipe == recipe.name:
            return True
        renamed_or_removed = failed.recipe not in self.offered
        return renamed_or_removed and (new_reference or serial == failed.serial)

    def status(self, now: datetime) -> GoldenStatus | None:
        if failed := self.drifted:
            moved = "; ".join(check.sentence() for check in failed.checks if check.verdict == "fail")
            which = (
                f"the recipe {failed.recipe}" if failed.recipe in self.offered else "a recipe that names it"
            )
            message = (
                f"the station has drifted ({moved}): find the cause, then measure the golden panel "
                f"{failed.serial} again with {which}"
            )
            return GoldenStatus(serial=failed.serial, state="drifted", stops_station=True, message=message)
        if not (rule := self.rule):
            return None
        due_utc = self.last.time_utc + timedelta(hours=rule.every_hours) if self.last else None
        counted_out = rule.every_panels is not None and self.panels_since >= rule.every_panels
        # A check dated in the future means that the clock was wrong, then or now.
        due = counted_out or not (self.last and due_utc and self.last.time_utc <= now < due_utc)
        message = f"the golden panel is due: measure {rule.serial}" if due else "the golden panel read true"
        if tried := self.unmeasured:
            due, message = True, f"the golden panel is due: measure {rule.serial} again ({tried.error})"
        return GoldenStatus(
            serial=rule.serial,
            state="due" if due else "ok",
            stops_station=due and rule.when_due == "stop",
            due_utc=due_utc,
            message=message,
        )


def history(store: Store, recipe: Recipe | None, recipes: Iterable[Recipe]) -> GoldenHistory:
    purposes, judged = ("golden", "golden_reference"), ("pass", "fail")
    offered = frozenset(each.name for each in recipes if each.golden)
    # Nothing else is judged after a failed check, so it stays the latest, whatever becomes of its recipe.
    latest = store.latest(Filter(purposes=purposes, verdicts=judged))
    drifted = latest if latest and latest.verdict == "fail" else None
    if recipe is None or recipe.golden is None:
        return GoldenHistory(drifted=drifted, offered=offered)
    own = Filter(recipe=recipe.name, serial=recipe.golden.serial, purposes=purposes)
    last, tried, since = store.latest(replace(own, verdicts=judged)), store.latest(own), 0
    unmeasured = tried if tried and tried.verdict not in judged else None
    if last and recipe.golden.every_panels:
        since = store.count(Filter(after_id=last.id, purposes=["panel"], verdicts=(*judged, "marginal")))
    return GoldenHistory(recipe.golden, last, since, drifted, offered, unmeasured)


def is_golden(recipe: Recipe, serial: str) -> bool:
    return recipe.golden is not None and spelled_serial(recipe.golden.serial) == serial


def reference_of(store: Store, recipe: Recipe, offered: frozenset[str]) -> Record | None:
    """The recipe's own, or else that of the same panel under a recipe name that is no longer offered."""
    taken = Filter(purposes=["golden_reference"], verdicts=["pass"])
    own = store.latest(replace(taken, recipe=recipe.name))
    if own or recipe.golden is None:
        return own
    earlier = store.find(replace(taken, serial=recipe.golden.serial), newest_first=True)
    return next((record for record in earlier if record.recipe not in offered), None)


def compare(measured: Outcome, reference: Record | None, rule: Golden) -> Outcome:
    """Judge a measurement of the golden panel by its reference.

    Without one, it becomes the reference, and must itself have passed the recipe.
    """
    if reference is None and measured.verdict != "pass":
        missed = (c.sentence() for c in measured.checks if c.name in measured.decided_by and not c.grade)
        why = (
            f"no reference was taken, since this panel does not pass the recipe "
            f"({measured.error or '; '.join(missed)}): use a golden panel that passes"
        )
        return measured.model_copy(
            update={"verdict": "error", "fault": measured.fault or "golden", "error": why}
        )
    if reference and (
        reference.serial != spelled_serial(rule.serial) or _conditions(reference) != _conditions(measured)
    ):
        raise StationError(
            "golden",
            "the golden panel's reference was taken with another panel, patterns or distance: "
            "take a new reference",
        )
    pairs = zip(measured.patterns, (reference or measured).patterns, strict=True)
    return _decided(measured, [check for now, then in pairs for check in _checks(now, then, rule, jnd=True)])


def new_reference(inspection: Inspection, serial: str, store: Store, drifted: Record | None) -> Outcome:
    """Judge a measurement that is to become the reference. It must not make a drift the new normal.

    So it has to agree with what is known of this panel, unless the station has been calibrated since.
    """
    recipe, measured, rule = inspection.recipe, inspection.outcome, inspection.recipe.golden
    assert rule
    if (alone := compare(measured, None, rule)).verdict != "pass":
        return alone
    doubts = {doubt.cause: doubt for capture in inspection.captures for doubt in capture.doubts}
    if "brightness" in doubts and "product" not in doubts:
        why = f"no reference was taken, since {doubts['brightness'].message}"
        return measured.model_copy(
            update={"verdict": "error", "fault": "golden", "error": why, "grade": None}
        )
    calibration_id = inspection.captures[0].acquisition.calibration_id
    last_true = store.latest(Filter(purposes=("golden", "golden_reference"), verdicts=["pass"]))
    if last_true is None or last_true.calibration_id != calibration_id:
        return alone
    if drifted and (drifted.serial != serial or _conditions(drifted) != _conditions(measured)):
        raise StationError(
            "golden",
            "a reference with another panel, patterns or distance cannot show that the drift has gone: "
            f"first check {drifted.serial} as before, or calibrate the station again",
        )
    # The first one too, so that small steps cannot add up.
    taken = list(store.find(Filter(serial=serial, purposes=["golden_reference"], verdicts=["pass"])))
    since_calibration = [each for each in taken if each.calibration_id == calibration_id]
    checks: dict[str, Check] = {}
    for earlier in since_calibration or taken[-1:]:
        # Other masks give another JND, but they are no way out of a drift.
        jnd = earlier.recipe_id == recipe.id or bool(
            drifted and _conditions(earlier) == _conditions(measured)
        )
        for now, then in product(measured.patterns, earlier.patterns):
            for check in _checks(now, then, rule, jnd=jnd) if now.level == then.level else ():
                if check.verdict == "fail" or check.name not in checks:
                    checks[check.name] = check
    if all(check.verdict == "pass" for check in checks.values()):
        return alone
    failed = _decided(measured, list(checks.values()))
    advice = "no reference was taken: if the golden panel itself has changed, calibrate the station first"
    return failed.model_copy(update={"warnings": (advice, *failed.warnings)})


def _checks(now: PatternResult, then: PatternResult, rule: Golden, *, jnd: bool) -> Iterable[Check]:
    tolerances = {"jnd": rule.tolerance_jnd} if jnd else {}
    tolerances["luminance_cd_m2"] = abs(then.luminance_cd_m2) * rule.tolerance_luminance_percent / 100
    for measurement, tolerance in tolerances.items():
        value, centre = getattr(now, measurement), getattr(then, measurement)
        reading, least, most = Interval(value, value, value), centre - tolerance, centre + tolerance
        yield Check(
            name=f"golden {measurement} on {now.name}",
            measurement=measurement,
            pattern=now.name,
            min=least,
            max=most,
            verdict=judge(reading, least=least, most=most).verdict,
            **reading._asdict(),
        )


def _decided(measured: Outcome, checks: Sequence[Check]) -> Outcome:
    decided = decide(checks)
    if decided.verdict == "pass" and measured.fault == "untrusted":
        return measured  # A doubt cannot hide a drift that is seen, but it could hide one that is not.
    fields = ("verdict", "grade", "decided_by", "error", "fault", "checks")
    return measured.model_copy(update={name: getattr(decided, name) for name in fields})


def _conditions(outcome: Outcome) -> object:
    return outcome.distance_mm, [pattern.level for pattern in outcome.patterns]
