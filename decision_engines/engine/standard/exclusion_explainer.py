"""Each dose's toxicity in figures, and why one closed, for a design with `ExclusionRules`."""

from typing import Generic, TypeVar

import numpy as np

from decision_engines.engine.checks import Check
from decision_engines.engine.phase_one import smoothed_toxicity
from decision_engines.engine.standard.exclusion import ExclusionRules
from decision_engines.engine.standard.explainer import Explainer, Figures
from decision_engines.engine.standard.interval_design import BoundaryDesign, ExclusionDesign
from decision_engines.engine.standard.rules import Tally
from decision_engines.numerics import beta
from decision_engines.numerics.arrays import Bools, rounded
from decision_engines.trial.decision import Estimates, Reason
from decision_engines.trial.wording import limit

ExclusionT = TypeVar("ExclusionT", bound=ExclusionDesign)


class ExclusionExplainer(Explainer[ExclusionT], Generic[ExclusionT]):
    rules: ExclusionRules

    def figures(self, tally: Tally, is_open: Bools) -> Figures:
        toxicities, known = tally.toxicities[0], tally.known[0]
        pooled = is_open & (known > 0)
        rates = np.where(pooled, smoothed_toxicity(toxicities, known, pooled), toxicities / np.maximum(known, 1))
        columns = {
            "toxicity_mean": rounded(rates),
            "toxicity_interval": rounded(beta.interval(1.0 + toxicities, 1.0 + known - toxicities)),
            "prob_too_toxic": rounded(self.rules.chance_above(self.rules.observed(tally)[0], toxicities)),
        }
        by_dose: list[Estimates] = [
            {name: values[dose] if count else None for name, values in columns.items()}
            for dose, count in enumerate(known)
        ]
        return Figures(by_dose)

    def why_closed(self, tally: Tally, dose: int) -> Reason:
        least = self.design.exclusion_min_patients
        short = np.maximum(least - tally.patients, 0)
        chance = self.rules.chance_above(self.rules.observed(tally) + short, tally.toxicities)[0, dose]
        at_best = f", even if it reached {least} patients with no further toxicity" if short[0, dose] else ""
        event = f"its rate is above {limit(self.design.toxicity_target)}"
        check = Check(event, float(chance), rounded(self.rules.cutoffs[dose]), self.arms[dose])
        return check.reason("toxicity_too_high", f"{self.count(tally, dose)}, so it closes{at_best}")


def boundary_figures(design: BoundaryDesign) -> Estimates:
    return dict(zip(("lambda_e", "lambda_d"), map(rounded, design.boundaries), strict=True))
