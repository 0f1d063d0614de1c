"""Simulations and calibrations."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "jobs",
        *(sa.Column(name, sa.Integer, nullable=False) for name in ("number", "crashes")),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("id", "kind", "request", "status")),
        *(sa.Column(name, sa.Text) for name in ("token_id", "result", "error", "software_version", "claim")),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("finished_at", sa.DateTime(timezone=True)),
        sa.Column("claim_expires", sa.Double),
        sa.PrimaryKeyConstraint("number", name="pk_jobs"),
        sa.UniqueConstraint("id", name="uq_jobs_id"),
    )
    op.create_index("ix_jobs_status_number", "jobs", ["status", "number"])
