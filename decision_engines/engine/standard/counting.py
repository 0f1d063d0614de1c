"""The figures and words of a design that counts toxicities, and closes a dose at two."""

from decision_engines.engine.standard.explainer import Explainer, Figures, StandardT
from decision_engines.engine.standard.rules import Tally
from decision_engines.numerics import beta
from decision_engines.numerics.arrays import Bools, rounded
from decision_engines.trial import wording
from decision_engines.trial.decision import Reason

TOO_MANY = 2


class CountingExplainer(Explainer[StandardT]):
    def figures(self, tally: Tally, is_open: Bools) -> Figures:
        intervals = rounded(beta.interval(1.0 + tally.toxicities[0], 1.0 + (tally.known - tally.toxicities)[0]))
        return Figures(
            [
                {"toxicity_mean": rounded(toxic / n) if n else None, "toxicity_interval": interval if n else None}
                for n, toxic, interval in zip(tally.known[0], tally.toxicities[0], intervals, strict=True)
            ]
        )

    def why_closed(self, tally: Tally, dose: int) -> Reason:
        message = f"{self.count(tally, dose)}. A dose closes at two or more toxicities."
        return Reason(
            code="toxicity_too_high",
            arm=self.arms[dose],
            value=tally.toxicities[0, dose],
            cutoff=TOO_MANY,
            message=message,
        )

    def cite_counts(self, tally: Tally, dose: int, code: str, then: str) -> Reason:
        """Give a dose's counts, and then what follows from them."""
        if tally.on_plan[0, dose] < tally.patients[0, dose]:
            planned = wording.patients(tally.on_plan[0, dose])
            then = f"Escalation's own cohorts have {planned} there. By those alone: {then}"
        return Reason(code=code, arm=self.arms[dose], message=f"{self.count(tally, dose)}. {then}")
