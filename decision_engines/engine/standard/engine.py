"""A standard design under the engine contract, from its rules and their explainer."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from decision_engines.engine.access import Access
from decision_engines.engine.cohorts import Cohort, OneTrack, first_since
from decision_engines.engine.contract import AnalysisSet
from decision_engines.engine.escalation import CohortEngine
from decision_engines.engine.standard import titrated
from decision_engines.engine.standard.design import StandardDesign
from decision_engines.engine.standard.explainer import Explainer
from decision_engines.engine.standard.responses import Responses
from decision_engines.engine.standard.rules import Tally, Verdict, step
from decision_engines.numerics.arrays import NONE
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import Reason
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Ending, Look, StoredState


@dataclass(frozen=True)
class _Filling(AnalysisSet):
    """The earlier cohorts, with the column of the dose at which the next has begun."""

    dose: int = field(kw_only=True)

    def fingerprint(self) -> str:
        return f"{super().fingerprint()}-filling{self.dose}"


class StandardEngine(CohortEngine[StandardDesign]):
    def __init__(self, explainer: Explainer[Any], placer: OneTrack | None = None) -> None:
        self.explainer, self.rules = explainer, explainer.rules
        super().__init__(
            explainer.design, placer or OneTrack(explainer.design, self.rules.cohort_size, self.rules.max_patients)
        )

    @property
    def waits_for_outcomes(self) -> bool:
        return self.design.longest_window_days is None

    def too_toxic(self, data: Roster) -> dict[int, Closure]:
        tally = self.tally(data)
        return self.explainer.closures(tally, self.rules.toxic(tally)[0])

    def may_end(self, ending: Ending, analysis_set: AnalysisSet, roster: Roster) -> bool:
        waits = not self.rules.stops_with_outcomes_pending and analysis_set.data.pending.any()
        return super().may_end(ending, analysis_set, roster) and not waits

    def analysis_set_before(self, data: Roster, begun: Cohort, stored: StoredState) -> AnalysisSet:
        analysis_set, chosen = super().analysis_set_before(data, begun, stored), stored.set_dose
        # A dose that a person set stands or lapses against what the design itself would give.
        if not self.rules.finishes_cohorts or (chosen and first_since(chosen.cohort, data) == begun.number):
            return analysis_set
        return _Filling(analysis_set.data, dose=self.design.column_of(begun.arm))

    def look(self, analysis_set: AnalysisSet, stored: StoredState) -> Look:
        last, access = self.placer.last(analysis_set.data, stored), Access.of(self.design, stored)
        tally = self.tally(
            analysis_set.data, last.room if last and not last.size_is_fact else 0, final=analysis_set.final
        )
        if last and isinstance(analysis_set, _Filling):
            verdict = titrated.judge(self.rules, tally, access, np.array([analysis_set.dose]))
        else:
            verdict = titrated.judge(self.rules, tally, access) if last else self._opening(tally, access)
        explainer, arms = self.explainer, self.design.ladder.arms
        figures = explainer.figures_within(tally, access.open_doses(verdict.toxic[0]), access)
        next_arm = None if verdict.choice[0] == NONE else arms[verdict.choice[0]]
        is_titrating = last and not verdict.ends[0] and titrated.applies(self.rules, tally)[0]
        # The design then chooses no dose, so it warns only of its estimates.
        own = replace(verdict, aim=verdict.origin, choice=np.array([NONE])) if is_titrating else verdict
        warnings = explainer.warnings(tally, own, figures) if last else []
        reasons, ending = [], None
        if is_titrating:
            reasons = titrated.explain(self.design, self.rules, tally, verdict)
        elif last and (verdict.selected[0] != NONE or not verdict.ends[0]):
            reasons = explainer.why(tally, verdict, figures)
        elif next_arm is not None:
            message = f"No outcome has been analysed yet, so the trial starts at {self.design.name(next_arm)}."
            reasons = [Reason(code="starting_dose", arm=next_arm, message=message)]
        if next_arm and (planned := self._find_plan_beside(next_arm, analysis_set, stored, tally, verdict)):
            message = (
                f"Only a dosing error would move this cohort to {self.design.name(next_arm)}, which need not be "
                f"lower than its plan. It keeps {self.design.name(planned)}."
            )
            next_arm, reasons = planned, [*reasons, Reason(code="finishing_cohort", arm=planned, message=message)]
        if verdict.ends[0]:
            is_toxic = (verdict.toxic[0] & ~stored.reopened_mask(arms)) | stored.closed_mask(arms, "toxicity")
            lowest_is_toxic = is_toxic[:1]
            ending, reasons = explainer.ending(tally, verdict, lowest_is_toxic, reasons, warnings), []
        return Look(
            patients=len(analysis_set.data),
            arm_estimates=dict(zip(arms, figures.by_dose, strict=True)),
            estimates=figures.overall,
            closures=explainer.findings(tally, verdict),
            ending=ending,
            next_arm=next_arm,
            reasons=reasons,
            warnings=warnings,
        )

    def _find_plan_beside(
        self, arm: int, analysis_set: AnalysisSet, stored: StoredState, tally: Tally, verdict: Verdict
    ) -> int | None:
        """Return the coming cohort's dose but for its own dosing errors, if that cannot be compared with this arm.

        An error may lower the dose. It may turn the trial aside only by showing that the plan is too toxic.
        """
        order, data = self.design.ladder, analysis_set.data
        errors = data.cohort_left > data.cohort.max(initial=0)
        beside = {*order.maybe_above(arm)} - {*order.above(arm)} if errors.any() else ()
        planned = self.look(replace(analysis_set, data=data[~errors]), stored).next_arm if beside else None
        if planned is None or planned not in beside:
            return None
        is_open = Access.of(self.design, stored).open_doses(verdict.toxic[0])
        return planned if (is_open & ~self.rules.too_high(tally)[0])[self.design.column_of(planned)] else None

    def tally(self, data: Roster, room: int = 0, *, final: bool = False) -> Tally:
        if self.rules.is_steered_by_response:
            data = data[~data.efficacy_is_waived]
        events = data.efficacy if self.rules.is_steered_by_response else data.toxicity
        columns = (self.placer.ladder.levels[data.arm] - 1, events, data.follow_up, data.cohort)
        dose, toxicity, follow_up, cohort = (column[None] for column in columns)
        doses, has_left = len(self.design.arms), data.has_left[None]
        tally = Tally.of(doses, dose, toxicity, follow_up, cohort, np.array([room]), np.array([final]), has_left)
        tally = replace(tally, cohorts=len(set(data.cohort.tolist()) - {0}))
        if data.ends_titration.any():
            tally = replace(tally, ending_titration=np.bincount(dose[0, data.ends_titration], minlength=doses)[None])
        if data.is_off_plan.any():
            counted = (data.is_off_plan, data.is_from_expansion & (data.toxicity == 1))
            off_plan, toxicities = (np.bincount(dose[0, which], minlength=doses)[None] for which in counted)
            tally = replace(tally, off_plan=off_plan, expansion_toxicities=toxicities)
        if not self.rules.uses_efficacy:
            return tally
        of_efficacy = (data.efficacy, data.efficacy_follow_up, data.pending, data.efficacy_is_waived)
        return replace(tally, responses=Responses.of(doses, dose, toxicity, *(column[None] for column in of_efficacy)))

    def _opening(self, tally: Tally, access: Access) -> Verdict:
        """No cohort has been analysed. A patient who had the wrong dose can still have closed one."""
        start = np.array([self.rules.start])
        toxic = self.rules.toxic(tally) if tally.toxicities.any() else np.zeros_like(tally.patients, dtype=bool)
        is_fallback = self.design.ladder.at_or_above[:, self.rules.start]
        choice = step(start, start, access.open_doses(toxic) & np.logical_not(access.futile) & is_fallback)
        return Verdict(toxic, start, start, choice, choice == NONE, np.array([NONE]))
