"""Each patient's stratum, for balanced randomization."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("patients", sa.Column("strata", sa.JSON))
