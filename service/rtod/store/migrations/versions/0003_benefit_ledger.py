"""Store format 3: the benefit ledger, and an index from which cycles can be counted."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_index("cycles_by_reason", "cycles", ["unit", "started", "outcome", "reason", "pending"])
    op.drop_index("cycles_by_time", "cycles")
    op.create_table(
        "ledger_days",
        sa.Column("unit", sa.Text(), primary_key=True),
        sa.Column("day", sa.Text(), primary_key=True),
        sa.Column("totals", sa.JSON(), nullable=False),
    )
    op.create_table(
        "ledger_moves",
        sa.Column("unit", sa.Text(), primary_key=True),
        sa.Column("time", sa.DateTime(), primary_key=True),
        sa.Column("result", sa.JSON(), nullable=False),
    )
