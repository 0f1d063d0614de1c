"""Why a procedure holds up enrollment."""

from dataclasses import dataclass
from datetime import datetime

from decision_engines.trial.decision import HeldFor


@dataclass(frozen=True)
class Hold:
    held_for: HeldFor
    message: str
    opens_at: datetime | None = None
