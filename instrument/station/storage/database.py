"""The schema of the records, and connections to SQLite and PostgreSQL that have it."""

import threading
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from drivers.errors import InputError
from drivers.version import require_readable

REVISION = 3
VERSION_TABLE = "photometer_schema"
_MIGRATION_LOCK = 0x4A4E44
_ALEMBIC = threading.Lock()
"""Alembic keeps its connection in a global, so two threads would change each other's database."""

SCHEMA = sa.MetaData()
RECORDS = sa.Table(
    "photometer_records",
    SCHEMA,
    sa.Column("sequence", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
    sa.Column("id", sa.Text(), nullable=False, unique=True),
    sa.Column("time_utc", sa.DateTime(timezone=True), nullable=False, index=True),
    sa.Column("serial", sa.Text(), nullable=False, index=True),
    *(sa.Column(name, sa.Text(), nullable=False) for name in ("station", "purpose", "recipe", "verdict")),
    sa.Column("grade", sa.Text()),
    sa.Column("record", sa.JSON(), nullable=False),
    sa.Index("ix_photometer_records_recipe", "recipe", "purpose", "sequence"),
    *(sa.Column(name, sa.Text()) for name in ("operator", "lot", "work_order", "fixture", "fault")),
    sa.Column("attempt", sa.Integer()),
    sa.Column("retest", sa.Boolean()),
    sa.Column("jnd", sa.Float()),
    *(
        sa.Index(f"ix_photometer_records_{name}", name, "time_utc")
        for name in ("station", "lot", "verdict", "attempt")
    ),
    sa.Index("ix_photometer_records_recipe_time", "recipe", "time_utc"),
    sa.Index("ix_photometer_records_recipe_order", "recipe", "sequence"),
    sa.Index("ix_photometer_records_purpose", "purpose", "sequence"),
)
TALLIES = sa.Table(
    "photometer_tallies",
    SCHEMA,
    sa.Column("lot", sa.Text(), primary_key=True),  # empty for the sums of every lot
    sa.Column("span_h", sa.Integer(), primary_key=True),
    sa.Column("topic", sa.Text(), primary_key=True),
    sa.Column("hour", sa.Integer(), primary_key=True),  # the span's first, counted from 1970
    *(sa.Column(name, sa.Text(), primary_key=True) for name in ("station", "recipe", "subject")),
    sa.Column("number", sa.Integer(), nullable=False),
    *(sa.Column(name, sa.Float(), nullable=False) for name in ("total", "squares")),
    sqlite_with_rowid=False,
)
ACCOUNTS = sa.Table(
    "photometer_accounts",
    SCHEMA,
    sa.Column("name", sa.Text(), primary_key=True),
    sa.Column("role", sa.Text(), nullable=False),
    sa.Column("password_hash", sa.Text(), nullable=False),
)
AUDIT = sa.Table(
    "photometer_audit",
    SCHEMA,
    sa.Column("sequence", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
    sa.Column("id", sa.Text(), nullable=False, unique=True),
    sa.Column("time_utc", sa.DateTime(timezone=True), nullable=False),
    sa.Column("entry", sa.JSON(), nullable=False),
)
SETTINGS = sa.Table(
    "photometer_settings",
    SCHEMA,
    sa.Column("name", sa.Text(), primary_key=True),
    sa.Column("value", sa.Text(), nullable=False),
)


def sqlite_engine(path: Path, *, writing: bool) -> sa.Engine:
    engine = sa.create_engine(sa.URL.create("sqlite", database=str(path)), connect_args={"timeout": 10})

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        # The driver's own transactions leave out CREATE TABLE, so a kill could leave half a schema.
        connection.isolation_level = None
        if writing:
            # Readers never hold up the line, and a commit returns only once it is on the disk.
            for pragma in ("journal_mode=WAL", "synchronous=FULL", "fullfsync=ON"):
                connection.execute(f"PRAGMA {pragma}")

    sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
    return engine


def postgres_engine(url: str) -> sa.Engine:
    advice = "write it as postgresql://USER:PASSWORD@HOST:PORT/DATABASE"
    try:
        address = sa.make_url(url)
    except (ArgumentError, ValueError):
        raise InputError(f"the database URL cannot be read: {advice}") from None
    if address.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError(f"the shared database must be PostgreSQL: {advice}")
    # Without these, a pulled cable would be noticed only after hours.
    deadlines = {"connect_timeout": "5", "keepalives_idle": "10", "tcp_user_timeout": "20000"}
    address = address.set(drivername="postgresql+psycopg", query={**deadlines, **address.query})
    return sa.create_engine(
        address, pool_size=2, pool_pre_ping=True, connect_args={"client_encoding": "utf8"}
    )


def revision(connection: sa.Connection) -> int:
    """Of this database's schema; 0 when it has none. One from a later release is refused."""
    if not sa.inspect(connection).has_table(VERSION_TABLE):
        return 0
    stored = connection.scalar(sa.select(sa.column("version_num")).select_from(sa.table(VERSION_TABLE)))
    found = int(stored or 0)
    require_readable(describe(connection.engine), "database", found, REVISION)
    return found


def migrate(engine: sa.Engine) -> None:
    """Bring the schema up to date, all or nothing."""
    with engine.begin() as connection:
        if engine.dialect.name == "postgresql":
            # Stations that start together take turns.
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        if revision(connection) == REVISION:
            return
        from alembic import command
        from alembic.config import Config

        config = Config(attributes={"connection": connection, "version_table": VERSION_TABLE})
        scripts = Path(__file__).with_name("migrations")
        config.set_main_option("script_location", str(scripts).replace("%", "%%"))
        with _ALEMBIC:
            command.upgrade(config, "head")


def describe(engine: sa.Engine) -> str:
    """Where a database is, without its password."""
    url = engine.url
    return str(url.database) if engine.dialect.name == "sqlite" else f"{url.host or ''}/{url.database}"


def cause(error: SQLAlchemyError) -> str:
    """The driver's own words, without the statement and its values."""
    return str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
