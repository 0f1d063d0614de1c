"""What holds up enrollment."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from decision_engines.trial.decision import HeldFor


@dataclass(frozen=True)
class Hold:
    awaits: Literal[
        "dose_approval",
        "cohort_approval",
        "caution_approval",
        "sentinel_approval",
        "first_dose",
        "last_dose",
        "end_of_observation",
    ]
    patient_ids: tuple[str, ...] = ()
    """The patients whose dose or observation is awaited."""
    hours: float = 0
    """How long they are observed."""
    opens_at: datetime | None = None

    @property
    def held_for(self) -> HeldFor:
        return "sentinel" if self.awaits in ("first_dose", "last_dose", "end_of_observation") else "review"
