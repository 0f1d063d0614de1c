"""Mappings, REDCap links, webhooks and their outbox."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_TIME = sa.DateTime(timezone=True)


def _table(name: str, key: str, required: dict[str, Any], optional: dict[str, Any], *others: Any) -> None:
    columns = [sa.Column(column, kind, nullable=column in optional) for column, kind in (required | optional).items()]
    if "trial_id" in required:
        others = (*others, sa.ForeignKeyConstraint(["trial_id"], ["trials.trial_id"], name=f"fk_{name}_trial_id"))
    op.create_table(name, *columns, sa.PrimaryKeyConstraint(key, name=f"pk_{name}"), *others)


def upgrade() -> None:
    _table("mappings", "trial_id", {"trial_id": sa.Text, "document": sa.Text}, {})
    _table(
        "redcap_links",
        "trial_id",
        dict.fromkeys(["trial_id", "settings", "sealed_token", "trigger_hash"], sa.Text)
        | {"interval_s": sa.Integer, "linked_at": _TIME, "due": sa.Double, "busy_until": sa.Double}
        | {"seen": sa.JSON, "vanished": sa.JSON, "notices": sa.JSON},
        {"synced_at": _TIME, "error": sa.Text},
    )
    _table(
        "webhooks",
        "id",
        dict.fromkeys(["id", "trial_id", "url", "sealed_secret"], sa.Text) | {"created_at": _TIME},
        {"removed_at": _TIME, "error": sa.Text},
    )
    op.create_index("ix_webhooks_trial_id", "webhooks", ["trial_id"])
    _table(
        "deliveries",
        "number",
        {"number": sa.Integer, "attempts": sa.Integer, "due": sa.Double}
        | dict.fromkeys(["id", "webhook_id", "payload", "status"], sa.Text),
        {},
        sa.ForeignKeyConstraint(["webhook_id"], ["webhooks.id"], name="fk_deliveries_webhook_id"),
    )
    op.create_index("ix_deliveries_status_due", "deliveries", ["status", "due"])
