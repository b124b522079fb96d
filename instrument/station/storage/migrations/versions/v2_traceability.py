"""Attempts, lots and operators; indexes for searching; accounts; and the audit trail."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"

_RECORDS, _AUDIT = "photometer_records", "photometer_audit"
_REFUSAL = "the audit trail can only be appended to"


def upgrade() -> None:
    for name in ("operator", "lot", "work_order", "fixture", "fault"):
        op.add_column(_RECORDS, sa.Column(name, sa.Text()))
    for name, kind in (("attempt", sa.Integer()), ("retest", sa.Boolean()), ("jnd", sa.Float())):
        op.add_column(_RECORDS, sa.Column(name, kind))
    _fill_in()
    for name, columns in {
        "station": ["station", "time_utc"],
        "lot": ["lot", "time_utc"],
        "verdict": ["verdict", "time_utc"],
        "recipe_time": ["recipe", "time_utc"],
        "recipe_order": ["recipe", "sequence"],
        "attempt": ["attempt", "time_utc"],
        "purpose": ["purpose", "sequence"],
    }.items():
        op.create_index(f"ix_{_RECORDS}_{name}", _RECORDS, columns)
    op.create_table(
        "photometer_accounts",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("password_hash", sa.Text(), nullable=False),
    )
    op.create_table(
        _AUDIT,
        sa.Column("sequence", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        sa.Column("id", sa.Text(), nullable=False, unique=True),
        sa.Column("time_utc", sa.DateTime(timezone=True), nullable=False),
        sa.Column("entry", sa.JSON(), nullable=False),
    )
    _append_only()


def _fill_in() -> None:
    """The new columns of the records that are there. Their JSON stays as it was announced."""
    names = ("sequence", "time_utc", "serial", "purpose", "recipe", "verdict", "fault", "jnd")
    columns = (*map(sa.column, (*names, "attempt", "retest")), sa.column("record", sa.JSON()))
    records = sa.table(_RECORDS, *columns)
    old = records.alias("stored").c
    fault, order = old.record["fault"].as_string(), (old.time_utc, old.sequence)
    judged = sa.and_(old.purpose == "panel", sa.or_(old.verdict != "error", fault == "untrusted"))

    def before(condition: sa.ColumnElement[bool], *group: sa.ColumnElement[str]) -> sa.ColumnElement[bool]:
        found = sa.func.max(sa.case((condition, 1), else_=0))
        return sa.func.coalesce(found.over(partition_by=group, order_by=order, rows=(None, -1)), 0) > 0

    rejected = sa.and_(judged, old.verdict != "pass")
    new = sa.select(
        old.sequence,
        fault.label("fault"),
        old.record["jnd"].as_float().label("jnd"),
        sa.func.row_number().over(partition_by=old.serial, order_by=order).label("attempt"),
        sa.or_(before(judged, old.serial, old.recipe), before(rejected, old.serial)).label("retest"),
    ).subquery()
    values = {name: new.c[name] for name in ("fault", "jnd", "attempt", "retest")}
    op.execute(records.update().where(records.c.sequence == new.c.sequence).values(values))


def _append_only() -> None:
    if op.get_bind().dialect.name == "postgresql":
        op.execute(
            f"CREATE FUNCTION {_AUDIT}_refuse() RETURNS trigger LANGUAGE plpgsql "
            f"AS $$ BEGIN RAISE EXCEPTION '{_REFUSAL}'; END $$"
        )
        op.execute(
            f"CREATE TRIGGER {_AUDIT}_kept BEFORE UPDATE OR DELETE OR TRUNCATE ON {_AUDIT} "
            f"FOR EACH STATEMENT EXECUTE FUNCTION {_AUDIT}_refuse()"
        )
        return
    # INSERT OR REPLACE removes a row without running the trigger for DELETE.
    replaces = f"WHEN EXISTS (SELECT 1 FROM {_AUDIT} WHERE id = NEW.id OR sequence = NEW.sequence)"
    for event, when in (("UPDATE", ""), ("DELETE", ""), ("INSERT", replaces)):
        op.execute(
            f"CREATE TRIGGER {_AUDIT}_{event.lower()} BEFORE {event} ON {_AUDIT} {when} "
            f"BEGIN SELECT RAISE(ABORT, '{_REFUSAL}'); END"
        )
