"""Running sums for the quality pages, made from the records that are there."""

import sqlalchemy as sa
from alembic import op

from instrument.station.storage.tallies import count_stored

revision = "3"
down_revision = "2"


def upgrade() -> None:
    op.create_table(
        "photometer_tallies",
        sa.Column("lot", sa.Text(), primary_key=True),
        sa.Column("span_h", sa.Integer(), primary_key=True),
        sa.Column("topic", sa.Text(), primary_key=True),
        sa.Column("hour", sa.Integer(), primary_key=True),
        *(sa.Column(name, sa.Text(), primary_key=True) for name in ("station", "recipe", "subject")),
        sa.Column("number", sa.Integer(), nullable=False),
        *(sa.Column(name, sa.Float(), nullable=False) for name in ("total", "squares")),
        sqlite_with_rowid=False,
    )
    count_stored(op.get_bind())
