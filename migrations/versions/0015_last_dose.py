"""When a patient's last dose was given."""

import sqlalchemy as sa
from alembic import op

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    op.add_column("patients", sa.Column("last_dose_at", sa.DateTime(timezone=True)))
