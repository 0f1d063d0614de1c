"""The trial that a simulation was run for, and the form that a study was run from."""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("trial_id", sa.Text))
    op.add_column("jobs", sa.Column("origin", sa.Text))
