"""One patient's record."""

from datetime import UTC, date, datetime, timedelta
from typing import Annotated

from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema

from decision_engines.trial.errors import show
from decision_engines.trial.fields import Arm, Document, Flag, Name, Serial


def _toxicity(value: object) -> bool | None:
    # A 1 could be "yes" or "grade 1", so no number is taken for either.
    if value is None or isinstance(value, bool):
        return value
    raise ValueError(f"got {show(value)}; send true or false (not a grade), or null while it is pending.")


def _efficacy(value: object) -> bool | float | None:
    if value is None or (isinstance(value, int | float) and abs(value) <= 1e12):
        return value
    raise ValueError(
        f"got {show(value)}; send true, false or a finite number within ±1e12, or null while it is pending."
    )


def _moment(value: object) -> datetime:
    try:
        text = value.isoformat() if isinstance(value, date) else value
        if isinstance(text, str):
            moment = datetime.fromisoformat(text)
            if moment.tzinfo is not None:
                return moment.astimezone(UTC)
            if len(text) <= len("2026-01-31"):
                return moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"got {show(value)}; send a date (2026-01-31) or a time with its zone (2026-01-31T09:30:00Z).")


Toxicity = Annotated[bool | None, BeforeValidator(_toxicity)]
Efficacy = Annotated[
    bool | float | None,
    PlainValidator(_efficacy),
    WithJsonSchema({"anyOf": [{"type": "boolean"}, {"type": "number"}, {"type": "null"}]}),
]
Moment = Annotated[datetime, BeforeValidator(_moment)]


class Patient(Document):
    patient_id: Name
    """The study's code for the patient, as text: 007 is not 7."""
    arm: Arm
    """Doses are 1, 2, ... from the lowest; placebo is 0."""
    toxicity: Toxicity = None
    """Null means pending, never "no"."""
    efficacy: Efficacy = None
    evaluable: Flag = True
    """A patient who is not evaluable stays on record, leaves the analysis and frees a slot."""
    cohort: Serial | None = None
    track: Name | None = None
    """In a design with several tracks, the one that the patient is on."""
    site: Name | None = None
    started_at: Moment | None = None
    """When treatment began. A design with a toxicity window counts follow-up from here."""

    def overwrites(self, earlier: "Patient") -> list[str]:
        """The fields whose recorded value this changes. Filling in a pending one does not count."""
        return [name for name, old in earlier if old is not None and old != getattr(self, name)]

    def days_followed(self, as_of: datetime | None) -> float | None:
        if self.started_at is None or as_of is None:
            return None
        return max((as_of - self.started_at) / timedelta(days=1), 0)


class FollowedPatient(Patient):
    """A patient in a history, which has no clock."""

    follow_up_days: Annotated[float, Field(strict=True, ge=0, le=1e6)] | None = None
    """For a pending toxicity, in a design with a toxicity window."""

    def days_followed(self, as_of: datetime | None) -> float | None:
        return self.follow_up_days
