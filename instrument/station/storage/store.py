"""Writing and finding records."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple, Self

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import SQLAlchemyError

from drivers.errors import InputError
from instrument.station.record import Record, StationError, lookalikes, parse_record, spelled_serial
from instrument.station.storage import database, tallies
from instrument.station.storage.audit import AuditEntry
from instrument.station.storage.counted import in_utc
from instrument.station.storage.database import ACCOUNTS, AUDIT, RECORDS, SETTINGS

FILE_NAME = "records.sqlite"
BATCH = 200
_COPIED_COLUMNS = [name for name in RECORDS.c.keys() if name not in ("sequence", "record")]  # noqa: SIM118


class Attempt(NamedTuple):
    """The columns of a record that count attempts and retests."""

    id: str
    attempt: int | None
    purpose: str
    recipe: str
    verdict: str
    fault: str | None
    serial: str


@dataclass(frozen=True)
class Filter:
    """Which records are wanted. An empty field admits all."""

    id: str | None = None
    serial: str | None = None
    station: str | None = None
    recipe: str | None = None
    grade: str | None = None
    lot: str | None = None
    work_order: str | None = None
    operator: str | None = None
    fixture: str | None = None
    verdicts: Sequence[str] = ()
    purposes: Sequence[str] = ()
    since: datetime | None = None
    until: datetime | None = None
    after_id: str | None = None
    """Only what was stored after this record, whatever the clock said."""

    def conditions(self, upgraded: bool = True) -> Iterator[sa.ColumnElement[bool]]:
        column = RECORDS.c
        for name in ("lot", "work_order", "operator", "fixture"):
            if (wanted := getattr(self, name)) is not None:
                yield column[name] == spelled_serial(wanted) if upgraded else sa.false()
        for name in ("id", "grade"):
            if (wanted := getattr(self, name)) is not None:
                yield column[name] == wanted
        if self.serial is not None:
            yield column.serial.in_([self.serial, spelled_serial(self.serial)])
        # Their indexes serve a period. Without one, SQLite would use them to sort most of the table.
        in_period = (self.since or self.until) and self.serial is None
        station, verdict = (each if in_period else each + "" for each in (column.station, column.verdict))
        if self.recipe is not None:  # The few golden checks are found sooner by their purpose.
            only_golden = self.purposes and "panel" not in self.purposes
            yield (column.recipe + "" if only_golden else column.recipe) == self.recipe
        if self.station is not None:
            yield station == self.station
        if self.verdicts:
            yield verdict.in_(self.verdicts)
        if self.purposes:
            yield column.purpose.in_(self.purposes)
        if self.since:
            yield column.time_utc >= in_utc(self.since)
        if self.until:
            yield column.time_utc < in_utc(self.until)
        if self.after_id:
            earlier = RECORDS.alias()
            start = sa.select(earlier.c.sequence).where(earlier.c.id == self.after_id)
            yield column.sequence > start.scalar_subquery()


class Store:
    """The records in one database. Any thread may use it."""

    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine
        self._revision = database.REVISION

    @property
    def upgraded(self) -> bool:
        """False for a database of the first revision, opened for reading: it lacks the later columns."""
        return self._revision > 1

    @property
    def folder(self) -> Path | None:
        """The station's data folder; None for a shared database."""
        return Path(str(self._engine.url.database)).parent if self._engine.dialect.name == "sqlite" else None

    @classmethod
    def local(cls, folder: Path) -> Self:
        """A station's own records, made or upgraded as needed."""
        store = cls(database.sqlite_engine(folder / FILE_NAME, writing=True))
        store.migrate()
        return store

    @classmethod
    def shared(cls, url: str) -> Self:
        """A PostgreSQL database. Nothing is sent until it is used."""
        return cls(database.postgres_engine(url))

    @classmethod
    def for_reading(cls, folder: Path | None, url: str | None = None) -> Self:
        """Existing records: those at `url` if it is given."""
        if url:
            store = cls.shared(url)
        elif folder and (folder / FILE_NAME).is_file():
            store = cls(database.sqlite_engine(folder / FILE_NAME, writing=False))
        else:
            raise InputError(f"{folder} holds no records: give the --data folder of a station")
        with store._transaction("read") as connection:
            found = database.revision(connection)
        if not found:
            store.close()
            raise InputError(f"{database.describe(store._engine)} holds no records: no station has used it")
        # Upgrading it here would lock out the station of an earlier release that still writes to it.
        store._revision = found
        return store

    def migrate(self) -> None:
        with self._explained("open"):
            database.migrate(self._engine)

    def add(self, records: Sequence[Record], *acts: AuditEntry) -> None:
        """Durable on return. A record that is already there is left alone, so sending twice is safe."""
        rows = [
            {name: getattr(record, name) for name in _COPIED_COLUMNS}
            | {"record": record.model_dump(mode="json")}
            for record in records
        ]
        with self._transaction("write") as connection:
            insert = self._insert(RECORDS).on_conflict_do_nothing(index_elements=["id"])
            insert = insert.execution_options(preserve_rowcount=True)
            tallies.count_new(connection, [row for row in rows if connection.execute(insert, row).rowcount])
            self._audit(connection, acts)

    def find(
        self, wanted: Filter, *, newest_first: bool = False, most: int | None = None
    ) -> Iterator[Record]:
        """In the order stored. Read in batches, so that a slow reader holds no lock and little memory."""
        sequence = RECORDS.c.sequence
        counted = (RECORDS.c.attempt, RECORDS.c.retest) if self.upgraded else ()
        query = sa.select(sequence, RECORDS.c.record, *counted).where(*wanted.conditions(self.upgraded))
        query = page = query.order_by(sequence.desc() if newest_first else sequence)
        while most is None or most > 0:
            size = BATCH if most is None else min(most, BATCH)
            with self._transaction("read") as connection:
                rows = connection.execute(page.limit(size)).all()
            for row in rows:
                # The upgrade numbers earlier records in their columns alone.
                known = {"attempt": row.attempt, "retest": bool(row.retest)} if counted else {}
                yield parse_record(known | row.record)
            if len(rows) < size:
                return
            most = None if most is None else most - size
            last = rows[-1].sequence
            page = query.where(sequence < last if newest_first else sequence > last)

    def latest(self, wanted: Filter) -> Record | None:
        return next(self.find(wanted, newest_first=True, most=1), None)

    def count(self, wanted: Filter) -> int:
        with self._transaction("read") as connection:
            query = sa.select(sa.func.count()).select_from(RECORDS).where(*wanted.conditions(self.upgraded))
            return connection.scalar(query) or 0

    def attempts(self, serial: str) -> list[Attempt]:
        """Of this serial number and of its lookalikes."""
        query = sa.select(*(RECORDS.c[name] for name in Attempt._fields))
        query = query.where(RECORDS.c.serial.in_([serial, *lookalikes(serial)]))
        with self._transaction("read") as connection:
            return [Attempt(*row) for row in connection.execute(query.order_by(RECORDS.c.sequence))]

    def serials(self, start: str, most: int) -> list[str]:
        """Those that start with this text."""
        serial, start = RECORDS.c.serial, spelled_serial(start)
        # SQLite uses no index for LIKE, and PostgreSQL may sort by a language's rules.
        starts = (
            serial.between(start, start + "\U0010ffff")
            if self.folder
            else serial.startswith(start, autoescape=True)
        )
        with self._transaction("read") as connection:
            return list(
                connection.scalars(sa.select(serial).where(starts).distinct().order_by(serial).limit(most))
            )

    def require_tallies(self) -> None:
        if self._revision < database.REVISION:
            raise InputError(
                f"{database.describe(self._engine)} is of an earlier release, without quality figures: "
                "start a station of this release on it once, which upgrades it"
            )

    @contextmanager
    def reading_tallies(self) -> Iterator[sa.Connection]:
        """One moment's view, so that figures agree with each other while stations write."""
        self.require_tallies()
        with self._transaction("read") as connection:
            if not self.folder:
                connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            yield connection

    def which_of(self, ids: Sequence[str]) -> set[str]:
        """Those of `ids` that are stored here."""
        with self._transaction("read") as connection:
            return set(connection.scalars(sa.select(RECORDS.c.id).where(RECORDS.c.id.in_(ids))))

    def setting(self, name: str) -> str | None:
        with self._transaction("read") as connection:
            value: str | None = connection.scalar(sa.select(SETTINGS.c.value).where(SETTINGS.c.name == name))
        return value

    def remember(self, settings: Mapping[str, str], *acts: AuditEntry) -> None:
        """All or nothing, so that no act takes effect without its line in the audit trail."""
        with self._transaction("write") as connection:
            for name, value in settings.items():
                insert = self._insert(SETTINGS).values(name=name, value=value)
                connection.execute(
                    insert.on_conflict_do_update(index_elements=["name"], set_={"value": value})
                )
            self._audit(connection, acts)

    def accounts(self) -> dict[str, tuple[str, str]]:
        """Role and password hash, by name."""
        with self._transaction("read") as connection:
            rows = connection.execute(sa.select(ACCOUNTS).order_by(ACCOUNTS.c.name)) if self.upgraded else ()
            return {row.name: (row.role, row.password_hash) for row in rows}

    def set_account(self, name: str, role_and_hash: tuple[str, str] | None, act: AuditEntry) -> None:
        """Add or replace an account; None removes it."""
        with self._transaction("write") as connection:
            connection.execute(ACCOUNTS.delete().where(ACCOUNTS.c.name == name))
            if role_and_hash:
                connection.execute(ACCOUNTS.insert().values((name, *role_and_hash)))
            self._audit(connection, [act])

    def audit_trail(self, after: int = 0) -> Iterator[tuple[int, AuditEntry]]:
        """Oldest first, each with its place in this database."""
        query = sa.select(AUDIT.c.sequence, AUDIT.c.entry).order_by(AUDIT.c.sequence).limit(BATCH)
        while self.upgraded:
            with self._transaction("read") as connection:
                rows = connection.execute(query.where(AUDIT.c.sequence > after)).all()
            if not rows:
                return
            yield from ((row.sequence, AuditEntry.model_validate(row.entry)) for row in rows)
            after = rows[-1].sequence

    def _audit(self, connection: sa.Connection, acts: Sequence[AuditEntry]) -> None:
        rows = [{"id": a.id, "time_utc": a.time_utc, "entry": a.model_dump(mode="json")} for a in acts]
        if rows:
            connection.execute(self._insert(AUDIT).on_conflict_do_nothing(index_elements=["id"]), rows)

    def close(self) -> None:
        """Drop the connections. The next use makes new ones."""
        self._engine.dispose()

    def _insert(self, table: sa.Table) -> Any:
        return sqlite.insert(table) if self._engine.dialect.name == "sqlite" else postgresql.insert(table)

    @contextmanager
    def _transaction(self, action: str) -> Iterator[sa.Connection]:
        with self._explained(action), self._engine.begin() as connection:
            yield connection

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except SQLAlchemyError as error:
            where = database.describe(self._engine)
            local = self._engine.dialect.name == "sqlite"
            advice = "check the disk and its free space" if local else "check the server and the URL"
            message = f"cannot {action} the records in {where} ({database.cause(error)}): {advice}"
            raise StationError("storage", message) from error
