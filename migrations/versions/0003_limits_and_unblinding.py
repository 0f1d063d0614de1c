"""Limits on a token, when it was last used, and when a patient was unblinded."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("tokens", sa.Column("sites", sa.JSON(none_as_null=True)))
    op.add_column("tokens", sa.Column("expires_at", sa.DateTime(timezone=True)))
    op.add_column("tokens", sa.Column("blinded", sa.Boolean, nullable=False, server_default=sa.false()))
    op.add_column("tokens", sa.Column("last_used_at", sa.DateTime(timezone=True)))
    op.add_column("patients", sa.Column("unblinded_at", sa.DateTime(timezone=True)))
