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

from drivers.errors import DeviceError, InputError, PhotometerError, UntrustedError
from drivers.version import software_version
from instrument.measurements.verdict import Verdict
from instrument.reports.pictures import jnd_png
from instrument.station import golden
from instrument.station.captures import Shelf
from instrument.station.cookbook import Cookbook
from instrument.station.fixture import Fixture
from instrument.station.inspection import Inspection, inspect, measure_once
from instrument.station.recipe import Recipe
from instrument.station.record import Fault, Outcome, Purpose, Record, Refusal, StationError, clean_serial
from instrument.station.setup_view import SetupView, setup_view
from instrument.station.store import Store
from instrument.station.turns import Turns
from instrument.station.uplink import Uplink, UplinkStatus

log = logging.getLogger(__name__)
T = TypeVar("T")

_FAULT_OF_CHECK: dict[str, Fault] = {"panel": "no_panel", "calibration": "calibration"}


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
    database: UplinkStatus | None


class Station:
    """Its coroutines belong to one event loop. The devices are driven by the thread that runs `turns`."""

    def __init__(
        self,
        name: str,
        fixture: Fixture,
        cookbook: Cookbook,
        store: Store,
        shelf: Shelf,
        uplink: Uplink | None = None,
        queue: bool = False,
    ) -> None:
        self.name, self.cookbook, self.store, self.turns = name, cookbook, store, Turns()
        self._fixture, self._shelf, self._uplink, self._queue = fixture, shelf, uplink, queue
        self._in_hand: dict[str, Future[Record | Refusal]] = {}
        self._last: LastAnswer | None = None
        self._last_picture: tuple[str, bytes] | None = None
        self._review_golden()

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
                future = self.turns.ask(lambda: self._answer(serial, recipe_number, new_reference))
                self._in_hand[serial] = future
            return await asyncio.wrap_future(future)
        except StationError as error:
            return error.refusal(serial[:200].encode(errors="replace").decode())

    async def select(self, name: str) -> Status:
        await self._in_turn(lambda: self._select(name))
        return self.status()

    async def preview(self) -> SetupView:
        return await self._in_turn(lambda: setup_view(self._fixture.photometer().preview()))

    def status(self) -> Status:
        recipe, check = self.cookbook.current, self._golden.status(datetime.now(UTC))
        message = check.message if check and check.stops_station else None if recipe else "choose a recipe"
        measuring = next((serial for serial, future in self._in_hand.items() if not future.done()), None)
        return Status(
            station=self.name,
            state="busy" if measuring else "stopped" if message else "ready",
            message=message,
            measuring=measuring,
            recipe=recipe.name if recipe else None,
            recipes=[each.name for each in self.cookbook.recipes],
            calibration_id=self._fixture.calibration_id,
            software=software_version(),
            last=self._last,
            golden=check,
            database=self._uplink.status() if self._uplink else None,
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

        return await asyncio.wrap_future(self.turns.ask(explained))

    def _select(self, wanted: str | int) -> None:
        self.cookbook.select(wanted)
        self._review_golden()

    def _review_golden(self) -> None:
        self._golden = golden.history(self.store, self.cookbook.current, self.cookbook.recipes)

    def _answer(self, serial: str, recipe_number: int | None, new_reference: bool) -> Record | Refusal:
        answer: Record | Refusal
        try:
            current = self.cookbook.current
            if recipe_number and not (current and current.number == recipe_number):
                self._select(recipe_number)
            answer = self._record(serial, self.cookbook.require(), new_reference)
        except Exception as error:
            answer = self._diagnose(error).refusal(serial)
        if answer.error and answer.error != (self._last and self._last.error):
            log.warning("%s: %s", serial, answer.error)
        record_id = answer.id if isinstance(answer, Record) else None
        self._last = LastAnswer(id=record_id, serial=serial, verdict=answer.verdict, error=answer.error)
        return answer

    def _record(self, serial: str, recipe: Recipe, new_reference: bool) -> Record:
        started, clock = datetime.now(UTC), time.monotonic()
        purpose: Purpose = "panel"
        if recipe.golden and serial == recipe.golden.serial:
            first = golden.reference_of(self.store, recipe) is None
            purpose = "golden_reference" if first or new_reference else "golden"
        elif new_reference:
            raise StationError("request", f"{serial} is not the golden panel of the recipe {recipe.name}")
        inspection = None
        try:
            inspection, outcome = self._inspect(serial, recipe, purpose)
        except Exception as error:
            problem = self._diagnose(error)
            outcome = Outcome(verdict="error", fault=problem.fault, error=str(problem))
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
        if self._uplink:
            self._uplink.nudge()
        with suppress(StationError):  # The record stands. The next panel reviews again before it starts.
            self._review_golden()
        return record

    def _inspect(self, serial: str, recipe: Recipe, purpose: Purpose) -> tuple[Inspection, Outcome]:
        self._review_golden()
        check, drifted = self._golden.status(datetime.now(UTC)), self._golden.drifted
        # Only the check that stopped the station may run, so that no reference is taken from a drifted one.
        may_clear = purpose != "panel" and (drifted is None or drifted.recipe == recipe.name)
        if check and check.stops_station and not may_clear:
            raise StationError("golden", check.message)
        photometer = self._fixture.photometer()
        if self._fixture.seat:
            self._fixture.seat(serial)
        if purpose == "panel" or recipe.golden is None:
            inspection = inspect(photometer, recipe)
            return inspection, inspection.outcome
        inspection = measure_once(photometer, recipe, recipe.frames)
        reference = golden.reference_of(self.store, recipe) if purpose == "golden" else None
        return inspection, golden.compare(inspection.outcome, reference, recipe.golden)

    def _with_capture(self, record: Record, inspection: Inspection) -> Record:
        """Losing a capture costs a warning, not the verdict."""
        picture = jnd_png(max(inspection.reports.values(), key=lambda report: report.jnd))
        self._last_picture = record.id, picture
        try:
            return record.model_copy(update={"capture": self._shelf.keep(record, inspection, picture)})
        except (InputError, OSError) as error:
            return record.model_copy(update={"warnings": (*record.warnings, f"capture not kept: {error}")})
        finally:
            self._shelf.prune(record.time_utc)

    def _diagnose(self, error: Exception) -> StationError:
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
        log.error("unexpected failure", exc_info=error)
        return StationError("internal", f"unexpected {type(error).__name__}: {error}")
