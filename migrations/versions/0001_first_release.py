"""The schema of the first release."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_APPEND_ONLY = ("audit_entries", "decisions", "assignments", "designs", "seeds")
_PARENTS = {"trial_id": "trials.trial_id", "chain": "audit_chains.name", "webhook_id": "webhooks.id"}
_TIME = sa.DateTime(timezone=True)


def _columns(kind: Any, *names: str, nullable: bool = False) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=nullable) for name in names]


def _table(name: str, key: list[str], *groups: list[sa.Column[Any]], unique: tuple[str, ...] = ()) -> None:
    columns = sorted((each for group in groups for each in group), key=lambda column: column.name not in key)
    parents = {"trials": {}, "sessions": {"token_id": "tokens.id"}}.get(name, _PARENTS)
    op.create_table(
        name,
        *columns,
        sa.PrimaryKeyConstraint(*key, name=f"pk_{name}"),
        *([sa.UniqueConstraint(*unique, name=f"uq_{name}_{'_'.join(unique)}")] if unique else []),
        *(
            sa.ForeignKeyConstraint([each.name], [parents[each.name]], name=f"fk_{name}_{each.name}")
            for each in columns
            if each.name in parents
        ),
    )


def upgrade() -> None:
    _create_trials()
    _create_access_and_audit()
    _create_background_work()
    _forbid_changes()


def _create_trials() -> None:
    _table(
        "trials",
        ["trial_id"],
        _columns(sa.Text, "trial_id", "title", "kind"),
        _columns(sa.Boolean, "blinded"),
        _columns(_TIME, "created_at"),
        _columns(sa.Integer, "design_version", "decision_number"),
    )
    _table(
        "designs", ["trial_id", "version"], _columns(sa.Text, "trial_id", "document"), _columns(sa.Integer, "version")
    )
    _table(
        "seeds", ["trial_id", "generation"], _columns(sa.Text, "trial_id", "secret"), _columns(sa.Integer, "generation")
    )
    _table("mappings", ["trial_id"], _columns(sa.Text, "trial_id", "document"))
    _table(
        "decisions",
        ["trial_id", "number"],
        _columns(sa.Text, "trial_id", "software_version", "document", "settled"),
        _columns(sa.Integer, "number", "design_version", "audit_sequence"),
        _columns(_TIME, "decided_at"),
    )
    _table(
        "patients",
        ["trial_id", "patient_id"],
        _columns(sa.Text, "trial_id", "patient_id"),
        _columns(sa.Integer, "position", "version", "arm"),
        _columns(sa.Boolean, "toxicity", nullable=True),
        _columns(sa.Double, "efficacy", nullable=True),
        _columns(sa.Boolean, "evaluable"),
        _columns(sa.Integer, "cohort", nullable=True),
        _columns(sa.Text, "track", "site", nullable=True),
        _columns(_TIME, "started_at", nullable=True),
        _columns(sa.JSON, "offered_arms"),
        unique=("trial_id", "position"),
    )
    _table(
        "assignments",
        ["trial_id", "number"],
        _columns(sa.Text, "trial_id", "patient_id"),
        _columns(sa.Integer, "number", "arm", "seed_generation"),
        _columns(sa.Text, "track", nullable=True),
        _columns(sa.JSON, "probabilities"),
        _columns(_TIME, "assigned_at"),
        unique=("trial_id", "patient_id"),
    )


def _create_access_and_audit() -> None:
    _table(
        "tokens",
        ["id"],
        _columns(sa.Text, "id", "name", "role", "secret_hash"),
        _columns(sa.JSON, "trials", nullable=True),
        _columns(sa.Boolean, "from_environment"),
        _columns(_TIME, "created_at"),
        _columns(_TIME, "revoked_at", nullable=True),
        unique=("secret_hash",),
    )
    _table("sessions", ["secret_hash"], _columns(sa.Text, "secret_hash", "token_id"), _columns(_TIME, "expires_at"))
    _table("audit_chains", ["name"], _columns(sa.Text, "name", "head"), _columns(sa.Integer, "length"))
    _table(
        "audit_entries",
        ["chain", "sequence"],
        _columns(sa.Text, "chain", "actor", "role", "action", "old", "new", "previous_hash", "hash"),
        _columns(sa.Integer, "sequence"),
        _columns(_TIME, "at"),
        _columns(sa.Text, "token_id", "request_id", "subject", "reason", "decision_hash", nullable=True),
        _columns(sa.Integer, "decision_number", nullable=True),
    )
    op.execute(f"INSERT INTO audit_chains (name, length, head) VALUES ('tokens', 0, '{'0' * 64}')")


def _create_background_work() -> None:
    _table(
        "jobs",
        ["number"],
        _columns(sa.Integer, "number", "crashes"),
        _columns(sa.Text, "id", "kind", "request", "status"),
        _columns(sa.Text, "token_id", "result", "error", "software_version", "claim", nullable=True),
        _columns(sa.Double, "progress"),
        _columns(sa.Double, "claim_expires", nullable=True),
        _columns(_TIME, "created_at"),
        _columns(_TIME, "finished_at", nullable=True),
        unique=("id",),
    )
    _table(
        "redcap_links",
        ["trial_id"],
        _columns(sa.Text, "trial_id", "settings", "sealed_token", "trigger_hash"),
        _columns(sa.Integer, "interval_s"),
        _columns(sa.Double, "due", "busy_until"),
        _columns(_TIME, "linked_at"),
        _columns(_TIME, "synced_at", nullable=True),
        _columns(sa.Text, "error", nullable=True),
        _columns(sa.JSON, "seen", "vanished", "notices"),
    )
    _table(
        "webhooks",
        ["id"],
        _columns(sa.Text, "id", "trial_id", "url", "sealed_secret"),
        _columns(_TIME, "created_at"),
        _columns(_TIME, "removed_at", nullable=True),
        _columns(sa.Text, "error", nullable=True),
    )
    _table(
        "deliveries",
        ["number"],
        _columns(sa.Integer, "number", "attempts"),
        _columns(sa.Text, "id", "webhook_id", "payload", "status"),
        _columns(sa.Double, "due"),
    )
    op.create_index("ix_jobs_status_number", "jobs", ["status", "number"])
    op.create_index("ix_webhooks_trial_id", "webhooks", ["trial_id"])
    op.create_index("ix_deliveries_status_due", "deliveries", ["status", "due"])


def _forbid_changes() -> None:
    if op.get_bind().dialect.name == "sqlite":
        for table in _APPEND_ONLY:
            for action in ("update", "delete"):
                op.execute(
                    f"CREATE TRIGGER {table}_no_{action} BEFORE {action} ON {table} "
                    f"BEGIN SELECT RAISE(ABORT, '{table} is append-only'); END"
                )
        return
    op.execute(
        "CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS "
        "$$ BEGIN RAISE EXCEPTION USING MESSAGE = TG_TABLE_NAME || ' is append-only'; END $$"
    )
    for table in _APPEND_ONLY:
        op.execute(
            f"CREATE TRIGGER {table}_no_change BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
            "FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()"
        )
