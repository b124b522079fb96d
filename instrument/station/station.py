"""The station: a serial number in, a durable record out, whichever way the request came."""

import asyncio
import logging
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from datetime import UTC, datetime
from typing import Literal, TypeVar

from pydantic import BaseModel

from drivers.displays.patterns import flat_field
from drivers.errors import DeviceError, InputError, PhotometerError, UntrustedError
from drivers.files.pages.false_colour import jnd_picture
from drivers.version import software_version
from instrument.inspection.inspecting import Inspection, inspect, measure_once
from instrument.inspection.outcome import Fault, Outcome
from instrument.inspection.recipe import Recipe
from instrument.measurements.verdict import Verdict
from instrument.station import golden
from instrument.station.device_queue import DeviceQueue
from instrument.station.dust_watch import DustWatch
from instrument.station.fixture import Fixture
from instrument.station.presence import explain_missing_panel
from instrument.station.recipes import RecipeSet
from instrument.station.record import Purpose, Record, Refusal, StationError, clean_serial
from instrument.station.setup_view import SetupView, setup_view
from instrument.station.storage.captures import Shelf
from instrument.station.storage.replication import ReplicationStatus, Replicator
from instrument.station.storage.store import Store

log = logging.getLogger(__name__)
T = TypeVar("T")

_FAULT_OF_CHECK: dict[str, Fault] = {"calibration": "calibration"}


class LastAnswer(BaseModel):
    id: str | None
    """Of the record; None when none could be made."""
    serial: str
    verdict: Verdict
    error: str | None


class Status(BaseModel):
    station: str
    state: Literal["ready", "busy", "stopped"]
    message: str | None
    """Why the station is stopped."""
    measuring: str | None
    recipe: str | None
    recipes: list[str]
    calibration_id: str | None
    software: str
    last: LastAnswer | None
    golden: golden.GoldenStatus | None
    database: ReplicationStatus | None
    triggers: int
    """How many have come since the station started, by any way in."""
    refused: Refusal | None
    """Set when the latest trigger was refused. `last` and `measuring` are then about an earlier one."""
    warnings: list[str]
    """Recipe files that are left out, an edit that is not in use, and dust in the camera."""


class Station:
    """Its coroutines belong to one event loop. The devices are driven by the thread that runs `turns`."""

    def __init__(
        self,
        name: str,
        fixture: Fixture,
        recipe_set: RecipeSet,
        store: Store,
        shelf: Shelf,
        replicator: Replicator | None = None,
        queue: bool = False,
        watch_camera: bool = True,
    ) -> None:
        self.name, self.recipe_set, self.store, self.device_queue = (
            name,
            recipe_set,
            store,
            DeviceQueue(self._look_over),
        )
        self._fixture, self._shelf, self._replicator, self._queue = fixture, shelf, replicator, queue
        self._in_hand: dict[str, Future[Record | Refusal]] = {}
        self._last: LastAnswer | None = None
        self._last_picture: tuple[str, bytes] | None = None
        self._watch_camera = watch_camera
        self._dust = DustWatch()
        self._triggers = 0
        self._refused: Refusal | None = None
        self._trouble: str | None = None
        """What is wrong with the devices or the calibration."""
        self._unused_edit: str | None = None
        self._review_golden()
        self._look_over()

    async def measure(
        self, serial: str, *, recipe_number: int | None = None, new_reference: bool = False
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
                future = self.device_queue.ask(lambda: self._answer(serial, recipe_number, new_reference))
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

    async def select(self, name: str) -> Status:
        await self._in_turn(lambda: self._select(name))
        return self.status()

    async def preview(self) -> SetupView:
        return await self._in_turn(lambda: setup_view(self._fixture.photometer().preview()))

    def status(self) -> Status:
        recipe, check = self.recipe_set.current, self._golden.status(datetime.now(UTC))
        message = check.message if check and check.stops_station else None if recipe else "choose a recipe"
        message = self._trouble or message
        measuring = next((serial for serial, future in self._in_hand.items() if not future.done()), None)
        return Status(
            station=self.name,
            state="busy" if measuring else "stopped" if message else "ready",
            message=message,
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
                text for text in (self._unused_edit, self._dust.warning, *self.recipe_set.problems) if text
            ],
        )

    def picture(self, record: Record) -> bytes | None:
        """The JND map of the worst pattern, if it is the last one or its capture is kept."""
        last = self._last_picture
        return last[1] if last and last[0] == record.id else self._shelf.picture(record)

    async def _in_turn(self, job: Callable[[], T]) -> T:
        def explained() -> T:
            try:
                return job()
            except Exception as error:
                raise self._diagnose(error) from error

        return await asyncio.wrap_future(self.device_queue.ask(explained))

    def _select(self, wanted: str | int) -> None:
        self.recipe_set.select(wanted)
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
            self._trouble = str(self._diagnose(error, quiet=self._trouble is not None))

    def _review_golden(self) -> None:
        self._golden = golden.history(self.store, self.recipe_set.current, self.recipe_set.recipes)

    def _answer(self, serial: str, recipe_number: int | None, new_reference: bool) -> Record | Refusal:
        answer: Record | Refusal
        try:
            if recipe_number:
                self._select(recipe_number)
            self._unused_edit = self.recipe_set.unused_edit()
            answer = self._record(serial, self.recipe_set.require(), new_reference)
        except Exception as error:
            answer = self._diagnose(error).refusal(serial)
        if answer.error and answer.error != (self._last and self._last.error):
            log.warning("%s: %s", serial, answer.error)
        if answer.fault in ("device", "calibration"):
            self._trouble = answer.error
        elif answer.verdict != "error" or answer.fault in ("no_panel", "untrusted"):
            self._trouble = None
        record_id = answer.id if isinstance(answer, Record) else None
        self._last = LastAnswer(id=record_id, serial=serial, verdict=answer.verdict, error=answer.error)
        return answer

    def _record(self, serial: str, recipe: Recipe, new_reference: bool) -> Record:
        started, clock = datetime.now(UTC), time.monotonic()
        purpose: Purpose = "panel"
        self._review_golden()
        if golden.is_golden(recipe, serial):
            # A station that has drifted takes a reference only when it is told to.
            first = not (
                self._golden.drifted or golden.reference_of(self.store, recipe, self._golden.offered)
            )
            purpose = "golden_reference" if first or new_reference else "golden"
        elif new_reference:
            raise StationError("request", f"{serial} is not the golden panel of the recipe {recipe.name}")
        inspection = None
        try:
            inspection, outcome = self._inspect(serial, recipe, purpose)
        except Exception as error:
            problem = self._diagnose(error)
            outcome = Outcome(verdict="error", fault=problem.fault, error=str(problem))
        if inspection and purpose == "panel":
            self._dust.see(serial, inspection)
            if self._dust.warning:
                outcome = outcome.model_copy(update={"warnings": (self._dust.warning, *outcome.warnings)})
        if self._unused_edit:
            outcome = outcome.model_copy(update={"warnings": (*outcome.warnings, self._unused_edit)})
        record = Record(
            id=uuid.uuid4().hex,
            serial=serial,
            purpose=purpose,
            station=self.name,
            time_utc=started,
            duration_s=round(time.monotonic() - clock, 3),
            recipe=recipe.name,
            recipe_id=recipe.id,
            calibration_id=self._fixture.calibration_id,
            software=software_version(),
            **dict(outcome),
        )
        if inspection:
            record = self._with_capture(record, inspection)
        self.store.add([record])
        if self._replicator:
            self._replicator.nudge()
        with suppress(StationError):  # The record stands. The next panel reviews again before it starts.
            self._review_golden()
        return record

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
                raise explain_missing_panel(photometer, error) from error
            raise
        return inspection, golden.compare(inspection.outcome, reference, recipe.golden)

    def _with_capture(self, record: Record, inspection: Inspection) -> Record:
        """Losing a capture costs a warning, not the verdict."""
        shown = max(inspection.reports.values(), key=lambda report: report.jnd)
        picture = jnd_picture(shown.jnd_map, shown.mask)
        self._last_picture = record.id, picture
        try:
            return record.model_copy(update={"capture": self._shelf.keep(record, inspection, picture)})
        except (InputError, OSError) as error:
            return record.model_copy(update={"warnings": (*record.warnings, f"capture not kept: {error}")})
        finally:
            self._shelf.prune(record.time_utc)

    def _diagnose(self, error: Exception, quiet: bool = False) -> StationError:
        """Name the fault, and let go of the devices if they may be its cause."""
        if isinstance(error, StationError):
            return error
        if isinstance(error, UntrustedError):
            return StationError(_FAULT_OF_CHECK.get(error.check, "untrusted"), str(error))
        if isinstance(error, PhotometerError) and not isinstance(error, DeviceError):
            return StationError("recipe", str(error))
        self._fixture.close()
        if isinstance(error, DeviceError | OSError):
            return StationError("device", str(error))
        if not quiet:
            log.error("unexpected failure", exc_info=error)
        return StationError("internal", f"unexpected {type(error).__name__}: {error}")
