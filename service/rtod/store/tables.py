"""Today's schema. A change here needs a migration, and a test checks that the two agree."""

import sqlalchemy as sa

metadata = sa.MetaData()

cycles = sa.Table(
    "cycles",
    metadata,
    sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
    sa.Column("unit", sa.Text(), nullable=False),
    sa.Column("started", sa.DateTime(), nullable=False),  # UTC
    sa.Column("outcome", sa.Text(), nullable=False),
    sa.Column("reason", sa.Text(), nullable=False),
    sa.Column("message", sa.Text(), nullable=False),
    sa.Column("targets", sa.JSON(), nullable=False),
    sa.Column("pending", sa.Boolean(), nullable=False),  # Its targets are being written.
    sa.Column("detail", sa.JSON(), nullable=False),
    sa.Column("inputs", sa.LargeBinary(), nullable=False),  # zlib-compressed JSON
    sa.Index("cycles_by_unit", "unit", "id"),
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
)
