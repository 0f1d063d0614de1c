"""One patient's record."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Annotated

from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema

from decision_engines.trial.balance import Stratum, is_absent
from decision_engines.trial.errors import show
from decision_engines.trial.fields import Arm, Document, Flag, Name, Number, Positive, Serial

DAY_ROUNDING = 1e-6
ESCALATION = "escalation"
"""The track of the design's own cohorts. Where the design has no tracks of its own, it is stored as none."""
EXPANSION = "expansion"
"""The track of patients who are added after a dose is selected."""
BACKFILL = "backfill"
"""The track of patients who get a lower dose while escalation waits."""
SIDE_TRACKS = (EXPANSION, BACKFILL)
"""They have no cohorts, and give only doses that escalation has tried."""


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
Measures = Annotated[dict[Name, Number], Field(max_length=100)]


class Patient(Document):
    patient_id: Name
    """The study's code for the patient, as text: 007 is not 7."""
    arm: Arm
    """Doses are 1, 2, ... as the design lists them, any extra doses last; placebo is 0."""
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
    """When treatment began. A design with a window counts follow-up from here."""
    efficacy_evaluable: Flag = True
    """If false, efficacy is never awaited or counted. Toxicity still is."""
    followed_until: Moment | None = None
    """When they left inside a window. Follow-up is counted up to here, and nothing waits for them."""
    strata: Stratum | None = Field(default=None, exclude_if=is_absent)
    """In a design with strata, their level of each factor."""
    given_amount: Positive | None = Field(default=None, exclude_if=is_absent)
    """The amount that they received, if it is not on the list. Their arm is the highest dose that is not above it."""
    incomplete_dose: Flag = Field(default=False, exclude_if=lambda is_set: not is_set)
    """The dose was cut short. A toxicity counts at the assigned dose, and a patient without one is replaced."""
    measures: Measures | None = Field(default=None, exclude_if=is_absent)
    """Figures that a stopping rule limits, such as exposure, by name."""
    last_dose_at: Moment | None = Field(default=None, exclude_if=is_absent)
    """When the last dose of their course was given. A sentinel rule may count its waits from here."""

    def placed_in(self, cohort: int | None, track: str | None) -> "Patient":
        return self.model_copy(update={"cohort": cohort, "track": track})

    def overwrites(self, earlier: "Patient") -> list[str]:
        """The fields whose recorded value this changes. Filling in a pending one does not count."""
        changed = [name for name, old in earlier if old is not None and old != getattr(self, name)]
        keeps_measures = (earlier.measures or {}).items() <= (self.measures or {}).items()
        return [name for name in changed if name != "measures" or not keeps_measures]

    def days_followed(self, as_of: datetime | None) -> float | None:
        end = min(filter(None, (as_of, self.followed_until)), default=None)
        if self.started_at is None or end is None:
            return None
        return max((end - self.started_at) / timedelta(days=1), 0)

    def is_inside_window(self, window: float | None, as_of: datetime | None) -> bool:
        """Whether their follow-up is known to fall short of the window."""
        if window is None:
            return False
        days = self.days_followed(as_of)
        return self.followed_until is not None if days is None else days < window - DAY_ROUNDING

    def final_toxicity(self, window: float | None, as_of: datetime | None) -> bool | None:
        """Inside the window, "no toxicity" means "none so far", and so is still pending."""
        return None if self.toxicity is False and self.is_inside_window(window, as_of) else self.toxicity

    def final_efficacy(self, window: float | None, as_of: datetime | None) -> bool | float | None:
        """Likewise "no response", inside the efficacy window."""
        return None if not self.efficacy and self.is_inside_window(window, as_of) else self.efficacy

    def is_under_observation(self, days: float | None, as_of: datetime | None) -> bool:
        """Where a unit observes each patient for that long, "no toxicity" is pending until then, or with no start."""
        return bool(days and self.toxicity is False and (self.days_followed(as_of) or 0) < days - DAY_ROUNDING)

    def has_left(self, window: float | None, as_of: datetime | None) -> bool:
        """Inside the window, with no toxicity seen."""
        return not self.toxicity and self._left_inside(window, as_of)

    def has_left_unassessed(self, window: float | None, as_of: datetime | None) -> bool:
        """Inside the efficacy window, with no response seen."""
        return self.efficacy_evaluable and not self.efficacy and self._left_inside(window, as_of)

    def _left_inside(self, window: float | None, as_of: datetime | None) -> bool:
        is_gone = self.followed_until is not None and (as_of is None or self.followed_until <= as_of)
        return is_gone and self.is_inside_window(window, as_of)

    def share_followed(self, window: float | None, as_of: datetime | None) -> float:
        return min((self.days_followed(as_of) or 0) / window, 1) if window else 0

    @property
    def has_outcome(self) -> bool:
        return self.toxicity is not None or self.efficacy is not None

    def starts_after(self, as_of: datetime | None) -> bool:
        return self.started_at is not None and as_of is not None and self.started_at > as_of

    def is_due(self, as_of: datetime | None) -> bool:
        """Say whether their start is a bare date whose day has begun and not ended."""
        return bool(self.started_at and as_of and self.started_at <= as_of < find_latest_time(self.started_at))

    @property
    def shows_a_dose(self) -> bool:
        """Say whether the record shows that they were dosed, whatever its start says."""
        return self.has_outcome or self.given_amount is not None or self.incomplete_dose

    def is_undosed(self, as_of: datetime | None) -> bool:
        return not self.shows_a_dose and (self.started_at is None or self.starts_after(as_of))


@dataclass(frozen=True)
class Enrollment:
    """What a patient's enrollment gave them, and when. No correction changes it."""

    arm: int
    at: datetime | None


def find_latest_time(moment: datetime) -> datetime:
    """A bare date is stored as midnight, and stands for any time until the end of that day, in UTC."""
    return moment + timedelta(days=moment.time() == time())


def list_ids(patients: Iterable[Patient]) -> list[str]:
    return [patient.patient_id for patient in patients]


class FollowedPatient(Patient):
    """A patient in a history, which has no clock."""

    follow_up_days: Annotated[float, Field(strict=True, ge=0, le=1e6)] | None = None
    """In a design with a window, for a patient who has had no toxicity so far, or no response."""

    def days_followed(self, as_of: datetime | None) -> float | None:
        known = (self.follow_up_days, super().days_followed(None))
        return min((days for days in known if days is not None), default=None)

    def is_undosed(self, as_of: datetime | None) -> bool:
        return self.follow_up_days is None and super().is_undosed(as_of)
