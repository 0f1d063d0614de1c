"""The tables. Documents that a hash covers are stored as text, so that no database can reorder them."""

from datetime import UTC, datetime
from typing import Any, ClassVar

from sqlalchemy import (
    JSON,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Index,
    MetaData,
    Text,
    TypeDecorator,
    UniqueConstraint,
    false,
    true,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column


class UtcTime(TypeDecorator[datetime]):
    """SQLite drops the zone, and PostgreSQL answers in the session's. This always gives UTC."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {str: Text, datetime: UtcTime, float: Double}


class _OfTrial:
    trial_id: Mapped[str] = mapped_column(ForeignKey("trials.trial_id"), primary_key=True, sort_order=-1)


class Granted:
    """What the holder of a token, or a person, may do."""

    role: Mapped[str]
    trials: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))
    sites: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))
    expires_at: Mapped[datetime | None]
    blinded: Mapped[bool] = mapped_column(server_default=false())


class TokenRow(Granted, Base):
    __tablename__ = "tokens"

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    secret_hash: Mapped[str] = mapped_column(unique=True)
    from_environment: Mapped[bool]
    created_at: Mapped[datetime]
    revoked_at: Mapped[datetime | None]
    last_used_at: Mapped[datetime | None]


class PersonRow(Granted, Base):
    """One grant to a person. `issuer` and `subject` are set at their first sign-in."""

    __tablename__ = "people"

    id: Mapped[str] = mapped_column(primary_key=True)
    email: Mapped[str]
    issuer: Mapped[str | None]
    subject: Mapped[str | None]
    created_at: Mapped[datetime]
    revoked_at: Mapped[datetime | None]
    last_used_at: Mapped[datetime | None]


class SignOnRow(Base):
    """A sign-on that has succeeded, kept so that it cannot do so twice."""

    __tablename__ = "sign_ons"

    state: Mapped[str] = mapped_column(primary_key=True)
    expires_at: Mapped[datetime]


class TrialRow(Base):
    __tablename__ = "trials"

    trial_id: Mapped[str] = mapped_column(primary_key=True)
    title: Mapped[str]
    kind: Mapped[str]
    blinded: Mapped[bool]
    created_at: Mapped[datetime]
    design_version: Mapped[int]
    decision_number: Mapped[int]


class DesignRow(_OfTrial, Base):
    __tablename__ = "designs"

    version: Mapped[int] = mapped_column(primary_key=True)
    document: Mapped[str]


class SeedRow(_OfTrial, Base):
    """A trial that resumes after its end gets a new seed, since the old one may have been read."""

    __tablename__ = "seeds"

    generation: Mapped[int] = mapped_column(primary_key=True)
    secret: Mapped[str]


class PatientRow(_OfTrial, Base):
    """A patient's present record. The earlier ones are in the audit trail."""

    __tablename__ = "patients"
    __table_args__ = (UniqueConstraint("trial_id", "position"),)

    patient_id: Mapped[str] = mapped_column(primary_key=True)
    position: Mapped[int]
    version: Mapped[int]
    arm: Mapped[int]
    toxicity: Mapped[bool | None]
    efficacy: Mapped[float | None]
    evaluable: Mapped[bool]
    cohort: Mapped[int | None]
    track: Mapped[str | None]
    site: Mapped[str | None]
    started_at: Mapped[datetime | None]
    offered_arms: Mapped[list[int]] = mapped_column(JSON)
    efficacy_evaluable: Mapped[bool] = mapped_column(server_default=true())
    followed_until: Mapped[datetime | None]
    unblinded_at: Mapped[datetime | None]
    strata: Mapped[dict[str, str] | None] = mapped_column(JSON(none_as_null=True))
    given_amount: Mapped[float | None]
    incomplete_dose: Mapped[bool] = mapped_column(server_default=false())
    last_dose_at: Mapped[datetime | None]
    measures: Mapped[dict[str, float] | None] = mapped_column(JSON(none_as_null=True))


class EventRow(_OfTrial, Base):
    """An adverse event's present record. The earlier ones are in the audit trail."""

    __tablename__ = "adverse_events"
    __table_args__ = (UniqueConstraint("trial_id", "position"),)

    patient_id: Mapped[str] = mapped_column(primary_key=True)
    event_id: Mapped[str] = mapped_column(primary_key=True)
    position: Mapped[int]
    version: Mapped[int]
    term: Mapped[str]
    grade: Mapped[int | None]
    related: Mapped[bool | None]
    serious: Mapped[bool]
    onset: Mapped[datetime | None]
    withdrawn: Mapped[bool]


class AssignmentRow(_OfTrial, Base):
    __tablename__ = "assignments"
    __table_args__ = (UniqueConstraint("trial_id", "patient_id"),)

    number: Mapped[int] = mapped_column(primary_key=True)
    patient_id: Mapped[str]
    arm: Mapped[int]
    track: Mapped[str | None]
    probabilities: Mapped[dict[str, float]] = mapped_column(JSON)
    seed_generation: Mapped[int]
    assigned_at: Mapped[datetime]


class DecisionRow(_OfTrial, Base):
    __tablename__ = "decisions"

    number: Mapped[int] = mapped_column(primary_key=True)
    decided_at: Mapped[datetime]
    design_version: Mapped[int]
    software_version: Mapped[str]
    audit_sequence: Mapped[int]
    """The trail up to this entry holds the decision's data."""
    document: Mapped[str]
    settled: Mapped[str]


class ChainRow(Base):
    """The head of one audit chain. Its row is also the lock on whatever the chain covers."""

    __tablename__ = "audit_chains"

    name: Mapped[str] = mapped_column(primary_key=True)
    length: Mapped[int]
    head: Mapped[str]


class AuditRow(Base):
    __tablename__ = "audit_entries"

    chain: Mapped[str] = mapped_column(ForeignKey("audit_chains.name"), primary_key=True)
    sequence: Mapped[int] = mapped_column(primary_key=True)
    at: Mapped[datetime]
    actor: Mapped[str]
    role: Mapped[str]
    token_id: Mapped[str | None]
    request_id: Mapped[str | None]
    action: Mapped[str]
    subject: Mapped[str | None]
    old: Mapped[str]
    new: Mapped[str]
    reason: Mapped[str | None]
    decision_number: Mapped[int | None]
    decision_hash: Mapped[str | None]
    previous_hash: Mapped[str]
    hash: Mapped[str]


class UnblindingNoteRow(Base):
    """An emergency unblinding that waits for the trial's lock, to be entered in its audit trail."""

    __tablename__ = "unblinding_notes"

    number: Mapped[int] = mapped_column(primary_key=True)
    trial_id: Mapped[str] = mapped_column(ForeignKey("trials.trial_id"))
    patient_id: Mapped[str]
    arm: Mapped[int]
    reason: Mapped[str]
    at: Mapped[datetime]
    name: Mapped[str]
    role: Mapped[str]
    token_id: Mapped[str | None]
    request_id: Mapped[str | None]


class JobRow(Base):
    """A simulation, a calibration, a study or a draft's quick checks."""

    __tablename__ = "jobs"
    __table_args__ = (Index(None, "status", "number"),)

    number: Mapped[int] = mapped_column(primary_key=True)
    id: Mapped[str] = mapped_column(unique=True)
    kind: Mapped[str]
    token_id: Mapped[str | None]
    request: Mapped[str]
    status: Mapped[str]
    progress: Mapped[float]
    result: Mapped[str | None]
    error: Mapped[str | None]
    software_version: Mapped[str | None]
    created_at: Mapped[datetime]
    finished_at: Mapped[datetime | None]
    crashes: Mapped[int]
    claim: Mapped[str | None]
    """Whose turn it is. A worker whose claim has been taken over can no longer write."""
    claim_expires: Mapped[float | None]
    """In seconds by the database's clock, since the workers' clocks may differ."""
    hint: Mapped[str | None]
    """What its worker is waiting for."""
    trial_id: Mapped[str | None]
    """The trial from whose page a simulation was run."""
    origin: Mapped[str | None]
    """The workbench's form that a study was run from, as JSON."""


class DraftRow(Base):
    """A design that is being worked on. No trial depends on it, so it may be changed or deleted."""

    __tablename__ = "drafts"

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    token_id: Mapped[str | None]
    design: Mapped[str]
    scenarios: Mapped[str]
    studies: Mapped[str]
    """The ids of the studies and calibrations that it was in, as JSON."""
    version: Mapped[int]
    saved_at: Mapped[datetime]
    saved_by: Mapped[str]


class MappingRow(_OfTrial, Base):
    __tablename__ = "mappings"

    document: Mapped[str]


class RedcapRow(_OfTrial, Base):
    __tablename__ = "redcap_links"

    settings: Mapped[str]
    sealed_token: Mapped[str]
    trigger_hash: Mapped[str]
    interval_s: Mapped[int]
    linked_at: Mapped[datetime]
    due: Mapped[float]
    """When to pull next. Like `busy_until`, in seconds by the database's clock."""
    busy_until: Mapped[float]
    synced_at: Mapped[datetime | None]
    error: Mapped[str | None]
    seen: Mapped[list[str]] = mapped_column(JSON)
    """The trial's patients that any export has listed."""
    vanished: Mapped[list[str]] = mapped_column(JSON)
    notices: Mapped[list[dict[str, Any]]] = mapped_column(JSON)
    """The last pull's warnings that belong beside the decision."""
    paused_until: Mapped[float] = mapped_column(server_default="0")
    """REDCap has asked not to be called before then."""
    last_pull: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    """By patient, the latest value that REDCap has given for each field. It is null until a pull has succeeded."""


class WebhookRow(Base):
    __tablename__ = "webhooks"

    id: Mapped[str] = mapped_column(primary_key=True)
    trial_id: Mapped[str] = mapped_column(ForeignKey("trials.trial_id"), index=True)
    url: Mapped[str]
    sealed_secret: Mapped[str]
    created_at: Mapped[datetime]
    removed_at: Mapped[datetime | None]
    error: Mapped[str | None]
    disabled_at: Mapped[datetime | None]
    busy_until: Mapped[float] = mapped_column(server_default="0")
    """While a message is being sent. Like `paused_until`, in seconds by the database's clock."""
    paused_until: Mapped[float] = mapped_column(server_default="0")
    old_secrets: Mapped[list[dict[str, Any]] | None] = mapped_column(JSON(none_as_null=True))
    """Those that were rotated out: each `sealed`, and `until` when it signs."""


class DeliveryRow(Base):
    """The outbox."""

    __tablename__ = "deliveries"
    __table_args__ = (Index(None, "status", "due"),)

    number: Mapped[int] = mapped_column(primary_key=True)
    id: Mapped[str]
    webhook_id: Mapped[str] = mapped_column(ForeignKey("webhooks.id"))
    payload: Mapped[str]
    status: Mapped[str]
    attempts: Mapped[int]
    due: Mapped[float]


class IdempotencyRow(Base):
    """A request that was carried out under an Idempotency-Key. Only the caller can find it, or read its reply."""

    __tablename__ = "idempotency_keys"

    id: Mapped[str] = mapped_column(primary_key=True)
    attempt: Mapped[str]
    fingerprint: Mapped[str]
    reply: Mapped[str | None]
    expires_at: Mapped[datetime] = mapped_column(index=True)


class UnsentFormRow(Base):
    """A form that was sent after its session had ended. `author_id` is a token's or a person's."""

    __tablename__ = "unsent_forms"

    secret_hash: Mapped[str] = mapped_column(primary_key=True)
    author_id: Mapped[str]
    document: Mapped[str]
    expires_at: Mapped[datetime]


class SessionRow(Base):
    """A sign-in to the console, with a token or as a person."""

    __tablename__ = "sessions"

    secret_hash: Mapped[str] = mapped_column(primary_key=True)
    token_id: Mapped[str | None] = mapped_column(ForeignKey("tokens.id"))
    person_id: Mapped[str | None] = mapped_column(ForeignKey("people.id"))
    expires_at: Mapped[datetime]
