"""Backfill's findings, in a clinician's words."""

from decision_engines.designs.interval.backfill.rules import BackfillRules, Conditions
from decision_engines.designs.interval.explain import MOVES, BOINExplainer
from decision_engines.engine.standard.explainer import Figures
from decision_engines.engine.standard.rules import Tally
from decision_engines.numerics.arrays import NONE, Bools, highest
from decision_engines.trial.decision import Reason


class BackfillExplainer(BOINExplainer):
    rules: BackfillRules

    def figures(self, tally: Tally, is_open: Bools) -> Figures:
        figures = super().figures(tally, is_open)
        return Figures([each | {"backfill_open": False} for each in figures.by_dose], figures.overall)

    def why_aimed(self, tally: Tally, aim: int) -> list[Reason]:
        reasons, pool = super().why_aimed(tally, aim), self.rules.pooling(tally)
        lower, current = int(pool.conflict[0]), int(tally.current[0])
        if lower == NONE:
            return reasons
        patients, toxicities = (each[0, lower : current + 1].sum() for each in (tally.patients, tally.toxicities))
        message = (
            f"But with backfill, {self.count(tally, lower)}. So the doses from there to {self.design.name_at(current)} "
            f"are pooled: a toxicity rate of {toxicities} in {patients} calls for {MOVES[int(pool.move[0])][1]}. "
            "The design follows whichever finding is the more cautious."
        )
        return [*reasons, Reason(code="backfill_conflict", arm=self.arms[lower], message=message)]

    def why_open(self, dose: int) -> Reason:
        message = (
            f"While escalation waits, {self.design.name_at(dose)} is the {self.rules.backfill.choose} dose open for "
            "backfill: it is not full, a patient has responded at or below it, and it is not paused for toxicity."
        )
        return Reason(code="backfill_open", arm=self.arms[dose], message=message)

    def why_none_is_open(self, conditions: Conditions) -> list[Reason]:
        """Of the highest dose that could have been."""
        dose = int(highest(conditions.is_candidate)[0])
        if dose == NONE:
            return []
        name = self.design.name_at(dose)
        if not conditions.has_response[0, dose]:
            why = f"nobody has responded at or below {name}"
        elif not conditions.is_unpaused[0, dose]:
            why = f"{self.design.name_at(int(conditions.is_unpaused[0].argmin()))} and above are paused for toxicity"
        else:
            why = f"{name} has reached its limit of {self.rules.backfill.max_per_dose} patients"
        return [Reason(code="backfill_closed", arm=self.arms[dose], message=f"No dose is open for backfill: {why}.")]
