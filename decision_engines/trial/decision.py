"""The decision: what a trial should do next, and why."""

from collections.abc import Iterable
from datetime import datetime
from typing import Annotated, Any, Literal, cast, get_args

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, JsonValue, model_validator

from decision_engines.numerics.arrays import Bools, Ints
from decision_engines.trial.balance import is_absent

Status = Literal["enrolling", "waiting", "suspended", "stopped", "completed"]
Cause = Literal["toxicity", "futility", "full", "override"]
ConclusionCode = Literal[
    "dose_selected",
    "too_toxic",
    "no_effective_dose",
    "no_acceptable_dose",
    "inconclusive",
    "ended_by_override",
]
CONCLUSION_CODES: tuple[ConclusionCode, ...] = get_args(ConclusionCode)
Estimates = dict[str, JsonValue]


def first_that_holds(*, otherwise: ConclusionCode, **conditions: Bools | np.bool_) -> Ints:
    """For each trial, the index in CONCLUSION_CODES of the first named code whose condition holds."""
    index = {str(code): number for number, code in enumerate(CONCLUSION_CODES)}
    return np.select(list(conditions.values()), [index[code] for code in conditions], index[otherwise])


class Result(BaseModel):
    """An immutable output. A NaN in one is a fault, and is raised rather than returned."""

    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        json_schema_serialization_defaults_required=True,
    )


class Dose(Result):
    arm: int
    amount: float | None
    """It is null where no one amount stands for the dose. Read `label` then."""
    unit: str | None
    label: str
    second_amount: float | None = Field(default=None, exclude_if=is_absent)
    """Of the second drug, in a design that models the amounts of two."""
    second_unit: str | None = Field(default=None, exclude_if=is_absent)

    @property
    def _given(self) -> tuple[object, ...]:
        return self.arm, self.amount, self.unit, self.second_amount, self.second_unit

    def __eq__(self, other: object) -> bool:
        """The label is wording, and a stored decision keeps that of the release which made it."""
        return isinstance(other, Dose) and self._given == other._given

    def __hash__(self) -> int:
        return hash(self._given)


class Reason(Result):
    """One rule's finding, in a clinician's words. Warnings have the same form."""

    code: str
    arm: int | None = None
    value: float | None = None
    cutoff: float | None = None
    message: str
    severity: Literal["note", "caution"] | None = None
    """Of a warning. A person should look at a caution before the next patient is dosed. Some hold the dose."""


def caution(
    code: str, message: str, arm: int | None = None, value: float | None = None, cutoff: float | None = None
) -> Reason:
    return Reason(code=code, arm=arm, value=value, cutoff=cutoff, message=message, severity="caution")


def graded(warnings: Iterable[Reason]) -> list[Reason]:
    """Whatever is not a caution is a note."""
    return [warning if warning.severity else warning.model_copy(update={"severity": "note"}) for warning in warnings]


def unseen(cautions: Iterable[Reason], seen: Iterable[Reason]) -> list[Reason]:
    """Those that are new, or that now count more. A chance that drifts makes none new."""
    counts = {(warning.code, warning.arm): warning.value or 0 for warning in seen}
    return [
        warning
        for warning in cautions
        if (warning.code, warning.arm) not in counts
        or (warning.cutoff is None and (warning.value or 0) > counts[warning.code, warning.arm])
    ]


Warnings = Annotated[list[Reason], AfterValidator(graded)]


class Conclusion(Result):
    """How the trial ended. A design may add fields, such as `hypothesis` or `med_arm`."""

    model_config = ConfigDict(extra="allow")

    code: ConclusionCode
    selected_arm: int | None = None
    message: str


class ArmSummary(Result):
    arm: int
    level: int
    """Its place from the lowest dose, which is 1. Placebo is 0. On a grid, a later dose need not be higher."""
    label: str
    patients: int
    """Evaluable patients, pending ones included."""
    pending: int
    undosed: int = 0
    """Those of them who have been assigned this arm, and have no start or outcome."""
    toxicities: int
    closed_for: Cause | None
    held: bool = False
    """A caution has taken this arm out of the draw, until it is approved or closed."""
    randomization_probability: float | None
    """Null for an open arm under balanced randomization, where the chances differ from patient to patient."""
    stage: str | None = None
    """Set in designs that move a dose through stages."""
    estimates: Estimates
    """As of the last look."""
    prior_only: list[str] = []
    """The estimates that have only an uninformative prior behind them. Leave them out of a table or plot."""

    @model_validator(mode="before")
    @classmethod
    def _level_is_the_arm_unless_given(cls, given: Any) -> Any:
        """As in decisions that were stored before a dose could be added in between."""
        return {"level": given.get("arm")} | given if isinstance(given, dict) else given

    def shown(self, name: str) -> JsonValue:
        """An estimate for a table or plot, or None."""
        return None if name in self.prior_only else self.estimates.get(name)

    def figure(self, name: str) -> float:
        return cast(float, self.estimates[name])


class Proposal(Result):
    """What the design would give, were enrollment not held or suspended."""

    next_dose: Dose | None
    slots: int


class RuleStanding(Result):
    """One of the protocol's stopping rules, in the dose, cohort or term that is nearest its limit."""

    name: str
    count: int | float | None
    """The patients who count. For a rule on a measure it is the statistic, or null while nobody has a value."""
    limit: int | float
    fired: bool
    """What it did still stands."""
    arm: int | None = None
    cohort: int | None = None
    term: str | None = None


HeldFor = Literal["review", "sentinel"]


class Decision(Result):
    status: Status
    summary: str
    next_dose: Dose | None = None
    """Null where the next patient is randomized, or none may enroll.

    With several tracks it is escalation's dose, even while `next_track` is the randomized one.
    """
    slots: int = 0
    """How many patients with no reservation may enroll now. With several tracks, this counts `next_track` alone."""
    reserved: int = 0
    """How many patients have a reservation. They enroll first."""
    held_for: HeldFor | None = None
    """What holds up enrollment."""
    held_by: list[str] = []
    """The codes of the cautions that hold a dose, or keep an arm out of the draw, until an approval."""
    opens_at: datetime | None = None
    """When the wait ends by the clock, if that is known."""
    proposal: Proposal | None = None
    next_track: str | None = None
    waiting_for: list[str] = []
    """The patients whose outcomes hold up enrollment."""
    do_not_dose: list[str] = []
    """The patients who have an arm and have not been dosed, and must not be."""
    flagged_by_arm: list[str] = []
    """Those of them whose flag would show their arm. A blinded reader is not told of them, but the pharmacy is."""
    arms: list[ArmSummary] = []
    estimates: Estimates = {}
    conclusion: Conclusion | None = None
    reasons: list[Reason] = []
    warnings: Warnings = []
    stopping_rules: list[RuleStanding] = []
    placebo_in_cohorts: Literal["counted", "left_out"] | None = Field(default=None, exclude_if=is_absent)
    """Set if cohorts have placebo: whether the rule that picks the dose counts it. `next_dose` is then the cohort's."""

    @property
    def cautions(self) -> list[Reason]:
        return [warning for warning in self.warnings if warning.severity == "caution"]
