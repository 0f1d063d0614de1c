"""An amount that is not on the list, and a dose that was cut short."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.add_column("patients", sa.Column("given_amount", sa.Double))
    op.add_column("patients", sa.Column("incomplete_dose", sa.Boolean, nullable=False, server_default=sa.false()))
