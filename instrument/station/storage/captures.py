"""Kept captures: one .npz file a panel, so that a changed recipe can be tried on the past."""

import json
import shutil
import zipfile
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from drivers.errors import InputError
from drivers.files.atomic import atomic_file
from drivers.files.export import safe_name
from drivers.version import require_readable
from instrument.inspection.inspecting import Inspection, evaluate, settled
from instrument.inspection.outcome import Outcome
from instrument.inspection.recipe import Recipe
from instrument.measurements.acquisition import Acquisition, Capture
from instrument.station.record import Record

VERSION = 1
FOLDER_NAME = "captures"
RESERVE_BYTES = 200_000_000
"""Left free on the disk, so that captures never crowd out records."""

_LONGEST_PAUSE_SHARE = 0.1
"""Of the time that captures are kept. A longer pause may be a wrong clock, so it counts as this much."""
_NO_DOUBTS_STORED = (
    "this capture does not say what was masked or filled in: measure the panel again to be sure"
)
_STAMP = "%Y%m%dT%H%M%S%fZ"
_UNREADABLE = (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile)


@dataclass(frozen=True)
class Retention:
    """Which captures are kept. The oldest go first."""

    keep: Literal["all", "rejects", "none"] = "all"
    days: float = 30
    gb: float = 10


class _Header(BaseModel):
    version: int
    record_id: str
    serial: str
    distance_mm: float
    pitch_mm: tuple[float, float]
    acquisitions: list[Acquisition]
    warnings: list[tuple[str, ...]]


class Shelf:
    """The captures folder of a running station."""

    def __init__(self, data: Path, retention: Retention) -> None:
        self._data, self._retention = data, retention
        self._kept: deque[tuple[float, str, int]] = deque()
        """Each file's day by `_day`, name and size."""
        self._newest: tuple[datetime, float] | None = None
        self._bytes = 0
        for draft in (data / FOLDER_NAME).glob(".*.part"):  # left by a kill
            draft.unlink()
        for path in sorted((data / FOLDER_NAME).glob("*.npz")):
            with suppress(ValueError, OSError):  # A file that is not ours is left alone.
                time = datetime.strptime(path.name.partition("-")[0], _STAMP).replace(tzinfo=UTC)
                self._add(time, path.name, path.stat().st_size)

    def keep(self, record: Record, inspection: Inspection, picture: bytes) -> str | None:
        """The file's name, or None when the rule keeps no such panel."""
        keep = self._retention.keep
        if keep == "none" or (keep == "rejects" and record.verdict == "pass"):
            return None
        captures = inspection.captures
        if shutil.disk_usage(self._data).free < RESERVE_BYTES + sum(c.image.nbytes for c in captures):
            raise InputError("the disk is nearly full: free some space, or lower --keep-gb")
        header = _Header(
            version=VERSION,
            record_id=record.id,
            serial=record.serial,
            distance_mm=inspection.recipe.distance_mm,
            pitch_mm=inspection.pitch_mm,
            acquisitions=[capture.acquisition for capture in captures],
            warnings=[capture.warnings for capture in captures],
        )
        members: dict[str, Any] = {
            "header": np.frombuffer(header.model_dump_json().encode(), np.uint8),
            "jnd_png": np.frombuffer(picture, np.uint8),
            **{f"image_{n}": capture.image for n, capture in enumerate(captures)},
            **{f"mask_{n}": capture.mask for n, capture in enumerate(captures) if capture.mask is not None},
        }
        name = f"{record.time_utc.strftime(_STAMP)}-{safe_name(record.serial)[:40]}-{record.id[:8]}.npz"
        with atomic_file(self._data / FOLDER_NAME / name) as stream:
            np.savez(stream, **members)
            size = stream.tell()
        self._add(record.time_utc, name, size)
        return name

    def _add(self, time: datetime, name: str, size: int) -> None:
        day = self._day(time)
        self._kept.append((day, name, size))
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
        while self._kept and (self._bytes > rule.gb * 1e9 or today - self._kept[0][0] >= rule.days):
            _, name, size = self._kept.popleft()
            self._bytes -= size
            with suppress(OSError):  # If it is open elsewhere, it goes at the next start.
                (self._data / FOLDER_NAME / name).unlink()

    def picture(self, record: Record) -> bytes | None:
        if path := kept_file(self._data, record):
            with suppress(*_UNREADABLE), np.load(path) as members:
                return bytes(members["jnd_png"])
        return None


def kept_file(data: Path, record: Record) -> Path | None:
    path = data / FOLDER_NAME / Path(record.capture).name if record.capture else None
    return path if path and path.is_file() else None


def try_recipe(path: Path, recipe: Recipe) -> Outcome:
    """What `recipe` makes of a kept capture."""
    header, captures = _read(path)
    by_level = {capture.acquisition.level: capture for capture in captures}
    for pattern in recipe.patterns:
        if pattern.level not in by_level:
            raise InputError(f"the pattern {pattern.name!r} was not shown to this panel: measure it again")
    outcome = evaluate([by_level[p.level] for p in recipe.patterns], header.pitch_mm, recipe).outcome
    if recipe.distance_mm != header.distance_mm:
        caution = f"captured for {header.distance_mm:g} mm: its checks and guard bands are for that distance"
        outcome = outcome.model_copy(update={"warnings": (*outcome.warnings, caution)})
    return settled(outcome, recipe)


def _read(path: Path) -> tuple[_Header, list[Capture]]:
    try:
        with np.load(path) as members:
            stored = json.loads(bytes(members["header"]))
            require_readable(path, "capture", stored["version"], VERSION)
            header = _Header.model_validate(stored)
            # The doubts are a part of each acquisition, but an earlier release did not store them.
            unknown = () if "doubts" in stored["acquisitions"][0] else (_NO_DOUBTS_STORED,)
            return header, [
                Capture(members[f"image_{n}"], members.get(f"mask_{n}"), acquisition, warnings + unknown)
                for n, (acquisition, warnings) in enumerate(
                    zip(header.acquisitions, header.warnings, strict=True)
                )
            ]
    except InputError:
        raise
    except (*_UNREADABLE, TypeError, IndexError) as error:
        raise InputError(f"{path} is damaged or is not a kept capture: restore or remove it") from error
