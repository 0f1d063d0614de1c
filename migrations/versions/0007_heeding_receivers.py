"""What a webhook's receiver or REDCap has asked for, whose turn it is to send, and why a job is waiting."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("webhooks", sa.Column("disabled_at", sa.DateTime(timezone=True)))
    for table, name in (("webhooks", "busy_until"), ("webhooks", "paused_until"), ("redcap_links", "paused_until")):
        op.add_column(table, sa.Column(name, sa.Double, nullable=False, server_default="0"))
    op.add_column("jobs", sa.Column("hint", sa.Text))
