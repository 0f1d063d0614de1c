"""An ascending-dose study under the engine contract. A patient on placebo is in its data at their cohort's dose."""

from collections.abc import Collection
from typing import ClassVar

import numpy as np

from decision_engines.designs.ascending_dose.design import AscendingDoseDesign
from decision_engines.designs.ascending_dose.rules import AscendingRules
from decision_engines.engine.access import Access
from decision_engines.engine.contract import AnalysisSet
from decision_engines.engine.escalation import CohortEngine
from decision_engines.engine.safety import USUAL_TOXICITY_LIMIT, SafetyFacts
from decision_engines.engine.standard.placement import VaryingCohorts
from decision_engines.numerics import beta
from decision_engines.numerics.arrays import NONE, rounded
from decision_engines.trial import wording
from decision_engines.trial.closures import Closure, list_closed_for
from decision_engines.trial.decision import Conclusion, Estimates, Reason
from decision_engines.trial.fields import MAX_PATIENTS
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Ending, Look, StoredState


class OneCohortADose(VaryingCohorts):
    def __init__(self, design: AscendingDoseDesign) -> None:
        sizes = [design.count_active(arm) for arm in design.arms]
        super().__init__(design, max(sizes), sum(sizes))
        self.design = design

    def new_cohort_size(self, data: Roster, arm: int) -> int:
        return self.design.count_active(arm)

    def places_left(self, roster: Roster) -> int:
        """A dose that is repeated takes no places from the others."""
        return MAX_PATIENTS - len(roster)


class AscendingEngine(CohortEngine[AscendingDoseDesign]):
    def __init__(self, design: AscendingDoseDesign) -> None:
        super().__init__(design, OneCohortADose(design))
        self.rules = AscendingRules(design)

    def count_most(self, data: Roster, arm: int) -> int:
        """Count the DLTs of the dose's worst cohort. One after a dosing error is added, and an expansion's are not."""
        cohorts = data.cohort[(data.arm == arm) & (data.toxicity == 1) & ~data.is_from_expansion]
        return int(np.unique(cohorts[cohorts > 0], return_counts=True)[1].max(initial=0) + (cohorts == 0).sum())

    def too_toxic(self, data: Roster) -> dict[int, Closure]:
        design, arms = self.design, self.design.ladder.arms
        most = [self.count_most(data, arm) for arm in arms]
        toxic = np.flatnonzero(self.rules.toxic(np.array([most]))[0]).tolist()
        if not toxic:
            return {}
        lowest, count = arms[toxic[0]], most[toxic[0]]
        message, limit = self._describe(lowest, count), design.find_limit(lowest)
        reasons = {lowest: Reason(code="toxicity_too_high", arm=lowest, value=count, cutoff=limit, message=message)}
        for arm in (arms[column] for column in toxic[1:]):
            message = f"{design.name(arm)} closes, as it is above {design.name(lowest)}."
            reasons[arm] = Reason(code="above_toxic_dose", arm=arm, message=message)
        return {arm: Closure(cause="toxicity", reason=reason) for arm, reason in reasons.items()}

    def _describe(self, arm: int, count: int) -> str:
        return (
            f"In a cohort at {self.design.name(arm)}, {wording.patients(count)} had a DLT, counting any on placebo. "
            f"The dose closes at {self.design.find_limit(arm)}."
        )

    def look(self, analysis_set: AnalysisSet, stored: StoredState) -> Look:
        design, data, arms = self.design, analysis_set.data, self.design.ladder.arms
        closures, known = self.too_toxic(data), data[data.has_toxicity_outcome].on_drug()
        is_open = Access.of(design, stored).open_doses(np.isin(arms, list(closures)))
        (choice,), (top,) = self.rules.judge(np.isin(arms, known.on_plan().arm)[None], is_open[None])
        next_arm, cleared = (None if column == NONE else arms[column] for column in (choice, top))
        ending, reasons = None, []
        if next_arm is None or analysis_set.final:
            ending = self._end(cleared, {*closures, *list_closed_for(stored.closures, "toxicity")})
        elif cleared is None:
            message = f"No dose has been cleared yet, so the next cohort has {design.name(next_arm)}."
            reasons = [Reason(code="starting_dose", arm=next_arm, message=message)]
        else:
            counted = self._describe(cleared, self.count_most(data, cleared))
            message = f"{counted} The next dose to have its cohort is {design.name(next_arm)}."
            reasons = [Reason(code="escalate", arm=cleared, message=message)]
        return Look(
            patients=len(data),
            arm_estimates={arm: _estimate(known, arm) for arm in arms},
            closures=closures,
            ending=ending,
            next_arm=None if ending else next_arm,
            reasons=reasons,
        )

    def _end(self, selected: int | None, toxic: Collection[int]) -> Ending:
        if selected is not None:
            message = f"The trial is complete. The highest dose that it cleared is {self.design.name(selected)}."
            conclusion = Conclusion(code="dose_selected", selected_arm=selected, message=message)
        elif self.design.ladder.arms[0] in toxic:
            conclusion = Conclusion(code="too_toxic", message="The trial stops: the lowest dose is too toxic.")
        else:
            conclusion = Conclusion(code="no_acceptable_dose", message="The trial ends with no open dose cleared.")
        reasons = [Reason(code=conclusion.code, arm=selected, message=conclusion.message)]
        return Ending(conclusion=conclusion, early=selected is None, reasons=reasons)


def _estimate(known: Roster, arm: int) -> Estimates:
    outcomes = known.toxicity[known.arm == arm]
    if not len(outcomes):
        return {"toxicity_mean": None, "toxicity_interval": None}
    interval = beta.interval(np.array(1 + outcomes.sum()), np.array(1 + (1 - outcomes).sum()))
    return {"toxicity_mean": rounded(outcomes.mean()), "toxicity_interval": rounded(interval)}


class AscendingSafety(SafetyFacts[AscendingEngine]):
    toxicity_may_raise_dose: ClassVar[bool] = False

    def closes(self, known: Roster) -> Collection[int]:
        return self.engine.too_toxic(known)

    def goes_down(self, known: Roster, arm: int) -> bool:
        return self.engine.count_most(known, arm) >= self.engine.design.find_limit(arm)

    def toxicity_limit(self, look: Look) -> float:
        return USUAL_TOXICITY_LIMIT
