"""Emergency unblindings that wait to be entered in an audit trail."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.create_table(
        "unblinding_notes",
        sa.Column("number", sa.Integer, nullable=False),
        sa.Column("trial_id", sa.Text, nullable=False),
        sa.Column("patient_id", sa.Text, nullable=False),
        sa.Column("arm", sa.Integer, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("token_id", sa.Text),
        sa.Column("request_id", sa.Text),
        sa.PrimaryKeyConstraint("number", name="pk_unblinding_notes"),
        sa.ForeignKeyConstraint(["trial_id"], ["trials.trial_id"], name="fk_unblinding_notes_trial_id"),
    )
