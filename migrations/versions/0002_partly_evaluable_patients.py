"""Patients who are evaluable for toxicity alone, or who left inside the toxicity window."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("patients", sa.Column("efficacy_evaluable", sa.Boolean, nullable=False, server_default=sa.true()))
    op.add_column("patients", sa.Column("followed_until", sa.DateTime(timezone=True)))
