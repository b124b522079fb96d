"""Kept captures: one file a panel, so that a changed recipe can be tried on the past."""

import logging
import queue
import shutil
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal

from drivers.errors import InputError
from drivers.files.atomic import atomic_file
from drivers.files.export import safe_name
from instrument.inspection.capture_file import Header, read_captures, read_picture, write_captures
from instrument.inspection.inspecting import Inspection, evaluate, settled
from instrument.inspection.outcome import Outcome
from instrument.inspection.recipe import Recipe
from instrument.measurements.acquisition import Capture
from instrument.station.record import Record

log = logging.getLogger(__name__)

FOLDER_NAME = "captures"
RESERVE_BYTES = 200_000_000
"""Left free on the disk, so that captures never crowd out records."""
MOST_UNWRITTEN = 4
"""Panels in memory that wait for the disk. Passes get all places but the last two."""

_LONGEST_PAUSE_SHARE = 0.1
"""Of the time that captures are kept. A longer pause may be a wrong clock, so it counts as this much."""
_STAMP = "%Y%m%dT%H%M%S%fZ"
_PASS = ".pass.npz"
_CLOSING_S = 30

Picture = Callable[[], bytes]


@dataclass(frozen=True)
class Retention:
    """Which captures are kept. For room, the oldest passes go first, and then the oldest rejects."""

    keep: Literal["all", "rejects", "none"] = "all"
    days: float = 30
    gb: float = 10


class Shelf:
    """The captures folder of a running station. A thread of its own writes, so that no verdict waits."""

    def __init__(self, data: Path, retention: Retention) -> None:
        self._data, self._retention = data, retention
        self._passes: deque[tuple[float, str, int]] = deque()
        """Each file's day by `_day`, name and size."""
        self._rejects: deque[tuple[float, str, int]] = deque()
        self._newest: tuple[datetime, float] | None = None
        self._bytes = 0
        self._unwritten: dict[str, Picture] = {}
        self._jobs: queue.SimpleQueue[tuple[Record, Header, tuple[Capture, ...]] | None] = queue.SimpleQueue()
        self._writer: threading.Thread | None = None
        self.problem: str | None = None
        """Why the latest capture could not be written."""
        for draft in (data / FOLDER_NAME).glob(".*.part"):  # left by a kill
            draft.unlink()
        for path in sorted((data / FOLDER_NAME).glob("*.npz")):
            with suppress(ValueError, OSError):  # A file that is not ours is left alone.
                time = datetime.strptime(path.name.partition("-")[0], _STAMP).replace(tzinfo=UTC)
                self._add(time, path.name, path.stat().st_size)

    def name_for(self, record: Record, inspection: Inspection) -> str | None:
        """The name that its file will have, or None when the rule keeps no such panel."""
        keep, passed = self._retention.keep, record.verdict == "pass"
        if keep == "none" or (keep == "rejects" and passed):
            return None
        needed = RESERVE_BYTES + sum(capture.image.nbytes for capture in inspection.captures)
        if shutil.disk_usage(self._data).free < needed:
            raise InputError("the disk is nearly full: free some space, or lower --keep-gb")
        if len(self._unwritten) >= MOST_UNWRITTEN - 2 * passed:
            raise InputError("the disk is slower than the line: use --keep rejects, or a faster disk")
        stem = f"{record.time_utc.strftime(_STAMP)}-{safe_name(record.serial)[:40]}-{record.id[:8]}"
        return stem + (_PASS if passed else ".npz")

    def keep(self, record: Record, inspection: Inspection, picture: Picture) -> None:
        """Write the file that a stored record names, in the background."""
        header = Header(
            record_id=record.id,
            serial=record.serial,
            distance_mm=inspection.recipe.distance_mm,
            pitch_mm=inspection.pitch_mm,
            acquisitions=[capture.acquisition for capture in inspection.captures],
            warnings=[capture.warnings for capture in inspection.captures],
        )
        if record.capture:
            self._unwritten[record.id] = picture
        self._jobs.put((record, header, inspection.captures))
        if self._writer is None:
            self._writer = threading.Thread(target=self._write_all, name="captures", daemon=True)
            self._writer.start()

    def close(self) -> None:
        """Wait for what is not yet written."""
        if self._writer:
            self._jobs.put(None)
            self._writer.join(_CLOSING_S)
            self._writer = None

    def _write_all(self) -> None:
        while job := self._jobs.get():
            record, header, captures = job
            try:
                if record.capture:
                    with atomic_file(self._data / FOLDER_NAME / record.capture) as stream:
                        write_captures(stream, header, captures, self._unwritten[record.id]())
                        size = stream.tell()
                    self._add(record.time_utc, record.capture, size)
                    self.problem = None
            except Exception as error:  # Whatever went wrong, the next capture must be tried.
                self.problem = f"the capture of {record.serial} was not kept: {error}"
                log.warning("%s", self.problem)
            self.prune(record.time_utc)
            self._unwritten.pop(record.id, None)
            del job, captures  # They are large, and the next job may be long in coming.

    def _add(self, time: datetime, name: str, size: int) -> None:
        day = self._day(time)
        (self._passes if name.endswith(_PASS) else self._rejects).append((day, name, size))
        self._newest = time, day
        self._bytes += size

    def _day(self, time: datetime) -> float:
        """Days on a count that a jump of the clock can move only a little."""
        if self._newest is None:
            return 0.0
        then, day = self._newest
        pause_days = max((time - then) / timedelta(days=1), 0)
        return day + min(pause_days, _LONGEST_PAUSE_SHARE * self._retention.days)

    def prune(self, now: datetime) -> None:
        rule, today = self._retention, self._day(now)
        for kept in (self._passes, self._rejects):
            while kept and today - kept[0][0] >= rule.days:
                self._remove(*kept.popleft()[1:])
        while self._bytes > rule.gb * 1e9:
            self._remove(*(self._passes or self._rejects).popleft()[1:])

    def _remove(self, name: str, size: int) -> None:
        self._bytes -= size
        with suppress(OSError):  # If it is open elsewhere, it goes at the next start.
            (self._data / FOLDER_NAME / name).unlink()

    def picture(self, record: Record) -> bytes | None:
        if picture := self._unwritten.get(record.id):
            return picture()
        if path := kept_file(self._data, record):
            with suppress(InputError):
                return read_picture(path)
        return None


def kept_file(data: Path, record: Record) -> Path | None:
    path = data / FOLDER_NAME / Path(record.capture).name if record.capture else None
    return path if path and path.is_file() else None


def try_recipe(path: Path, recipe: Recipe) -> Outcome:
    """What `recipe` makes of a kept capture."""
    header, captures = read_captures(path)
    by_level = {capture.acquisition.level: capture for capture in captures}
    for pattern in recipe.patterns:
        if pattern.level not in by_level:
            raise InputError(f"the pattern {pattern.name!r} was not shown to this panel: measure it again")
    outcome = evaluate([by_level[p.level] for p in recipe.patterns], header.pitch_mm, recipe).outcome
    if recipe.distance_mm != header.distance_mm:
        caution = f"captured for {header.distance_mm:g} mm: its checks and guard bands are for that distance"
        outcome = outcome.model_copy(update={"warnings": (*outcome.warnings, caution)})
    return settled(outcome, recipe)
