"""What a look finds, and what a trial keeps between looks. It is stored as JSON, whose keys must never change."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cache, reduce
from operator import not_, or_
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, JsonValue, TypeAdapter, WrapSerializer, with_config

from decision_engines.numerics.arrays import Bools
from decision_engines.trial.balance import is_absent
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import Cause, Conclusion, Estimates, Reason, Result
from decision_engines.trial.design import DoseKey
from decision_engines.trial.dose_order import DoseOrder
from decision_engines.trial.patients import Patient
from decision_engines.trial.procedures import Procedures
from decision_engines.trial.stopping_rules import Consequence, StoppingRule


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
    """Where a biased coin chooses the dose, this is the higher one, and `probabilities` has both."""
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
    approved_by: Literal["committee", "statistician"] | None = Field(default=None, exclude_if=is_absent)
    """Whose approval chose it, if one did. That may be above the design's dose, when a statistician's was higher."""
    has_met_toxicity: bool = Field(default=False, exclude_if=not_)
    """A toxicity has come in since it was set. Correcting that away does not bring a higher dose back."""

    @property
    def is_committees(self) -> bool:
        return self.approved_by == "committee" if self.approved_by else self.by_committee


class Approval(Result):
    """What the committee last allowed."""

    amounts: list[DoseKey]
    """The doses that were on offer, by their keys."""
    first_cohort: int | None
    """Where cohorts escalate: it is for the first from this number on that has an evaluable patient."""
    size: int
    """That cohort's evaluable patients; or, with no cohorts, the trial's."""
    sentinels: list[str] = []
    """Those who had been dosed."""


class Acceptance(Result):
    """An approval has seen this caution, so it holds nothing."""

    code: str
    arm: int | None = None
    subject: str | None = None
    """The patient, or the value of theirs, that it is about."""
    dose: int | None = None
    """The dose up to which it is accepted. A caution about a past record has none, and is accepted for good."""
    toxicities: list[int] = []
    """The positions of the patients who had had a toxicity at or below that dose."""
    cohort: int = 0
    """The latest cohort that had begun or was proposed."""


class Withdrawal(Result):
    """A time during which a patient was not to be dosed."""

    since: datetime
    until: datetime | None = None
    was_lifted: bool = False
    """Otherwise it ended because their record came to show a dose."""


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
    """The fingerprint of those data. The name is that of the stored key."""
    state: Literal["running", "finished", "ended"] = "running"


class Urn(Result):
    """The balanced draws since the counts last started."""

    arms: list[int]
    """Those that have been open ever since."""
    counts: dict[str, dict[int, int]]
    """By stratum, and then by arm."""


class Block(Result):
    """The plan of a cohort that has places for placebo, as it stood at the cohort's first patient."""

    arm: int
    """The cohort's dose."""
    active: int
    placebo: int
    active_drawn: int = 0
    """The most patients that it has had on the drug. If it has fewer now, somebody is to be replaced."""
    placebo_drawn: int = 0
    basis: str | None = None
    """The fingerprint of the earlier cohorts' data at its first enrollment. A cohort that was recorded has none."""


class SourceDoubt(Result):
    """A file or a REDCap project says something else of one of a patient's fields than the record does."""

    code: Literal["source_conflict", "form_reopened", "toxicity_unconfirmed"]
    source: Literal["file", "redcap"]
    patient_id: str
    field: str
    value: JsonValue
    """What the source says. Null is pending."""


class Group(NamedTuple):
    """The patients among whom a stopping rule counts."""

    place: int
    """The arm or the cohort, as the rule's scope says. The whole trial is 0."""
    term: str | None = None
    """The folded term, if the rule counts each separately."""


class Firing(Result):
    """A stopping rule has fired in one group of patients."""

    rule: StoppingRule
    """As it was then, since what it did outlasts a change to it."""
    group: Group
    arm: int | None
    """The dose that it is about."""
    other_arms: list[int] = Field(default=[], exclude_if=not_)
    """Any other doses that its patients had, and that cannot be compared with that one."""
    reason: Reason
    patients_wanted: int
    """How many escalation must have had at that dose before it rises, if the rule enlarges a cohort."""
    last_position: int
    """That of the latest patient who counted when it fired."""
    is_lifted: bool = False
    patients: list[str] = []
    """Those who counted when it was lifted."""
    closes_above: int | None = None
    """It was lifted by reopening this dose, and the doses that may be above are still closed."""
    also_reopened: list[int] = Field(default=[], exclude_if=not_)
    """The doses that were reopened earlier, and that cannot be compared with that one."""

    @property
    def reopened(self) -> list[int]:
        return [self.closes_above, *self.also_reopened] if self.closes_above else []


@dataclass(frozen=True)
class ProcedureState:
    """The trial's procedures, and what people have settled under them."""

    procedures: Procedures = field(default_factory=Procedures)
    approval: Approval | None = None
    cautions_seen: list[Reason] = field(default_factory=list)
    """The cautions that stood when the last approval was given."""
    reservations: list[Reservation] = field(default_factory=list)
    cancelled: list[str] = field(default_factory=list)
    expansion: Expansion | None = None
    is_locked: bool = False


UNUSED = ProcedureState()
"""A trial has this until it first uses any procedure. It is stored as null."""
_LEFT_OUT_IF_NULL = Field(exclude_if=is_absent)
_LEFT_OUT_IF_EMPTY = Field(exclude_if=not_)


@with_config(ConfigDict(allow_inf_nan=False))
@dataclass(frozen=True)
class StoredState:
    """All that a trial must remember beside its design and its patients. Change it with `dataclasses.replace`."""

    rules: int = 1
    """The version of the rules that `look` was taken under."""
    look: Look = field(default_factory=Look)
    as_of: datetime | None = None
    """The time up to which follow-up is counted."""
    fingerprint: Annotated[str | None, Field(alias="basis")] = None
    """It stands for the data behind `look`. While it holds, nothing is computed again."""
    closures: dict[int, Closure] = field(default_factory=dict)
    ending: Ending | None = None
    last_closed: list[int] = field(default_factory=list)
    """The arms closed by the last look up to any ending. Lifting the ending judges them afresh."""
    cohort_sizes: dict[int, int] = field(default_factory=dict)
    """The cohorts whose size was fixed as a fact, in place of the design's."""
    planned_sizes: dict[int, int] = field(default_factory=dict)
    """The evaluable patients that an approval, or an earlier version of the design, asked of a cohort."""
    suspension: Reason | None = None
    set_dose: SetDose | None = None
    barriers: list[int] = field(default_factory=list)
    """The doses that a statistician closed, and that escalation may not pass."""
    reopened: list[int] = field(default_factory=list)
    """No rule may close these arms again until a look has new data."""
    stop_waived: bool = False
    """No rule may end the trial again until a look has new data."""
    starts_passed: dict[str, datetime] = field(default_factory=dict)
    """By patient, the planned starts that came while the assignment was withdrawn."""
    procedure_state: Annotated[
        ProcedureState,
        Field(alias="operations"),
        BeforeValidator(lambda value: UNUSED if value is None else value),
        WrapSerializer(lambda value, serialize: None if value is UNUSED else serialize(value)),
    ] = UNUSED
    upgrade_notice: Reason | None = None
    """How corrected rules changed the advice. It holds the trial until an approval."""
    urn: Annotated[Urn | None, _LEFT_OUT_IF_NULL] = None
    """It is null until the first balanced draw."""
    halts: Annotated[list[str] | None, _LEFT_OUT_IF_NULL] = None
    """The reason that was given for each halt of the present suspension."""
    source_doubts: Annotated[list[SourceDoubt] | None, _LEFT_OUT_IF_NULL] = None
    link_cautions: Annotated[list[Reason], _LEFT_OUT_IF_EMPTY] = field(default_factory=list)
    """Why a linked project's outcomes may be missing here."""
    accepted: Annotated[list[Acceptance], _LEFT_OUT_IF_EMPTY] = field(default_factory=list)
    starts_due: Annotated[dict[str, datetime], _LEFT_OUT_IF_EMPTY] = field(default_factory=dict)
    """By patient, the planned starts that are bare dates, and whose day has begun but not ended."""
    withdrawals: Annotated[dict[str, list[Withdrawal]], _LEFT_OUT_IF_EMPTY] = field(default_factory=dict)
    followers: Annotated[list[str], _LEFT_OUT_IF_EMPTY] = field(default_factory=list)
    """The patients who joined a new dose behind its sentinels."""
    spaced: Annotated[list[str], _LEFT_OUT_IF_EMPTY] = field(default_factory=list)
    """The patients who joined while the present gap between patients bound them, beyond a first cohort's."""
    sentinels_gone: Annotated[list[str], _LEFT_OUT_IF_EMPTY] = field(default_factory=list)
    """The sentinels who were marked not evaluable before their hours had passed."""
    reopened_after: Annotated[int, _LEFT_OUT_IF_EMPTY] = 0
    """How many patients were on record when the trial last went back from an expansion to dose finding."""
    clock_had_read: Annotated[datetime | None, _LEFT_OUT_IF_NULL] = None
    """A later time that the clock has gone back from. It holds the trial until an approval, or until it comes again."""
    firings: Annotated[list[Firing], _LEFT_OUT_IF_EMPTY] = field(default_factory=list)
    enlarged: Annotated[dict[int, int], _LEFT_OUT_IF_EMPTY] = field(default_factory=dict)
    """The size that a stopping rule gives escalation's latest cohort, by that cohort's number."""
    backfill: Annotated[Expansion | None, _LEFT_OUT_IF_NULL] = None
    """What the committee has opened beside escalation. A dose that it has closed again has a target of 0."""
    blocks: Annotated[dict[int, Block], _LEFT_OUT_IF_EMPTY] = field(default_factory=dict)
    """By cohort, in a design whose cohorts have placebo."""
    holds_doses: Annotated[bool, Field(exclude=True)] = True
    """It is false, and never stored, where nobody is assigned: the design then answers as if it had approval."""

    @staticmethod
    def from_json(text: str) -> "StoredState":
        return _adapter().validate_json(text)

    def to_json(self) -> str:
        return _adapter().dump_json(self, by_alias=True).decode()

    @property
    def procedures(self) -> Procedures:
        return self.procedure_state.procedures

    @property
    def expansion(self) -> Expansion | None:
        return self.procedure_state.expansion

    @property
    def selected_arm(self) -> int | None:
        return self.ending.conclusion.selected_arm if self.ending else None

    @property
    def supported_ending(self) -> Ending | None:
        """The ending with today's figures, if the present data still support it."""
        found = self.look.ending
        return found if self.ending and found and found.verdict() == self.ending.verdict() else None

    @property
    def is_expanding(self) -> bool:
        return self.expansion is not None and self.expansion.state == "running"

    @property
    def is_over(self) -> bool:
        """The trial has ended, and no expansion goes on."""
        return self.ending is not None and not self.is_expanding

    @property
    def is_halted(self) -> bool:
        return self.is_over or self.is_suspended

    @property
    def is_suspended(self) -> bool:
        """A person or a stopping rule has halted the trial."""
        return self.suspension is not None or bool(self.list_standing("halt"))

    @property
    def standing(self) -> list[Firing]:
        """The firings of stopping rules that nobody has lifted."""
        return [firing for firing in self.firings if not firing.is_lifted]

    def list_standing(self, then: Consequence) -> list[Firing]:
        return [firing for firing in self.standing if firing.rule.then == then]

    @property
    def titration_ends_at(self) -> int | None:
        """The position of the patient at whom a stopping rule ended titration."""
        return min((firing.last_position for firing in self.list_standing("end_titration")), default=None)

    def is_planned(self, patient: Patient) -> bool:
        """Say whether a start that has come is still only a plan: it is due today, or came during a withdrawal."""
        name, start = patient.patient_id, patient.started_at
        return start is not None and start in (self.starts_due.get(name), self.starts_passed.get(name))

    def findings(self) -> dict[int, Closure]:
        """Return the closures that the present data support, whatever was settled before."""
        added = (each.findings for each in (self.backfill, self.expansion) if each)
        return reduce(or_, added, self.look.closures)

    def in_force(self) -> dict[int, Closure]:
        """Return the lasting closures, and those of the last look that hold only until the next."""
        passing = {arm: closure for arm, closure in self.look.closures.items() if arm not in self.reopened}
        return passing | self.closures

    def closed_mask(self, arms: Sequence[int], *causes: Cause) -> Bools:
        """Mark the arms that have a lasting closure for one of the causes."""
        return np.array([arm in self.closures and self.closures[arm].cause in causes for arm in arms])

    def barred_mask(self, ladder: DoseOrder) -> Bools:
        """Mark, in the ladder's order, each barrier and the arms that it puts out of escalation's reach."""
        return ladder.and_above(np.array([arm in self.barriers for arm in ladder.arms]))

    def reopened_mask(self, arms: Sequence[int]) -> Bools:
        return np.array([arm in self.reopened for arm in arms])

    def with_expansion(self, expansion: Expansion) -> "StoredState":
        return replace(self, procedure_state=replace(self.procedure_state, expansion=expansion))

    def with_closures(self, new: dict[int, Closure]) -> "StoredState":
        """Add closures that no look made, and which therefore outlast the lifting of an ending."""
        kept = {arm: closure for arm, closure in new.items() if closure.outranks(self.closures.get(arm))}
        last_closed = [arm for arm in self.last_closed if arm not in new]
        return replace(self, closures=self.closures | kept, last_closed=last_closed)

    def without_ending(self) -> "StoredState":
        closures = {arm: closure for arm, closure in self.closures.items() if arm not in self.last_closed}
        look = self.look.model_copy(update={"ending": None})
        return replace(self, look=look, ending=None, closures=closures, last_closed=[])


@cache
def _adapter() -> TypeAdapter[StoredState]:
    """It is built on first use, since a calculator stores nothing."""
    return TypeAdapter(StoredState)
