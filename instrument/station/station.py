"""The station: a serial number in, a durable record out, whichever way the request came."""

import asyncio
import logging
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache, partial
from typing import Any, TypeVar

from drivers.displays.patterns import flat_field
from drivers.errors import DeviceError, InputError, PhotometerError, UntrustedError
from drivers.files.pages.false_colour import jnd_picture
from drivers.version import software_version
from instrument.inspection.inspecting import Inspection, inspect, measure_once
from instrument.inspection.outcome import Fault, Outcome
from instrument.inspection.recipe import Recipe
from instrument.station import golden
from instrument.station.device_queue import DEADLINE_S, DeviceQueue
from instrument.station.dust_watch import DustWatch
from instrument.station.fixture import Fixture
from instrument.station.presence import explain_missing_panel
from instrument.station.recipes import RecipeSet
from instrument.station.record import Purpose, Record, Refusal, StationError, clean_serial
from instrument.station.setup_view import SetupView, setup_view
from instrument.station.status import LastAnswer, Status
from instrument.station.storage.audit import AuditEntry
from instrument.station.storage.captures import Picture, Shelf
from instrument.station.storage.replication import Replicator
from instrument.station.storage.store import Store
from instrument.station.traceability.accounts import Accounts, User
from instrument.station.traceability.attempts import check_serial, past_of
from instrument.station.traceability.labels import Given, StandingLabels
from instrument.station.traceability.same_panel import RecentPanels
from instrument.station.traceability.sign_off import signed_off

log = logging.getLogger(__name__)
T = TypeVar("T")


@dataclass
class _Cycle:
    """One trigger, on its way to an answer."""

    serial: str
    recipe_number: int | None
    new_reference: bool
    labels: Given
    user: User | None
    identity: dict[str, Any] | None = None
    """Set once the panel is admitted. From then on it gets a record, whatever happens."""
    warnings: list[str] = field(default_factory=list)
    clock: float = 0.0
    cause: str | None = None


class Station:
    """Its coroutines belong to one event loop. The devices are driven by the thread of `device_queue`."""

    def __init__(
        self,
        name: str,
        fixture: Fixture,
        recipe_set: RecipeSet,
        store: Store,
        shelf: Shelf,
        replicator: Replicator | None = None,
        *,
        queue: bool = False,
        watch_camera: bool = True,
        deadline_s: float = DEADLINE_S,
        exit_when_hung: bool = False,
    ) -> None:
        self.name, self.recipe_set, self.store = name, recipe_set, store
        self.device_queue = DeviceQueue(self._look_over, deadline_s, exit_when_hung)
        fixture.check_abort = self.device_queue.check
        self.accounts = Accounts(store, name)
        self._labels, self._recent = StandingLabels(store, self.accounts), RecentPanels()
        self._fixture, self._shelf, self._replicator, self._queue = fixture, shelf, replicator, queue
        self._in_hand: dict[str, Future[Record | Refusal]] = {}
        self._last: LastAnswer | None = None
        self._last_picture: tuple[str, Picture] | None = None
        self._watch_camera = watch_camera
        self._dust = DustWatch()
        self._triggers = 0
        self._refused: Refusal | None = None
        self._trouble: tuple[Fault, str] | None = None
        """What is wrong with the devices or the calibration."""
        self._unused_edit: str | None = None
        self._review_golden()
        self._look_over()

    async def measure(
        self,
        serial: str,
        *,
        recipe_number: int | None = None,
        new_reference: bool = False,
        labels: Given | None = None,
        user: User | None = None,
    ) -> Record | Refusal:
        """A pass or a fail comes back only once its record is durable."""
        try:
            serial = clean_serial(serial)
            self._in_hand = {s: future for s, future in self._in_hand.items() if not future.done()}
            # A client that lost its connection and asks again shares the measurement that is under way.
            future = None if recipe_number or new_reference else self._in_hand.get(serial)
            if future is None:
                if self._in_hand and not self._queue:
                    # The fixture still holds the other panel, whose verdict this serial must not get.
                    raise StationError("busy", f"{next(iter(self._in_hand))} is being measured: try again")
                cycle = _Cycle(serial, recipe_number, new_reference, labels or {}, user)
                future = self.device_queue.ask(partial(self._answer, cycle), partial(self._give_up, cycle))
                self._in_hand[serial] = future
            self._triggers, self._refused = self._triggers + 1, None
            return await asyncio.wrap_future(future)
        except StationError as error:
            refusal = error.refusal(serial[:200].encode(errors="replace").decode())
            self.note_refused_trigger(refusal)
            return refusal

    def note_refused_trigger(self, refusal: Refusal) -> None:
        """So that the operator page does not show an earlier panel's verdict as this one's."""
        self._triggers, self._refused = self._triggers + 1, refusal

    async def select(self, name: str, user: User | None = None) -> Status:
        await self._in_turn(lambda: self._select(name, user))
        return self.status()

    async def set_labels(self, given: Given) -> Status:
        """In turn, so that they hold from the next trigger on."""
        await self._in_turn(lambda: self._labels.change(given))
        return self.status()

    async def sign_off(self, serial: str, verdict: str, reason: str = "", user: User | None = None) -> Record:
        def sign() -> Record:
            account = self.accounts.require(user, "supervisor", "signing off a panel")
            past = past_of(clean_serial(serial), self.store, self._replicator)
            record, marginal_id = signed_off(past, self.store, verdict, account, reason)
            details = {
                "verdict": verdict,
                "reason": reason,
                "record_id": record.id,
                "marginal_id": marginal_id,
            }
            self.device_queue.commit()
            self._store(
                record,
                AuditEntry(
                    station=self.name, account=account, act="sign_off", subject=record.serial, details=details
                ),
            )
            return record

        return await self._in_turn(sign)

    async def abort(self) -> Status:
        await asyncio.to_thread(self.device_queue.abort)
        return self.status()

    async def preview(self) -> SetupView:
        return await self._in_turn(lambda: setup_view(self._fixture.photometer().preview()))

    def status(self) -> Status:
        recipe, check = self.recipe_set.current, self._golden.status(datetime.now(UTC))
        reasons: tuple[tuple[Fault | None, str | None], ...] = (
            ("device", self.device_queue.trouble),
            self._trouble or (None, None),
            ("golden", check.message if check and check.stops_station else None),
            ("recipe", None if recipe else self.recipe_set.why_none),
        )
        fault, message = next((reason for reason in reasons if reason[1]), (None, None))
        measuring = next((serial for serial, future in self._in_hand.items() if not future.done()), None)
        return Status(
            station=self.name,
            state="busy" if measuring else "stopped" if message else "ready",
            message=message,
            fault=fault,
            measuring=measuring,
            recipe=recipe.name if recipe else None,
            recipes=[each.name for each in self.recipe_set.recipes],
            calibration_id=self._fixture.calibration_id,
            software=software_version(),
            last=self._last,
            golden=check,
            database=self._replicator.status() if self._replicator else None,
            triggers=self._triggers,
            refused=self._refused,
            warnings=[
                text
                for text in (
                    self._unused_edit,
                    self._dust.warning,
                    *self.recipe_set.problems,
                    self._shelf.problem,
                )
                if text
            ],
            labels=self._labels.current,
        )

    def picture(self, record: Record) -> bytes | None:
        """The JND map of the worst pattern, if it is the last one or its capture is kept."""
        last = self._last_picture
        return last[1]() if last and last[0] == record.id else self._shelf.picture(record)

    async def _in_turn(self, job: Callable[[], T]) -> T:
        def explained() -> T:
            try:
                return job()
            except Exception as error:
                raise self._diagnose(error) from error

        return await asyncio.wrap_future(self.device_queue.ask(explained))

    def _select(self, wanted: str | int, user: User | None) -> None:
        self.recipe_set.select(wanted, lambda: self.accounts.require(user, "engineer", "changing the recipe"))
        self._unused_edit = None
        self._review_golden()

    def _look_over(self) -> None:
        """Between panels, find out whether the next one could be measured."""
        try:
            self._unused_edit = self.recipe_set.unused_edit()
            photometer = self._fixture.photometer()
            photometer.calibration.require_current()
            shutter, display = photometer.calibration.shutter(photometer.rig), photometer.rig.display
            if self._watch_camera or self._trouble:
                shutter.grab(0)
            if self._trouble:  # It may have been the display that failed.
                display.show(flat_field(display.panel, 0))
            self._trouble = None
        except Exception as error:
            problem = self._diagnose(error, quiet=self._trouble is not None)
            self._trouble = problem.fault, str(problem)

    def _review_golden(self) -> None:
        self._golden = golden.history(self.store, self.recipe_set.current, self.recipe_set.recipes)

    def _answer(self, cycle: _Cycle) -> Record | Refusal:
        try:
            recipe, purpose = self._admit(cycle)
            inspection, outcome = self._inspect(cycle.serial, recipe, purpose)
            same = None
            if purpose == "panel":
                same = self._recent.same_as(cycle.serial, inspection)
                self._dust.see(cycle.serial, inspection)
                if self._dust.warning:
                    outcome = outcome.model_copy(update={"warnings": (self._dust.warning, *outcome.warnings)})
        except Exception as error:
            problem = self._diagnose(error)
            self.device_queue.commit()
            return self._give_up(cycle, problem)
        self.device_queue.commit()
        return self._conclude(cycle, outcome, inspection, same)

    def _admit(self, cycle: _Cycle) -> tuple[Recipe, Purpose]:
        """Whatever refuses a trigger here leaves no record and uses up no attempt."""
        serial, started, cycle.clock = cycle.serial, datetime.now(UTC), time.monotonic()
        labels = self._labels.for_panel(cycle.labels, cycle.user)
        if cycle.recipe_number:
            self._select(cycle.recipe_number, cycle.user)
        self._unused_edit = self.recipe_set.unused_edit()
        recipe = self.recipe_set.require()
        purpose = self._purpose(cycle, recipe)
        past = past_of(serial, self.store, self._replicator)
        if purpose == "panel":
            check_serial(serial, recipe)
            past.check_retest(recipe)
        cycle.warnings = [text for text in (*past.warnings, self._unused_edit) if text]
        cycle.identity = {
            "id": uuid.uuid4().hex,
            "serial": serial,
            "purpose": purpose,
            "attempt": past.next_attempt,
            "retest": bool(past.judged(recipe.name)),
            "station": self.name,
            "time_utc": started,
            "recipe": recipe.name,
            "recipe_id": recipe.id,
            "software": software_version(),
            **dict(labels),
        }
        return recipe, purpose

    def _purpose(self, cycle: _Cycle, recipe: Recipe) -> Purpose:
        self._review_golden()
        if not golden.is_golden(recipe, cycle.serial):
            if cycle.new_reference:
                message = f"{cycle.serial} is not the golden panel of the recipe {recipe.name}"
                raise StationError("request", message)
            return "panel"
        # A station that has drifted takes a reference only when it is told to.
        first = not (self._golden.drifted or golden.reference_of(self.store, recipe, self._golden.offered))
        if not (first or cycle.new_reference):
            return "golden"
        self.accounts.require(cycle.user, "engineer", "taking a golden reference")
        return "golden_reference"

    def _give_up(self, cycle: _Cycle, problem: StationError) -> Record | Refusal:
        """After an abort this runs in another thread, so it leaves the devices alone."""
        if cycle.identity is None:
            return self._announce(cycle.serial, problem.refusal(cycle.serial))
        cycle.cause = problem.cause
        return self._conclude(cycle, Outcome(verdict="error", fault=problem.fault, error=str(problem)))

    def _conclude(
        self, cycle: _Cycle, outcome: Outcome, inspection: Inspection | None = None, same: str | None = None
    ) -> Record | Refusal:
        seen = (
            [f"this panel looks like {same}: check its label, and that the panel was changed"] if same else []
        )
        outcome = outcome.model_copy(update={"warnings": (*seen, *outcome.warnings, *cycle.warnings)})
        try:
            record = Record(
                **(cycle.identity or {}),
                duration_s=round(time.monotonic() - cycle.clock, 3),
                calibration_id=self._fixture.calibration_id,
                same_panel_as=same,
                cause=_cause(outcome, inspection, cycle.cause),
                **dict(outcome),
            )
            if inspection:
                record = self._with_capture(record, inspection)
            self._store(record, *self._acts(record, cycle.user))
        except Exception as error:
            problem = error if isinstance(error, StationError) else _unexpected(error)
            return self._announce(cycle.serial, problem.refusal(cycle.serial))
        if inspection:
            shown = max(inspection.reports.values(), key=lambda report: report.jnd)
            picture = cache(partial(jnd_picture, shown.jnd_map, shown.mask))
            self._last_picture = record.id, picture
            self._shelf.keep(record, inspection, picture)
        with suppress(StationError):  # The record stands. The next panel reviews again before it starts.
            self._review_golden()
        return self._announce(cycle.serial, record)

    def _acts(self, record: Record, user: User | None) -> list[AuditEntry]:
        if record.purpose != "golden_reference":
            return []
        details = {"recipe": record.recipe, "verdict": record.verdict, "record_id": record.id}
        account = user.name if user else None
        return [
            AuditEntry(
                station=self.name, account=account, act="reference", subject=record.serial, details=details
            )
        ]

    def _store(self, record: Record, *acts: AuditEntry) -> None:
        self.store.add([record], *acts)
        if self._replicator:
            self._replicator.nudge()
            self._replicator.await_copy()

    def _announce(self, serial: str, answer: Record | Refusal) -> Record | Refusal:
        if answer.error and answer.error != (self._last and self._last.error):
            log.warning("%s: %s", serial, answer.error)
        if answer.fault in ("device", "calibration"):
            self._trouble = answer.fault, str(answer.error)
        elif answer.verdict != "error" or answer.fault in ("no_panel", "untrusted"):
            self._trouble = None
        record_id = answer.id if isinstance(answer, Record) else None
        self._last = LastAnswer(
            id=record_id, serial=serial, verdict=answer.verdict, error=answer.error, fault=answer.fault
        )
        return answer

    def _inspect(self, serial: str, recipe: Recipe, purpose: Purpose) -> tuple[Inspection, Outcome]:
        history, reference = self._golden, None
        check = history.status(datetime.now(UTC))
        may_clear = purpose != "panel" and history.may_run(recipe, serial, purpose == "golden_reference")
        if check and check.stops_station and not may_clear:
            raise StationError("golden", check.message)
        if purpose == "golden" and not (
            reference := golden.reference_of(self.store, recipe, history.offered)
        ):
            raise StationError("golden", f"{serial} has no reference in this recipe: take a new reference")
        photometer = self._fixture.photometer()
        if self._fixture.seat:
            self._fixture.seat(serial)
        try:
            if purpose == "panel" or recipe.golden is None:
                inspection = inspect(photometer, recipe)
                return inspection, inspection.outcome
            inspection = measure_once(photometer, recipe, recipe.frames)
        except UntrustedError as error:
            if error.check == "panel":
                problem = explain_missing_panel(photometer, error)
                raise StationError(problem.fault, str(problem), error.check) from error
            raise
        if purpose == "golden_reference":
            return inspection, golden.new_reference(inspection, serial, self.store, history.drifted)
        return inspection, golden.compare(inspection.outcome, reference, recipe.golden)

    def _with_capture(self, record: Record, inspection: Inspection) -> Record:
        """Losing a capture costs a warning, not the verdict."""
        try:
            return record.model_copy(update={"capture": self._shelf.name_for(record, inspection)})
        except (InputError, OSError) as error:
            return record.model_copy(update={"warnings": (*record.warnings, f"capture not kept: {error}")})

    def _diagnose(self, error: Exception, quiet: bool = False) -> StationError:
        """Name the fault, and let go of the devices if they may be its cause."""
        if isinstance(error, StationError):
            return error
        if isinstance(error, UntrustedError):
            fault: Fault = "calibration" if error.check == "calibration" else "untrusted"
            return StationError(fault, str(error), error.check)
        if isinstance(error, PhotometerError) and not isinstance(error, DeviceError):
            return StationError("recipe", str(error))
        self._fixture.close()
        if isinstance(error, DeviceError | OSError):
            return StationError("device", str(error))
        return _unexpected(error, quiet)


def _cause(outcome: Outcome, inspection: Inspection | None, failed_check: str | None) -> str | None:
    if outcome.fault != "untrusted":
        return None
    doubts = (
        (doubt for report in inspection.reports.values() for doubt in report.doubts) if inspection else ()
    )
    return next((doubt.cause for doubt in doubts if doubt.message in str(outcome.error)), failed_check)


def _unexpected(error: Exception, quiet: bool = False) -> StationError:
    if not quiet:
        log.error("unexpected failure", exc_info=error)
    return StationError("internal", f"unexpected {type(error).__name__}: {error}")
