"""EffTox's findings in a clinician's words."""

from dataclasses import dataclass

import numpy as np

from decision_engines.designs.efftox import rules
from decision_engines.designs.efftox.design import EffToxDesign
from decision_engines.designs.efftox.posterior import Posterior
from decision_engines.designs.efftox.rules import Situation, Verdict
from decision_engines.numerics.arrays import NONE, Bools, Floats, rounded
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import CONCLUSION_CODES, Conclusion, Reason, caution
from decision_engines.trial.stored_state import Ending
from decision_engines.trial.wording import limit, percent


def toxicity_closures(design: EffToxDesign, chances: Floats, tried: Bools) -> dict[int, Closure]:
    fails, too_toxic = rules.toxic_doses(design, chances, tried, reopened=np.zeros_like(tried))
    closures, arms = {}, design.ladder.arms
    for dose in np.flatnonzero(too_toxic).tolist():
        cause = dose if fails[dose] else int((fails & tried).argmax())
        finding = (
            f"the chance that its toxicity rate is below {limit(design.max_toxicity)} is "
            f"{percent(chances[cause], design.toxicity_cutoff)}, and {limit(design.toxicity_cutoff)} is needed."
        )
        subject = "is" if cause == dose else f"is above {design.name_at(cause)}, which is"
        reason = Reason(
            code="toxicity_too_high" if cause == dose else "above_toxic_dose",
            arm=arms[dose],
            value=rounded(chances[cause]),
            cutoff=design.toxicity_cutoff,
            message=f"{design.name_at(dose)} {subject} likely too toxic: {finding}",
        )
        closures[arms[dose]] = Closure(cause="toxicity", reason=reason, permanent=False)
    return closures


@dataclass(frozen=True)
class Explanation:
    """Of one trial's verdict."""

    design: EffToxDesign
    posterior: Posterior
    situation: Situation
    verdict: Verdict

    @property
    def choice(self) -> int:
        return int(self.verdict.choice)

    def name(self, dose: int) -> str:
        return self.design.name_at(dose)

    def arm(self, dose: int) -> int:
        return self.design.ladder.arms[dose]

    def reasons(self) -> list[Reason]:
        verdict = self.verdict
        ruled_out = verdict.within_reach & verdict.ineffective & ~verdict.exempt
        reasons = [self._efficacy_too_low(dose) for dose in np.flatnonzero(ruled_out).tolist()]
        if self.choice == NONE:
            return reasons
        if verdict.exempt[self.choice] and verdict.ineffective[self.choice]:
            message = f"{self.name(self.choice)} is the next untried dose, so its efficacy is not judged yet."
            reasons.append(self._efficacy_reason("untried_dose_exempt", self.choice, message))
        skipped = ~verdict.within_reach & ~verdict.too_toxic & ~verdict.ineffective & ~self.situation.access.closed
        better = skipped & (verdict.desirability > verdict.desirability[self.choice])
        if better.any():
            dose = int(np.where(better, verdict.desirability, -np.inf).argmax())
            message = f"{self.name(dose)} looks more desirable, but no untried dose may be skipped to reach it."
            reasons.append(Reason(code="no_skipping", arm=self.arm(dose), message=message))
        return [self._why_chosen(), *reasons]

    def warnings(self) -> list[Reason]:
        if self.choice == NONE:
            return []
        found, situation, toxicity = [], self.situation, self.posterior.toxicity_mean
        arm, name = self.arm(self.choice), self.name(self.choice)
        if not situation.final and situation.last_cohort_toxic and self.choice > situation.current:
            message = (
                f"{name} is an escalation, though the last cohort's toxicity rate was above "
                f"{limit(self.design.max_toxicity)}. Review it before dosing."
            )
            found.append(caution("escalation_after_toxicity", message, arm))
        if self.design.toxicity_slope == "unrestricted" and toxicity[self.choice] < toxicity[: self.choice + 1].max():
            lower = int(toxicity[: self.choice].argmax())
            message = (
                f"{name} is estimated to be less toxic ({toxicity[self.choice]:.1%}) than the lower dose "
                f"{self.name(lower)} ({toxicity[lower]:.1%}). This design lets toxicity fall with dose."
            )
            found.append(Reason(code="toxicity_not_monotone", arm=arm, message=message))
        return found

    def close_calls(self, error: float, tie: float) -> list[Reason]:
        design, posterior, verdict = self.design, self.posterior, self.verdict
        calls = []
        decides = bool(rules.hangs_on_a_cutoff(design, posterior, self.situation, error))
        for outcome, chances, cutoff in (
            ("toxicity", posterior.prob_toxicity_acceptable, design.toxicity_cutoff),
            ("efficacy", posterior.prob_efficacy_acceptable, design.efficacy_cutoff),
        ):
            near = verdict.within_reach & (abs(chances - cutoff) <= error)
            # A toxicity finding closes a dose, so it matters even when the choice is unmoved.
            for dose in np.flatnonzero(near & (decides or outcome == "toxicity")).tolist():
                message = (
                    f"Close call: the chance of acceptable {outcome} at {self.name(dose)} is "
                    f"{percent(chances[dose], cutoff)}, within numerical error of the {limit(cutoff)} cutoff."
                )
                value = rounded(chances[dose])
                calls.append(Reason(code="close_call", arm=self.arm(dose), value=value, cutoff=cutoff, message=message))
        second, gap = rules.runner_up(verdict)
        if gap <= tie:
            message = f"Close call: {self.name(int(second))} is within numerical error of the most desirable dose."
            calls.append(
                Reason(code="close_call", arm=self.arm(int(second)), value=rounded(gap), cutoff=tie, message=message)
            )
        return calls

    def ending(self, warnings: list[Reason]) -> Ending | None:
        final = self.situation.final
        if self.choice != NONE and not final:
            return None
        if self.choice != NONE:
            message = f"The trial is complete: select {self.name(self.choice)}."
            conclusion = Conclusion(code="dose_selected", selected_arm=self.arm(self.choice), message=message)
            return Ending(conclusion=conclusion, early=False, reasons=self.reasons(), warnings=warnings)
        code = CONCLUSION_CODES[rules.conclusion_code(self.verdict)]
        why = {
            "too_toxic": "every dose that may be given is likely too toxic",
            "no_effective_dose": "no dose that may be given is likely to work well enough",
            "no_acceptable_dose": "each dose that may be given is likely too toxic, is unlikely to work, or is closed",
        }[code]
        message = f"{'The trial is complete' if final else 'Stop the trial'}, with no dose selected: {why}."
        closures = toxicity_closures(self.design, self.posterior.prob_toxicity_acceptable, self.situation.tried)
        reasons = [
            Reason(code=code, message=message),
            *self.reasons(),
            *(each.reason for each in closures.values()),
        ]
        return Ending(
            conclusion=Conclusion(code=code, message=message),
            early=not final,
            reasons=reasons,
            warnings=warnings,
        )

    def _why_chosen(self) -> Reason:
        dose = self.choice
        if self.verdict.held_back:
            message = (
                f"The last cohort's toxicity rate was above {limit(self.design.max_toxicity)}, so the design "
                f"does not escalate, and gives {self.name(dose)}."
            )
            return Reason(code="no_escalation_after_toxicity", arm=self.arm(dose), message=message)
        message = (
            f"Among the acceptable doses, {self.name(dose)} has the best trade-off: an estimated "
            f"{percent(self.posterior.efficacy_mean[dose])} efficacy against "
            f"{percent(self.posterior.toxicity_mean[dose])} toxicity."
        )
        value = rounded(self.verdict.desirability[dose])
        return Reason(code="most_desirable", arm=self.arm(dose), value=value, message=message)

    def _efficacy_too_low(self, dose: int) -> Reason:
        cutoff = self.design.efficacy_cutoff
        message = (
            f"{self.name(dose)} is unlikely to work: the chance that its efficacy rate is above "
            f"{limit(self.design.min_efficacy)} is {percent(self.posterior.prob_efficacy_acceptable[dose], cutoff)}, "
            f"and {limit(cutoff)} is needed."
        )
        return self._efficacy_reason("efficacy_too_low", dose, message)

    def _efficacy_reason(self, code: str, dose: int, message: str) -> Reason:
        value = rounded(self.posterior.prob_efficacy_acceptable[dose])
        return Reason(code=code, arm=self.arm(dose), value=value, cutoff=self.design.efficacy_cutoff, message=message)
