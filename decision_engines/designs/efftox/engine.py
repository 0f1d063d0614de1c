"""EffTox under the engine contract."""

from dataclasses import replace

import numpy as np

from decision_engines.designs.efftox import rules
from decision_engines.designs.efftox.design import EffToxDesign
from decision_engines.designs.efftox.explain import Explanation, toxicity_closures
from decision_engines.designs.efftox.live import DESIRABILITY_PER_ERROR, ERROR, ERROR_NEAR_A_CUTOFF, LivePosteriors
from decision_engines.designs.efftox.posterior import DetailedPosterior
from decision_engines.engine.access import Access
from decision_engines.engine.cohorts import OneTrack
from decision_engines.engine.contract import AnalysisSet
from decision_engines.engine.escalation import CohortEngine
from decision_engines.numerics.arrays import NONE, Bools, rounded
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import Conclusion, Estimates, Reason
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Ending, Look, StoredState


class EffToxEngine(CohortEngine[EffToxDesign]):
    def __init__(self, design: EffToxDesign, posteriors: LivePosteriors | None = None) -> None:
        super().__init__(design, OneTrack(design, design.cohort_size, design.max_patients))
        self.posteriors = posteriors or LivePosteriors(design)

    @property
    def waits_for_outcomes(self) -> bool:
        return self.design.pending == "wait"

    def too_toxic(self, data: Roster) -> dict[int, Closure]:
        return toxicity_closures(self.design, self.posteriors.of(data).prob_toxicity_acceptable, self._tried(data))

    def look(self, analysis_set: AnalysisSet, stored: StoredState) -> Look:
        design, data = self.design, analysis_set.data
        tried = self._tried(data)
        posterior = self.posteriors.of(data)
        estimates: Estimates = {
            "prior_ess": design.prior_report.ess.model_dump(),
            "contour_exponent": rounded(design.contour.exponent),
        }
        if not self._tried(data.on_plan()).any():
            return self._opening_look(posterior, estimates, stored, data)

        situation = self._situation(analysis_set, stored)
        closures = toxicity_closures(design, posterior.prob_toxicity_acceptable, tried)
        if data.is_off_plan.any():  # a dose that was given in error is no step up, but it can close those above it
            is_closed = ~situation.access.open_doses(np.isin(design.ladder.arms, list(closures)))
            situation = replace(situation, access=replace(situation.access, closed=is_closed))
        verdict = rules.judge(design, posterior, situation)
        explanation = Explanation(design, posterior, situation, verdict)
        error = max(ERROR_NEAR_A_CUTOFF, posterior.error if posterior.error > ERROR else 0)
        warnings = explanation.warnings() + explanation.close_calls(error, DESIRABILITY_PER_ERROR * error)
        if posterior.error > ERROR:
            message = f"With these data and this prior, the estimates may be off by about {posterior.error:.3f}."
            warnings.append(Reason(code="low_precision", value=rounded(error), cutoff=ERROR, message=message))
        return Look(
            patients=len(data),
            arm_estimates=self._arm_estimates(posterior, verdict.acceptable),
            estimates=estimates,
            closures=closures,
            ending=explanation.ending(warnings),
            next_arm=None if explanation.choice == NONE else explanation.arm(explanation.choice),
            reasons=explanation.reasons(),
            warnings=warnings,
        )

    def _opening_look(
        self, posterior: DetailedPosterior, estimates: Estimates, stored: StoredState, data: Roster
    ) -> Look:
        """Before any toxicity outcome, the protocol sets the dose, not the model."""
        design = self.design
        closures, arms = self.too_toxic(data) if (data.toxicity == 1).any() else {}, design.ladder.arms
        closed = ~Access.of(design, stored).open_doses(np.isin(arms, list(closures)))
        up_to_start = range(design.ladder.level(design.start_arm))
        arm = next((arms[dose] for dose in reversed(up_to_start) if not closed[dose]), None)
        ending = None
        if arm is None:
            message = "Stop the trial: the starting dose, and any below it, are closed."
            reason = Reason(code="no_acceptable_dose", message=message)
            conclusion = Conclusion(code="no_acceptable_dose", message=message)
            ending = Ending(conclusion=conclusion, early=True, reasons=[reason])
        else:
            message = f"No toxicity outcome has been analysed yet, so the trial starts at {design.name(arm)}."
            reason = Reason(code="starting_dose", arm=arm, message=message)
        return Look(
            patients=len(data),
            closures=closures,
            arm_estimates=self._arm_estimates(posterior, np.array(arms) == arm),
            estimates=estimates,
            ending=ending,
            next_arm=arm,
            reasons=[reason],
        )

    def _tried(self, data: Roster) -> Bools:
        # A dose whose toxicity outcomes are all pending has not been cleared, so it is no step to the next.
        return (
            np.bincount(
                self.placer.ladder.levels[data.arm[data.has_toxicity_outcome]] - 1, minlength=len(self.design.arms)
            )
            > 0
        )

    def _situation(self, analysis_set: AnalysisSet, stored: StoredState) -> rules.Situation:
        cohorts = np.where(np.isnan(analysis_set.data.toxicity), -1, analysis_set.data.cohort)
        last = analysis_set.data[cohorts == cohorts.max()]
        return rules.Situation(
            tried=self._tried(analysis_set.data.on_plan()),
            current=np.array(self.placer.ladder.levels[last.arm].min() - 1),
            last_cohort_toxic=rules.is_toxic_cohort(self.design, last.toxicity.mean()),
            final=analysis_set.final,
            access=Access.of(self.design, stored),
        )

    def _arm_estimates(self, posterior: DetailedPosterior, acceptable: Bools) -> dict[int, Estimates]:
        columns = {name: rounded(values) for name, values in vars(posterior).items() if name != "error"}
        columns["desirability"] = rounded(
            self.design.contour.desirability(posterior.efficacy_mean, posterior.toxicity_mean)
        )
        columns["acceptable"] = acceptable.tolist()
        return {
            arm: {name: values[dose] for name, values in columns.items()}
            for dose, arm in enumerate(self.design.ladder.arms)
        }
