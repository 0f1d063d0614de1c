"""Where a patient belongs: their cohort and their track."""

from dataclasses import dataclass

from decision_engines.trial.errors import InvalidInputError, RefusedError
from decision_engines.trial.fields import MAX_PATIENTS
from decision_engines.trial.patients import Patient
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import SetDose, StoredState


@dataclass(frozen=True)
class Placement:
    cohort: int | None
    track: str | None = None
    supersedes: int | None = None
    """An unfinished cohort that this patient's new cohort brings to an end."""


class Placer:
    """For a design without cohorts. One that has them gives its engine a subclass."""

    cohort_size: int | None = None
    start_arm: int | None = None
    """Where escalation starts, in a design that has any."""
    most_at_a_dose = MAX_PATIENTS
    """The most patients that escalation can judge at one dose."""

    def place(self, patient: Patient, roster: Roster, stored: StoredState) -> Placement:
        """The cohort and track that a newly recorded patient joins."""
        return Placement(patient.cohort)

    def planned_size(self, roster: Roster, cohort: int, arm: int) -> int | None:
        """What the design plans for that cohort, at that dose."""
        return self.cohort_size

    def count_most_slots(self, roster: Roster, stored: StoredState, arm: int) -> int:
        """Count the patients that escalation's cohort at that dose could still take, however large it were made."""
        return 0

    def check_enlargement(self, size: int, smallest: int, most: int) -> None:
        """Raise if a stopping rule cannot give a cohort this size, where the smallest has `smallest` patients."""
        if not smallest < size <= most:
            raise InvalidInputError("size", f"got {size}; give more than a cohort's {smallest}, and at most {most}.")

    def follows_looks(self, stored: StoredState) -> bool:
        """Whether a look can change where the next patient is placed."""
        return False

    def unfinished_cohorts(self, roster: Roster, stored: StoredState) -> list[int]:
        """The cohorts that have begun and still have room."""
        return []

    def set_dose(self, arm: int, roster: Roster, stored: StoredState) -> SetDose:
        """A statistician's choice of dose, tied to the cohort that it applies to."""
        raise RefusedError(
            "not_applicable",
            "This trial randomizes its patients, so no dose can be set. Use close_arm instead.",
        )
