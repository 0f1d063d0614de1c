"""What REDCap held at the last pull, so that the next applies only what has changed there."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("redcap_links", sa.Column("last_pull", sa.JSON))
