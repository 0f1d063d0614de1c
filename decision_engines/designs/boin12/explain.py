"""BOIN12's findings in figures, and in a clinician's words."""

from typing import cast

import numpy as np

from decision_engines.designs.boin12 import utility
from decision_engines.designs.boin12.design import BOIN12Design
from decision_engines.designs.boin12.rules import BOIN12Rules, BOIN12Verdict
from decision_engines.engine.checks import Check
from decision_engines.engine.standard.exclusion_explainer import ExclusionExplainer, boundary_figures
from decision_engines.engine.standard.explainer import Figures
from decision_engines.engine.standard.rules import Tally, Verdict
from decision_engines.numerics.arrays import NONE, Bools, rounded
from decision_engines.trial import wording
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.stored_state import Ending
from decision_engines.trial.wording import limit, percent


class BOIN12Explainer(ExclusionExplainer[BOIN12Design]):
    rules: BOIN12Rules
    what_is_selected = "dose with the best balance of response and toxicity"
    why_none_is_selected = "no dose that the design may give has been shown to be both tolerated and active"

    def figures(self, tally: Tally, is_open: Bools) -> Figures:
        evidence, counted = utility.evidence(self.design, tally), utility.responses_of(tally).counted[0]
        by_dose = super().figures(tally, is_open).by_dose
        for dose, estimates in enumerate(by_dose):
            estimates |= {
                "desirability": rounded(evidence.desirability[0, dose]),
                "utility_mean": rounded(evidence.utility_mean[0, dose]) if tally.patients[0, dose] else None,
                "efficacy_mean": rounded(evidence.efficacy_rate[0, dose]) if counted[dose] else None,
                "prob_futile": rounded(evidence.prob_futile[0, dose]) if counted[dose] else None,
            }
        return Figures(by_dose, boundary_figures(self.design))

    def findings(self, tally: Tally, verdict: Verdict) -> dict[int, Closure]:
        futile = np.flatnonzero(verdict.futile[0]).tolist() if isinstance(verdict, BOIN12Verdict) else []
        return super().findings(tally, verdict) | {self.arms[dose]: self._futility(tally, dose) for dose in futile}

    def _futility(self, tally: Tally, dose: int) -> Closure:
        design, responses = self.design, utility.responses_of(tally)
        chance = float(utility.evidence(design, tally).prob_futile[0, dose])
        event = f"its response rate is below {limit(design.min_efficacy)}"
        seen = f"{responses.events[0, dose] or 'none'} responded among {wording.patients(responses.counted[0, dose])}"
        so_far = " so far" * bool(responses.known[0, dose] < responses.counted[0, dose])
        check = Check(event, chance, design.futility_cutoff, self.arms[dose])
        reason = check.reason("futile", f"At {design.name_at(dose)}, {seen}{so_far}, so it closes")
        return Closure(cause="futility", reason=reason, permanent=self.rules.closures_stand)

    def why(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        verdict = cast(BOIN12Verdict, verdict)
        current, choice = int(tally.current[0]), int(verdict.choice[0])
        if verdict.ends[0]:
            return [self.why_ended(tally), self._mtd(verdict), self._why_selected(int(verdict.selected[0]), figures)]
        if verdict.waits[0]:
            message = (
                f"Over half of the patients at {self.design.name_at(current)} have toxicity or response still "
                "pending, so the design does not yet choose a dose."
            )
            return [Reason(code="too_many_pending", arm=self.arms[current], message=message)]
        if choice != verdict.aim[0]:
            message = (
                f"The cohort began at {self.design.name_at(choice)}, and is finished at that dose. "
                "The design chooses again once it is full."
            )
            return [Reason(code="finishing_cohort", arm=self.arms[choice], message=message)]
        return [self._toxicity(tally, verdict), self._why_next(tally, verdict, figures)]

    def _toxicity(self, tally: Tally, verdict: BOIN12Verdict) -> Reason:
        """What the current dose's toxicity allows."""
        dose, move, (low, high) = int(tally.current[0]), verdict.move, self.design.boundaries
        rate = float(utility.evidence(self.design, tally).toxicity_rate[0, dose])
        weighed = f" With partial follow-up, that counts as {percent(rate)}." * bool(tally.pending[0, dose] and rate)
        if move.must_leave[0]:
            code = "deescalate"
            finding = f"The design de-escalates above {high:.1%}." if rate > high else "That dose is closed."
        elif move.ceiling[0] > dose:
            code, finding = "toxicity_allows_escalation", "That does not rule out a higher dose."
        elif tally.is_half_unseen()[0]:
            code, finding = "no_escalation", "The design does not escalate while over half of the follow-up is missing."
        else:
            code = "no_escalation"
            finding = (
                f"With {self.design.stay_patients} or more patients, escalation needs a rate of at most {low:.1%}."
            )
        return Reason(code=code, arm=self.arms[dose], message=f"{self.count(tally, dose)}.{weighed} {finding}")

    def _why_next(self, tally: Tally, verdict: BOIN12Verdict, figures: Figures) -> Reason:
        move, choice = verdict.move, int(verdict.choice[0])
        arm, name = self.arms[choice], self.design.name_at(choice)
        if move.must_leave[0] and choice == tally.current[0]:
            message = f"There is no lower dose and this one is still open, so the next cohort gets {name}."
            return Reason(code="move_blocked", arm=arm, message=message)
        if move.must_leave[0]:
            return Reason(code="next_lower_dose", arm=arm, message=f"The highest open dose below it is {name}.")
        if move.explores[0]:
            message = (
                f"The current dose has at least {wording.patients(self.design.explore_patients or 0)} and the next "
                f"is untried, so the design tries {name}."
            )
            return Reason(code="explore", arm=arm, message=message)
        doses = np.flatnonzero(move.candidates[0]).tolist()
        values = {dose: cast(float, figures.by_dose[dose]["desirability"]) for dose in doses}
        untried = {dose: "" if tally.patients[0, dose] else ", which is untried" for dose in doses}
        compared = "; ".join(f"{values[dose]:.3f} at {self.design.name_at(dose)}{untried[dose]}" for dose in doses)
        tie = " A tie goes to the higher dose." * (list(values.values()).count(values[choice]) > 1)
        message = f"{name} is the most desirable dose that may be given next. Desirability is {compared}."
        if len(doses) == 1:
            message = f"{name} is the only open dose that may be given next."
        return Reason(code="most_desirable", arm=arm, value=values[choice], message=message + tie)

    def _mtd(self, verdict: BOIN12Verdict) -> Reason:
        dose = int(verdict.mtd[0])
        message = (
            f"The maximum tolerated dose is {self.design.name_at(dose)}, for a limit of "
            f"{limit(self.design.max_toxicity)}. No higher dose can be selected."
        )
        return Reason(code="maximum_tolerated_dose", arm=self.arms[dose], message=message)

    def _why_selected(self, dose: int, figures: Figures) -> Reason:
        mean = cast(float, figures.by_dose[dose]["utility_mean"])
        message = (
            f"Of the open, tried doses up to the MTD, {self.design.name_at(dose)} has the highest mean utility, "
            f"at {mean:.1f} out of 100."
        )
        return Reason(code="highest_utility", arm=self.arms[dose], value=mean, message=message)

    def ending(
        self, tally: Tally, verdict: Verdict, lowest_is_toxic: Bools, reasons: list[Reason], warnings: list[Reason]
    ) -> Ending:
        ending = super().ending(tally, verdict, lowest_is_toxic, reasons, warnings)
        if ending.conclusion.code != "no_acceptable_dose" or not isinstance(verdict, BOIN12Verdict):
            return ending
        reasons = [*ending.reasons, *self._why_none(tally, verdict)]
        return ending.model_copy(update={"reasons": reasons, "warnings": warnings + self._warn_of_open(tally, verdict)})

    def _warn_of_open(self, tally: Tally, verdict: BOIN12Verdict) -> list[Reason]:
        """The rule looks only near the current dose, so it can give up while the data have not ruled out every dose."""
        if not (doses := np.flatnonzero(verdict.is_open[0]).tolist()):
            return []
        responses = utility.responses_of(tally).events[0]
        seen = "".join(
            f" {self.count(tally, dose)}, and {responses[dose] or 'none'} responded."
            for dose in doses
            if tally.patients[0, dose]
        )
        message = (
            f"The design's rule selects no dose, but {wording.listing([self.design.name_at(dose) for dose in doses])} "
            f"{'is' if len(doses) == 1 else 'are'} not closed for toxicity or futility.{seen} "
            "Review the data before concluding that no dose is acceptable."
        )
        return [caution("ended_with_open_dose", message, self.arms[doses[0]])]

    def _why_none(self, tally: Tally, verdict: BOIN12Verdict) -> list[Reason]:
        if verdict.aim[0] == NONE:
            where = "below the current one" if verdict.move.must_leave[0] else "that the design may move to"
            nowhere = Reason(code="no_open_dose", message=f"No dose {where} is open.")
            return [self._toxicity(tally, verdict), nowhere]
        if verdict.mtd[0] == NONE:
            return [self.why_ended(tally), Reason(code="no_open_dose", message="No dose is shown to be tolerated.")]
        message = "Every dose up to the MTD is closed, or lacks an outcome for toxicity or for response."
        return [self.why_ended(tally), self._mtd(verdict), Reason(code="no_open_dose", message=message)]

    def warnings(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        """Where the design goes on at a dose that toxicity speaks against, without having seen all it could."""
        move, choice = cast(BOIN12Verdict, verdict).move, int(verdict.choice[0])
        if choice == NONE:
            return []
        arm, name = self.arms[choice], self.design.name_at(choice)
        if choice > move.ceiling[0]:
            message = (
                f"The cohort is being finished at {name}, though earlier cohorts' toxicities call for a lower dose."
            )
            return [caution("finishing_above_advice", message, arm)]
        if move.must_leave[0] and choice == tally.current[0] and tally.awaited_at_current()[0]:
            message = (
                f"The toxicity at {name} calls for a lower dose, and there is none. The design stays at this dose, "
                "though toxicity outcomes that could close it are still pending."
            )
            return [caution("no_lower_dose", message, arm)]
        return []
