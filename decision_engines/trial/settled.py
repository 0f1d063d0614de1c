"""What a look finds, and what stays settled between looks. A trial stores this as JSON."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal

import numpy as np
from pydantic import Field, JsonValue

from decision_engines.numerics.arrays import Bools, and_above
from decision_engines.trial.balance import is_absent
from decision_engines.trial.decision import Cause, Conclusion, Estimates, Reason, Result
from decision_engines.trial.ladder import Ladder
from decision_engines.trial.procedures import Procedures


class Closure(Result):
    cause: Cause
    reason: Reason
    permanent: bool = True
    """False where the design judges the arm afresh at every look."""

    @classmethod
    def full(cls, arm: int, name: str, cap: int) -> "Closure":
        reason = Reason(code="arm_full", arm=arm, value=cap, cutoff=cap, message=f"{name} has its {cap} patients.")
        return cls(cause="full", reason=reason, permanent=False)


class Ending(Result):
    conclusion: Conclusion
    early: bool
    """Stopped by a rule or an override, rather than completed."""
    reasons: list[Reason] = []
    warnings: list[Reason] = []

    @property
    def is_by_rule(self) -> bool:
        """Rather than by a person's override."""
        return self.conclusion.code != "ended_by_override" and "design_selected_arm" not in self.verdict()

    def verdict(self) -> dict[str, JsonValue]:
        """The conclusion apart from its wording, which quotes figures that move with the data."""
        return self.conclusion.model_dump(exclude={"message"})


class Look(Result):
    """The design's verdict on one set of data."""

    patients: int = 0
    arm_estimates: dict[int, Estimates] = {}
    estimates: Estimates = {}
    stages: dict[int, str] = {}
    closures: dict[int, Closure] = {}
    """The closures that these data support, whatever was settled before."""
    ending: Ending | None = None
    next_arm: int | None = None
    probabilities: dict[int, float] = {}
    reasons: list[Reason] = []
    warnings: list[Reason] = []
    memory: dict[str, JsonValue] = {}
    """The design's own state, such as its stage. The next look reads it."""


class SetDose(Result):
    """A choice of dose for one cohort, against the design's."""

    arm: int
    cohort: int
    toxicities: int
    """How many had been seen in other cohorts."""
    toxicities_seen: list[tuple[int, int]] | None = Field(default=None, exclude_if=is_absent)
    """The position and arm of each. Release 0.1.0 stored only their number."""
    by_committee: bool = False
    """An approval chose it, below the design's."""


class Approval(Result):
    """What the committee last allowed."""

    amounts: list[float]
    """The doses that were on offer."""
    first_cohort: int | None
    """Where cohorts escalate: it is for the first from this number on that has an evaluable patient."""
    size: int
    """That cohort's evaluable patients; or, with no cohorts, the trial's."""
    sentinels: list[str]
    """Those who had been dosed."""


class Reservation(Result):
    patient_id: str
    site: str | None
    reserved_at: datetime
    expires_at: datetime


class Expansion(Result):
    targets: dict[int, int]
    """How many patients each arm is to have on this track."""
    findings: dict[int, Closure] = {}
    """The closures that the present data support."""
    basis: str = ""
    """The fingerprint of those data."""
    state: Literal["running", "finished", "ended"] = "running"


class Urn(Result):
    """The balanced draws since the counts last started."""

    arms: list[int]
    """Those that have been open ever since."""
    counts: dict[str, dict[int, int]]
    """By stratum, and then by arm."""


class SourceDoubt(Result):
    """A file or a REDCap project says something else of one of a patient's fields than the record does."""

    code: Literal["source_conflict", "form_reopened", "toxicity_unconfirmed"]
    source: Literal["file", "redcap"]
    patient_id: str
    field: str
    value: JsonValue
    """What the source says. Null is pending."""


class Operations(Result):
    """What the unit has settled, beside the design."""

    procedures: Procedures = Procedures()
    approval: Approval | None = None
    cautions_seen: list[Reason] = []
    reservations: list[Reservation] = []
    cancelled: list[str] = []
    expansion: Expansion | None = None
    is_locked: bool = False


_NO_OPERATIONS = Operations()


class Settled(Result):
    rules: int = 1
    """The version of the rules that `look` was taken under."""
    look: Look = Look()
    as_of: datetime | None = None
    """The time up to which follow-up is counted."""
    basis: str | None = None
    """The fingerprint of the data behind `look`. While it holds, nothing is recomputed."""
    closures: dict[int, Closure] = {}
    ending: Ending | None = None
    last_closed: list[int] = []
    """Arms closed by the last look up to any ending. Lifting the ending judges them afresh."""
    cohort_sizes: dict[int, int] = {}
    """Cohorts whose size was fixed as a fact, in place of the design's."""
    planned_sizes: dict[int, int] = {}
    """For cohorts finished under an earlier design, the evaluable patients that it asked for."""
    suspension: Reason | None = None
    set_dose: SetDose | None = None
    barriers: list[int] = []
    """Doses that a statistician closed, and that escalation may not pass."""
    reopened: list[int] = []
    """Arms that no rule may close again until a look has new data."""
    stop_waived: bool = False
    """Likewise, for the trial as a whole."""
    starts_passed: dict[str, datetime] = {}
    """By patient, the planned starts that came while the assignment was withdrawn."""
    operations: Operations | None = None
    """None until the trial first uses any."""
    upgrade_notice: Reason | None = None
    """How corrected rules changed the advice. It is shown until someone next changes the trial."""
    urn: Urn | None = Field(default=None, exclude_if=is_absent)
    """None until the first balanced draw."""
    halts: list[str] | None = Field(default=None, exclude_if=is_absent)
    """The reason that was given for each halt of the present suspension."""
    source_doubts: list[SourceDoubt] | None = Field(default=None, exclude_if=is_absent)

    def changed(self, **fields: object) -> "Settled":
        return self.model_copy(update=fields)

    @property
    def unit(self) -> Operations:
        return self.operations or _NO_OPERATIONS

    def operating(self, **fields: object) -> "Settled":
        return self.changed(operations=self.unit.model_copy(update=fields))

    @property
    def is_expanding(self) -> bool:
        return self.unit.expansion is not None and self.unit.expansion.state == "running"

    @property
    def is_over(self) -> bool:
        """It has ended, and no expansion goes on."""
        return self.ending is not None and not self.is_expanding

    @property
    def is_halted(self) -> bool:
        return self.is_over or self.suspension is not None

    def findings(self) -> dict[int, Closure]:
        """The closures that the present data support, whatever was settled before."""
        expansion = self.unit.expansion
        return self.look.closures | expansion.findings if expansion else self.look.closures

    def in_force(self) -> dict[int, Closure]:
        """The settled closures, and those of the last look that hold only until the next."""
        passing = {arm: closure for arm, closure in self.look.closures.items() if arm not in self.reopened}
        return passing | self.closures

    def closed_mask(self, arms: Sequence[int], *causes: Cause) -> Bools:
        """Which arms are settled as closed for one of the causes."""
        return np.array([arm in self.closures and self.closures[arm].cause in causes for arm in arms])

    def barred_mask(self, ladder: Ladder) -> Bools:
        """In the ladder's order: each barrier, and the arms that it puts out of escalation's reach."""
        return and_above(np.array([arm in self.barriers for arm in ladder.arms]))

    def reopened_mask(self, arms: Sequence[int]) -> Bools:
        return np.array([arm in self.reopened for arm in arms])

    def without_ending(self) -> "Settled":
        closures = {arm: each for arm, each in self.closures.items() if arm not in self.last_closed}
        look = self.look.model_copy(update={"ending": None})
        return self.changed(look=look, ending=None, closures=closures, last_closed=[])
