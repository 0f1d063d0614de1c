"""People who sign on through an identity provider, and their sessions."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "people",
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("email", sa.Text, nullable=False),
        sa.Column("issuer", sa.Text),
        sa.Column("subject", sa.Text),
        sa.Column("created_at", _TIME, nullable=False),
        sa.Column("revoked_at", _TIME),
        sa.Column("last_used_at", _TIME),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("trials", sa.JSON(none_as_null=True)),
        sa.Column("sites", sa.JSON(none_as_null=True)),
        sa.Column("expires_at", _TIME),
        sa.Column("blinded", sa.Boolean, nullable=False, server_default=sa.false()),
        sa.PrimaryKeyConstraint("id", name="pk_people"),
    )
    op.create_table(
        "sign_ons",
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("expires_at", _TIME, nullable=False),
        sa.PrimaryKeyConstraint("state", name="pk_sign_ons"),
    )
    with op.batch_alter_table("sessions") as sessions:
        sessions.alter_column("token_id", existing_type=sa.Text, nullable=True)
        sessions.add_column(sa.Column("person_id", sa.Text))
        sessions.create_foreign_key("fk_sessions_person_id", "people", ["person_id"], ["id"])
