"""EffTox under the engine contract."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Self

import numpy as np

from decision_engines.designs.efftox import example, plots, prior, rules, simulation
from decision_engines.designs.efftox.design import EffToxDesign, PriorRequest
from decision_engines.designs.efftox.explain import Explanation, toxicity_closures
from decision_engines.designs.efftox.foresight import Foresight
from decision_engines.designs.efftox.posterior import DetailedPosterior, Model, counts_of
from decision_engines.engine.contract import About, Basis, Tool
from decision_engines.engine.escalation import CohortEngine
from decision_engines.engine.plots import Plot
from decision_engines.engine.population import Endings, Population
from decision_engines.numerics.arrays import NONE, Bools, Ints, rounded
from decision_engines.trial.decision import Conclusion, Decision, Estimates, Reason
from decision_engines.trial.patients import Roster
from decision_engines.trial.settled import Closure, Ending, Look, Settled

_DRAWS = (2**15, 2**16, 2**17, 2**19)
ERROR, ERROR_NEAR_A_CUTOFF = 0.003, 0.001
_DESIRABILITY_PER_ERROR = 2  # how far an error in the means can move the gap between two doses
_FLAT_CONTOUR = 0.8  # the paper rejects a steepness of 0.6 and accepts 1.3


class EffToxEngine(CohortEngine[EffToxDesign]):
    batch_size = 1000
    about = About(
        title="EffTox: efficacy-toxicity trade-off",
        citation="Thall PF, Herrick RC, Nguyen HQ, Venier JJ, Norris JC. Effective sample size for computing "
        "prior hyperparameters in Bayesian phase I-II dose-finding. Clinical Trials 2014. "
        "doi:10.1177/1740774514547397",
        document=EffToxDesign,
        example=example.PROSTATE,
        example_history="1NNN 2ENN",
        columns={
            "efficacy_mean": "Efficacy",
            "toxicity_mean": "Toxicity",
            "prob_efficacy_acceptable": "P(effective)",
            "prob_toxicity_acceptable": "P(safe)",
            "desirability": "Desirability",
        },
        example_scenario={
            "name": "Table 1, scenario 1",
            "toxicity": [0.05, 0.1, 0.15, 0.2, 0.4],
            "efficacy": [0.2, 0.4, 0.6, 0.8, 0.9],
        },
        tools={
            "prior": Tool(
                summary="Solve an EffTox prior from elicited means",
                request=PriorRequest,
                reply=prior.PriorReport,
                run=PriorRequest.solve,
                example={"doses": example.PROSTATE["doses"], "elicited": example.ELICITED},
            )
        },
    )

    def __init__(self, design: EffToxDesign) -> None:
        super().__init__(design)
        self.model = Model(design)
        self._prior = prior.report(design.doses, design.solved_prior, design.toxicity_slope)
        self._foresight: Foresight | None = None
        self._cached = lru_cache(maxsize=256)(
            lambda counts: self.posterior(np.frombuffer(counts, dtype=np.int64).reshape(-1, 3, 3))
        )

    @property
    def cohort_size(self) -> int:
        return self.design.cohort_size

    @property
    def max_patients(self) -> int:
        return self.design.max_patients

    @property
    def waits_for_outcomes(self) -> bool:
        return self.design.pending == "wait"

    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        return {"toxicity": {"Limit": self.design.max_toxicity}, "efficacy": {"Minimum": self.design.min_efficacy}}

    def plots(self, decisions: Sequence[Decision]) -> list[Plot]:
        return [plots.contours(self.design, decisions[-1])]

    def simulate(self, population: Population) -> Endings:
        is_vague = min(self._prior.ess.efficacy, self._prior.ess.toxicity) < prior.USUAL_ESS[0]
        return simulation.simulate(self.design, self.model, population, prior_is_vague=is_vague)

    def advice(self) -> list[Reason]:
        steepness = self.design.contour.steepness
        if steepness >= _FLAT_CONTOUR:
            return self._prior.warnings
        message = (
            f"The contour accepts only {steepness:.2f} points of toxicity for each point of efficacy gained, "
            "so the trial may stick at a low dose. Check the design by simulation."
        )
        flat = Reason(code="contour_too_flat", value=rounded(steepness), cutoff=_FLAT_CONTOUR, message=message)
        return [*self._prior.warnings, flat]

    def amendment_warnings(self, earlier: EffToxDesign) -> list[Reason]:
        if earlier.doses == self.design.doses or earlier.prior != self.design.prior:
            return []
        message = (
            "The doses changed and the prior did not. The prior is stated against the centre of the dose range, "
            "so it now means something else at every dose. Consider eliciting it again."
        )
        return [Reason(code="prior_shifted", message=message)]

    def hurried(self, coming: Roster) -> Self:
        engine = super().hurried(coming)
        engine._foresight = Foresight(self.design, self.model, coming)
        return engine

    def too_toxic(self, data: Roster) -> dict[int, Closure]:
        chances = self._foresight.toxicity(data) if self._foresight else None
        if chances is None:
            chances = self._posterior(data).prob_toxicity_acceptable
        return toxicity_closures(self.design, chances, self._tried(data))

    def look(self, basis: Basis, settled: Settled) -> Look:
        design, data = self.design, basis.data
        tried = self._tried(data)
        if self._foresight and tried.any() and not basis.final:
            sure = self._foresight.choice(data, self._situation(basis, tried, settled))
            if sure is not None:
                dose, chances = sure
                return Look(patients=len(data), closures=toxicity_closures(design, chances, tried), next_arm=dose + 1)

        posterior = self._posterior(data)
        estimates: Estimates = {
            "prior_ess": self._prior.ess.model_dump(),
            "contour_exponent": rounded(design.contour.exponent),
        }
        if not tried.any():
            return self._opening_look(posterior, estimates, settled, len(data))

        situation = self._situation(basis, tried, settled)
        verdict = rules.judge(design, posterior, situation)
        explanation = Explanation(design, posterior, situation, verdict)
        error = max(ERROR_NEAR_A_CUTOFF, posterior.error if posterior.error > ERROR else 0)
        warnings = explanation.warnings() + explanation.close_calls(error, _DESIRABILITY_PER_ERROR * error)
        if posterior.error > ERROR:
            message = f"With these data and this prior, estimates are good only to about {posterior.error:.3f}."
            warnings.append(Reason(code="low_precision", value=rounded(error), cutoff=ERROR, message=message))
        return Look(
            patients=len(data),
            arm_estimates=self._arm_estimates(posterior, verdict.acceptable),
            estimates=estimates,
            closures=toxicity_closures(design, posterior.prob_toxicity_acceptable, tried),
            ending=explanation.ending(warnings),
            next_arm=None if explanation.choice == NONE else explanation.choice + 1,
            reasons=explanation.reasons(),
            warnings=warnings,
        )

    def _opening_look(
        self, posterior: DetailedPosterior, estimates: Estimates, settled: Settled, patients: int
    ) -> Look:
        """Before any toxicity outcome, the protocol sets the dose, not the model."""
        design = self.design
        arm = max((arm for arm in range(1, design.start_arm + 1) if arm not in settled.closures), default=None)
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
            patients=patients,
            arm_estimates=self._arm_estimates(posterior, np.array(design.arms) == arm),
            estimates=estimates,
            ending=ending,
            next_arm=arm,
            reasons=[reason],
        )

    def _tried(self, data: Roster) -> Bools:
        # A dose whose toxicity outcomes are all pending has not been cleared, so it is no step to the next.
        return data.per_arm(self.design.arms, ~np.isnan(data.toxicity)) > 0

    def _situation(self, basis: Basis, tried: Bools, settled: Settled) -> rules.Situation:
        cohorts = np.where(np.isnan(basis.data.toxicity), -1, basis.data.cohort)
        last = basis.data[cohorts == cohorts.max()]
        return rules.Situation(
            tried=tried,
            current=np.array(last.arm.min() - 1),
            last_cohort_toxic=rules.is_toxic_cohort(self.design, last.toxicity.mean()),
            final=basis.final,
            closed=settled.closed_mask(self.design.arms, "override"),
            reopened=settled.reopened_mask(self.design.arms),
        )

    def _posterior(self, data: Roster) -> DetailedPosterior:
        return self._cached(counts_of(data, len(self.design.doses)).tobytes())

    def posterior(self, counts: Ints) -> DetailedPosterior:
        """Uncached, and as precise as these data call for."""
        levels = self.model.refinements(counts, _DRAWS)
        posterior = next(levels)
        if self._could_be_close(posterior):
            posterior = next(levels)
        while posterior.error > ERROR and (finer := next(levels, None)):
            posterior = finer
        return posterior

    def _could_be_close(self, posterior: DetailedPosterior) -> bool:
        design = self.design
        desirability = design.contour.desirability(posterior.efficacy_mean, posterior.toxicity_mean)
        margins = (
            abs(posterior.prob_efficacy_acceptable - design.efficacy_cutoff),
            abs(posterior.prob_toxicity_acceptable - design.toxicity_cutoff),
            np.diff(np.sort(desirability)) / _DESIRABILITY_PER_ERROR,
        )
        return any(margin.min() <= ERROR for margin in margins)

    def _arm_estimates(self, posterior: DetailedPosterior, acceptable: Bools) -> dict[int, Estimates]:
        columns = {name: rounded(values) for name, values in vars(posterior).items() if name != "error"}
        columns["desirability"] = rounded(
            self.design.contour.desirability(posterior.efficacy_mean, posterior.toxicity_mean)
        )
        columns["acceptable"] = acceptable.tolist()
        return {arm: {name: values[arm - 1] for name, values in columns.items()} for arm in self.design.arms}
