"""What each way of judging responses provides. Arrays may have a row for each of many trials."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from decision_engines.designs.maxed.design import MaxEDDesign
from decision_engines.engine.checks import Check
from decision_engines.numerics.arrays import Bools, Floats, Ints
from decision_engines.trial.decision import Estimates, Reason

Evidence = dict[str, Floats]


@dataclass(frozen=True)
class Standing:
    """Each dose's responses, and what has been settled about it."""

    known: Ints
    responses: Ints
    first_stage_known: Ints
    first_stage_responses: Ints
    futile: Bools
    finished: Bools
    """Found promising on its own, so it needs no more patients."""
    reopened: Bools
    unusable: Bools
    """Closed for toxicity, or by a statistician."""

    @property
    def left_out(self) -> Bools:
        """Closed before it had a response outcome, so nothing is concluded of it."""
        return np.asarray((self.known == 0) & (self.unusable | self.futile))

    @property
    def unheard(self) -> Bools:
        """Open, and with no response outcome yet. Every conclusion waits for one."""
        return np.asarray((self.known == 0) & ~self.left_out)

    def after(self, verdict: "Verdict") -> "Standing":
        """With the verdict's findings settled, for doses that had none."""
        unsettled = ~(self.futile | self.finished | self.reopened)
        futile, finished = self.futile | (verdict.futile & unsettled), self.finished | (verdict.finished & unsettled)
        return replace(self, futile=futile, finished=finished)


@dataclass(frozen=True)
class Verdict:
    hypothesis: Ints
    """The one concluded, or NONE."""
    futile: Bools
    finished: Bools
    """These two are as these data alone have them. `Standing` has what is settled."""


@dataclass(frozen=True)
class Account:
    """One trial's evidence in words and figures."""

    estimates: Estimates = field(default_factory=dict)
    arm_estimates: dict[str, Floats] = field(default_factory=dict)
    reasons: list[Reason] = field(default_factory=list)
    arm_reasons: dict[int, Reason] = field(default_factory=dict)
    """For each arm that is futile or finished."""
    checks: list[Check] = field(default_factory=list)
    warnings: list[Reason] = field(default_factory=list)


class Method(ABC):
    def __init__(self, design: MaxEDDesign, *, rough: bool = False) -> None:
        """A rough method, for simulation, has only as many grid cells as its priors and sample size call for."""
        self.design = design
        self.doses = design.dose_count
        narrowest = min(design.meaningful_difference, design.target_response - design.null_response)
        needed = round(max(10 / narrowest, 10 * design.max_patients**0.5, 100))
        self.size = min(needed, 1000) if rough else min(max(needed, 600), 1000)
        """How many values `evidence` works on for each data set."""

    @abstractmethod
    def evidence(self, responses: Ints, known: Ints) -> Evidence:
        """The posterior quantities, which depend on the counts alone."""

    @abstractmethod
    def judge(self, evidence: Evidence, standing: Standing, due: Bools, final: Bools) -> Verdict: ...

    @abstractmethod
    def account(self, evidence: Evidence, standing: Standing, verdict: Verdict, due: bool, final: bool) -> Account: ...

    def is_due(self, standing: Standing, off_schedule: Bools) -> Bools:
        """Whether responses are judged now: from min_patients on, at every look_every-th, and at the end."""
        is_time = self._on_schedule(standing.known.sum(axis=-1), self.design.min_patients or 0, off_schedule)
        return np.asarray(is_time & ~standing.unheard.any(axis=-1))

    def cap(self, standing: Standing) -> Ints:
        """The most patients that each dose may have until more responses are in."""
        return np.full_like(standing.known, self.design.arm_cap)

    def _on_schedule(self, known: Ints, first: int, off_schedule: Bools) -> Bools:
        return np.asarray((known >= first) & (((known - first) % self.design.look_every == 0) | off_schedule))
