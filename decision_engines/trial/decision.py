"""The decision: what a trial should do next, and why."""

from typing import Literal, cast, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, JsonValue

from decision_engines.numerics.arrays import Bools, Ints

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
    amount: float
    unit: str | None
    label: str


class Reason(Result):
    """One rule's finding, in a clinician's words. Warnings have the same form."""

    code: str
    arm: int | None = None
    value: float | None = None
    cutoff: float | None = None
    message: str


class Conclusion(Result):
    """How the trial ended. A design may add fields, such as `hypothesis` or `med_arm`."""

    model_config = ConfigDict(extra="allow")

    code: ConclusionCode
    selected_arm: int | None = None
    message: str


class ArmSummary(Result):
    arm: int
    label: str
    patients: int
    """Evaluable patients, pending ones included."""
    pending: int
    toxicities: int
    closed_for: Cause | None
    randomization_probability: float | None
    stage: str | None = None
    """Set in designs that move a dose through stages."""
    estimates: Estimates
    """As of the last look."""

    def figure(self, name: str) -> float:
        return cast(float, self.estimates[name])


class Decision(Result):
    status: Status
    summary: str
    next_dose: Dose | None = None
    """Null where the next patient is randomized, or none may enroll.

    With several tracks it is escalation's dose, even while `next_track` is the randomized one.
    """
    slots: int = 0
    """How many patients may enroll now. With several tracks, this counts `next_track` alone."""
    next_track: str | None = None
    waiting_for: list[str] = []
    """The patients whose outcomes hold up enrollment."""
    arms: list[ArmSummary] = []
    estimates: Estimates = {}
    conclusion: Conclusion | None = None
    reasons: list[Reason] = []
    warnings: list[Reason] = []
