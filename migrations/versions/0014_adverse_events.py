"""Adverse events, and a patient's measures."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    op.add_column("patients", sa.Column("measures", sa.JSON(none_as_null=True)))
    op.create_table(
        "adverse_events",
        *(sa.Column(name, sa.Text, nullable=False) for name in ("trial_id", "patient_id", "event_id")),
        *(sa.Column(name, sa.Integer, nullable=False) for name in ("position", "version")),
        sa.Column("term", sa.Text, nullable=False),
        sa.Column("grade", sa.Integer),
        sa.Column("related", sa.Boolean),
        sa.Column("serious", sa.Boolean, nullable=False),
        sa.Column("onset", sa.DateTime(timezone=True)),
        sa.Column("withdrawn", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("trial_id", "patient_id", "event_id", name="pk_adverse_events"),
        sa.UniqueConstraint("trial_id", "position", name="uq_adverse_events_trial_id_position"),
        sa.ForeignKeyConstraint(["trial_id"], ["trials.trial_id"], name="fk_adverse_events_trial_id"),
    )
