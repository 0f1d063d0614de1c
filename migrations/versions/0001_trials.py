"""Tokens, trials, patients, decisions and the audit trail."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_APPEND_ONLY = ("audit_entries", "decisions", "assignments", "designs", "seeds")
_TIME = sa.DateTime(timezone=True)


def _required(name: str, kind: Any = sa.Text) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


def _table(name: str, key: list[str], *parts: Any) -> None:
    op.create_table(name, *parts, sa.PrimaryKeyConstraint(*key, name=f"pk_{name}"))


def _trial_table(name: str, key: str, *parts: Any) -> None:
    parent = sa.ForeignKeyConstraint(["trial_id"], ["trials.trial_id"], name=f"fk_{name}_trial_id")
    _table(name, ["trial_id", key], _required("trial_id"), *parts, parent)


def upgrade() -> None:
    _create_trials()
    _create_patients()
    _create_access_and_audit()
    _forbid_changes()


def _create_trials() -> None:
    _table(
        "trials",
        ["trial_id"],
        *map(_required, ["trial_id", "title", "kind"]),
        _required("blinded", sa.Boolean),
        _required("created_at", _TIME),
        _required("design_version", sa.Integer),
        _required("decision_number", sa.Integer),
    )
    _trial_table("designs", "version", _required("version", sa.Integer), _required("document"))
    _trial_table("seeds", "generation", _required("generation", sa.Integer), _required("secret"))
    _trial_table(
        "decisions",
        "number",
        *(_required(name, sa.Integer) for name in ("number", "design_version", "audit_sequence")),
        _required("decided_at", _TIME),
        *map(_required, ["software_version", "document", "settled"]),
    )


def _create_patients() -> None:
    _trial_table(
        "patients",
        "patient_id",
        _required("patient_id"),
        *(_required(name, sa.Integer) for name in ("position", "version", "arm")),
        sa.Column("toxicity", sa.Boolean),
        sa.Column("efficacy", sa.Double),
        _required("evaluable", sa.Boolean),
        sa.Column("cohort", sa.Integer),
        sa.Column("track", sa.Text),
        sa.Column("site", sa.Text),
        sa.Column("started_at", _TIME),
        _required("offered_arms", sa.JSON),
        sa.UniqueConstraint("trial_id", "position", name="uq_patients_trial_id_position"),
    )
    _trial_table(
        "assignments",
        "number",
        *(_required(name, sa.Integer) for name in ("number", "arm", "seed_generation")),
        _required("patient_id"),
        sa.Column("track", sa.Text),
        _required("probabilities", sa.JSON),
        _required("assigned_at", _TIME),
        sa.UniqueConstraint("trial_id", "patient_id", name="uq_assignments_trial_id_patient_id"),
    )


def _create_access_and_audit() -> None:
    _table(
        "tokens",
        ["id"],
        *map(_required, ["id", "name", "role", "secret_hash"]),
        sa.Column("trials", sa.JSON),
        _required("from_environment", sa.Boolean),
        _required("created_at", _TIME),
        sa.Column("revoked_at", _TIME),
        sa.UniqueConstraint("secret_hash", name="uq_tokens_secret_hash"),
    )
    _table("audit_chains", ["name"], _required("name"), _required("length", sa.Integer), _required("head"))
    _table(
        "audit_entries",
        ["chain", "sequence"],
        _required("chain"),
        _required("sequence", sa.Integer),
        _required("at", _TIME),
        *map(_required, ["actor", "role", "action", "old", "new", "previous_hash", "hash"]),
        *(sa.Column(name, sa.Text) for name in ("token_id", "request_id", "subject", "reason", "decision_hash")),
        sa.Column("decision_number", sa.Integer),
        sa.ForeignKeyConstraint(["chain"], ["audit_chains.name"], name="fk_audit_entries_chain"),
    )
    op.execute(f"INSERT INTO audit_chains (name, length, head) VALUES ('tokens', 0, '{'0' * 64}')")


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
