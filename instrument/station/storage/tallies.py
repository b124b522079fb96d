"""Running sums by hour, day and 32 days, so that no quality figure has to read a million records.

They are written in the transaction that stores the record. A period is answered from the longest spans
that fit in it, and from the records themselves in the part of an hour at each end.
"""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import groupby
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from instrument.station.record import enters_yield, spelled_serial
from instrument.station.storage.counted import Count, Event, in_utc, of_panel, of_record
from instrument.station.storage.database import RECORDS, TALLIES

HOUR, DAY, LONGEST = 1, 24, 32 * 24
_EVERY_LOT = ""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ALL_TIME_H = (-LONGEST * 10**5, LONGEST * 10**5)
"""Beyond the years 1 and 9999."""
_SERIAL_LOCKS = 0x4A4E45
_BATCH = 2000
_KEY = [column.name for column in TALLIES.primary_key]
_SUMS = ("number", "total", "squares")

_EVENT = (
    *(RECORDS.c[name] for name in Event._fields[:-1]),
    RECORDS.c.record[("patterns", 0, "luminance_cd_m2")].as_float(),
)
# As `enters_yield`. The empty text keeps SQLite on the index of the serial number or the time.
_JUDGED = sa.and_(
    (RECORDS.c.purpose + "").in_(["panel", "sign_off"]),
    sa.or_(RECORDS.c.verdict + "" != "error", RECORDS.c.fault == "untrusted"),
)


@dataclass(frozen=True)
class Scope:
    """Which panels are wanted. An empty field admits all."""

    since: datetime | None = None
    until: datetime | None = None
    station: str | None = None
    recipe: str | None = None
    lot: str | None = None


class Sums(NamedTuple):
    number: int = 0
    total: float = 0.0
    squares: float = 0.0

    def plus(self, number: int, total: float, squares: float) -> "Sums":
        return Sums(self.number + number, self.total + total, self.squares + squares)

    @property
    def mean(self) -> float:
        return self.total / self.number

    @property
    def scatter(self) -> float:
        """The sum of squares about the mean. What rounding could have made counts as none."""
        scatter = self.squares - self.total * self.mean
        return scatter if scatter > 1e-12 * self.squares else 0.0

    @property
    def deviation(self) -> float | None:
        return (self.scatter / (self.number - 1)) ** 0.5 if self.number > 1 else None


def hour_of(time: datetime) -> int:
    return (in_utc(time) - _EPOCH) // timedelta(hours=1)


def time_of(hour: int) -> datetime:
    return _EPOCH + timedelta(hours=hour)


def count_new(connection: sa.Connection, records: Sequence[Mapping[str, Any]]) -> None:
    """Add records that this transaction has just inserted, given as their rows."""
    new = {r["id"]: r for r in records if enters_yield(r["purpose"], r["verdict"], r["fault"])}
    if not new:
        return
    serials = {row["serial"] for row in new.values()}
    if connection.dialect.name == "postgresql":
        # Stations that send the same panel take turns, and one that dies in its turn holds nobody up.
        connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '20s'")
        for lock in sorted({zlib.crc32(serial.encode()) % 16 for serial in serials}):
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_SERIAL_LOCKS, lock)))
    added: list[Count] = []
    removed: list[Count] = []
    for history in _histories(connection, RECORDS.c.serial.in_(serials)):
        added += of_panel(history)
        removed += of_panel(event for event in history if event.id not in new)
        added += (c for e in history if e.id in new for c in of_record(e, new[e.id]["record"]))
    _write(connection, added, removed)


def count_stored(connection: sa.Connection) -> None:
    """Fill the empty table from all the records."""
    serial = RECORDS.c.serial
    page = query = sa.select(serial).order_by(serial).limit(_BATCH)
    while serials := connection.scalars(page).all():
        batch = serial.between(serials[0], serials[-1])
        _write(connection, _counts(connection, batch, batch))
        page = query.where(serial > serials[-1])


class Reader:
    """The sums of one scope."""

    def __init__(self, connection: sa.Connection, scope: Scope) -> None:
        self._connection = connection
        self._lot = spelled_serial(scope.lot or _EVERY_LOT)
        self._wanted = {name: text for name in ("station", "recipe") if (text := getattr(scope, name))}
        since, until = (time and in_utc(time) for time in (scope.since, scope.until))
        self._start = hour_of(since) + (since > time_of(hour_of(since))) if since else _ALL_TIME_H[0]
        self._end = hour_of(until) if until else _ALL_TIME_H[1]
        if since and until and self._start > self._end:
            ends = [(since, until)]
        else:
            ends = [(since, time_of(self._start))] if since else []
            ends += [(time_of(self._end), until)] if until else []
        self._loose = [count for start, end in ends if start < end for count in self._between(start, end)]

    def sums(self, topic: str, *by: str, step_h: int = LONGEST) -> dict[tuple[Any, ...], Sums]:
        """Grouped by any of station, recipe, subject and hour. The hour is the start of its `step_h`."""
        column = TALLIES.c
        found: dict[tuple[Any, ...], Sums] = defaultdict(Sums)
        groups = [column[name] for name in by]
        query = sa.select(*groups, *(sa.func.sum(column[name]) for name in _SUMS)).group_by(*groups)
        query = query.where(column.lot == self._lot, column.topic == topic)
        query = query.where(*(column[name] == text for name, text in self._wanted.items()))

        def add(group: Iterable[Any], *sums: Any) -> None:
            key = tuple(
                at - at % step_h if name == "hour" else at for name, at in zip(by, group, strict=False)
            )
            found[key] = found[key].plus(*sums)

        for span_h, start, end in _cover(
            self._start, self._end, [s for s in _spans(self._lot) if s <= step_h]
        ):
            part = query.where(column.span_h == span_h, column.hour >= start, column.hour < end)
            for row in self._connection.execute(part).all():
                add(row, *row[-3:])
        for event, its_topic, subject, value in self._loose:
            if its_topic == topic:
                known = event._asdict() | {"subject": subject, "hour": hour_of(event.time_utc)}
                add((known[name] for name in by), 1, value, value * value)
        return {key: sums for key, sums in found.items() if sums.number}

    def _between(self, start: datetime, end: datetime) -> Iterator[Count]:
        period = sa.and_(RECORDS.c.time_utc >= start, RECORDS.c.time_utc < end)
        other = RECORDS.alias()
        serials = sa.select(other.c.serial).where(other.c.time_utc >= start, other.c.time_utc < end)
        wanted = self._wanted | ({"lot": self._lot} if self._lot else {})
        for count in _counts(self._connection, period, RECORDS.c.serial.in_(serials)):
            event = count.event
            if start <= in_utc(event.time_utc) < end and all(
                getattr(event, k) == v for k, v in wanted.items()
            ):
                yield count


def _spans(lot: str) -> tuple[int, ...]:
    return (DAY, HOUR) if lot else (LONGEST, DAY, HOUR)


def _cover(start: int, end: int, spans: Sequence[int]) -> Iterator[tuple[int, int, int]]:
    """Runs of whole spans that fill these hours, each as its span, start and end."""
    if start >= end:
        return
    span = spans[0]
    first, last = start + -start % span, end - end % span
    if first >= last:
        yield from _cover(start, end, spans[1:])
        return
    yield span, first, last
    yield from _cover(start, first, spans[1:])
    yield from _cover(last, end, spans[1:])


def _histories(connection: sa.Connection, panels: sa.ColumnElement[bool]) -> Iterator[list[Event]]:
    rows = connection.execute(sa.select(*_EVENT).where(panels, _JUDGED)).all()
    events = sorted((Event(*row) for row in rows), key=lambda event: event.serial)
    return (list(history) for _, history in groupby(events, lambda event: event.serial))


def _counts(
    connection: sa.Connection, records: sa.ColumnElement[bool], panels: sa.ColumnElement[bool]
) -> Iterator[Count]:
    events = {}
    for history in _histories(connection, panels):
        events.update({event.id: event for event in history})
        yield from of_panel(history)
    for row in connection.execute(sa.select(RECORDS.c.id, RECORDS.c.record).where(records, _JUDGED)):
        if row.id in events:
            yield from of_record(events[row.id], row.record)


def _write(connection: sa.Connection, added: Iterable[Count], removed: Iterable[Count] = ()) -> None:
    changes: dict[tuple[Any, ...], list[float]] = defaultdict(lambda: [0, 0.0, 0.0])
    for sign, counts in ((1, added), (-1, removed)):
        for event, topic, subject, value in counts:
            hour = hour_of(event.time_utc)
            for lot in {_EVERY_LOT, event.lot or _EVERY_LOT}:
                for span in _spans(lot):
                    sums = changes[lot, span, topic, hour - hour % span, event.station, event.recipe, subject]
                    sums[0] += sign
                    sums[1] += sign * value
                    sums[2] += sign * value * value
    # In one order everywhere, so that two stations cannot wait for each other's rows.
    names = (*_KEY, *_SUMS)
    rows = [
        dict(zip(names, (*key, *sums), strict=True)) for key, sums in sorted(changes.items()) if any(sums)
    ]
    if rows:
        insert: Any = (sqlite.insert if connection.dialect.name == "sqlite" else postgresql.insert)(TALLIES)
        more = {name: TALLIES.c[name] + insert.excluded[name] for name in _SUMS}
        connection.execute(insert.on_conflict_do_update(index_elements=_KEY, set_=more), rows)
