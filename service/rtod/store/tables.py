"""Today's schema. A change here needs a migration, and a test checks that the two agree."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

metadata = sa.MetaData()
_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


class Utc(sa.TypeDecorator[datetime]):
    """Stored without a zone, since SQLite has none."""

    impl = sa.DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Any) -> datetime | None:
        return value and value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: Any) -> datetime | None:
        return value and value.replace(tzinfo=UTC)


cycles = sa.Table(
    "cycles",
    metadata,
    sa.Column("id", _ID, primary_key=True),
    sa.Column("unit", sa.Text(), nullable=False),
    sa.Column("started", Utc(), nullable=False),
    sa.Column("outcome", sa.Text(), nullable=False),
    sa.Column("reason", sa.Text(), nullable=False),
    sa.Column("message", sa.Text(), nullable=False),
    sa.Column("targets", sa.JSON(), nullable=False),
    sa.Column("pending", sa.Boolean(), nullable=False),  # Its targets are being written.
    sa.Column("detail", sa.JSON(), nullable=False),
    sa.Column("inputs", sa.LargeBinary(), nullable=False),  # zlib-compressed JSON
    sa.Index("cycles_by_unit", "unit", "id"),
    sa.Index("cycles_by_reason", "unit", "started", "outcome", "reason", "pending"),
    sqlite_autoincrement=True,
)

units = sa.Table(
    "units",
    metadata,
    sa.Column("name", sa.Text(), primary_key=True),
    sa.Column("mode", sa.Text(), nullable=False),
    sa.Column("file_mode", sa.Text(), nullable=False),
    sa.Column("sequence", sa.BigInteger(), nullable=False),
    sa.Column("version", sa.Text(), nullable=False),
    sa.Column("memory", sa.JSON(), nullable=False),
    sa.Column("operation", sa.JSON()),
)

versions = sa.Table(
    "versions",
    metadata,
    sa.Column("version", sa.Text(), primary_key=True),
    sa.Column("text", sa.JSON(), nullable=False),
    sa.Column("code", sa.JSON(), nullable=False),
)

audit = sa.Table(
    "audit",
    metadata,
    sa.Column("id", _ID, primary_key=True),
    sa.Column("time", Utc(), nullable=False),
    sa.Column("who", sa.Text(), nullable=False),
    sa.Column("unit", sa.Text()),
    sa.Column("what", sa.Text(), nullable=False),
    sa.Column("old", sa.JSON()),
    sa.Column("new", sa.JSON()),
    sa.Column("comment", sa.Text(), nullable=False),
    sqlite_autoincrement=True,
)

ledger_days = sa.Table(
    "ledger_days",
    metadata,
    sa.Column("unit", sa.Text(), primary_key=True),
    sa.Column("day", sa.Text(), primary_key=True),  # An ISO date in the ledger's time zone
    sa.Column("totals", sa.JSON(), nullable=False),
)

ledger_moves = sa.Table(
    "ledger_moves",
    metadata,
    sa.Column("unit", sa.Text(), primary_key=True),
    sa.Column("time", Utc(), primary_key=True),
    sa.Column("result", sa.JSON(), nullable=False),
)

tokens = sa.Table(
    "tokens",
    metadata,
    sa.Column("hash", sa.Text(), primary_key=True),
    sa.Column("name", sa.Text(), nullable=False),
    sa.Column("role", sa.Text(), nullable=False),
    sa.Column("created", Utc(), nullable=False),
    sa.Column("revoked", Utc()),
)

leases = sa.Table(
    "leases",
    metadata,
    sa.Column("unit", sa.Text(), primary_key=True),
    sa.Column("holder", sa.Text(), nullable=False),
    sa.Column("expires", Utc(), nullable=False),
)
