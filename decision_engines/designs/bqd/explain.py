"""BQD's findings in a clinician's words."""

from dataclasses import dataclass

import numpy as np

from decision_engines.designs.bqd import rules
from decision_engines.designs.bqd.design import BQDDesign
from decision_engines.designs.bqd.posterior import Chances, oriented
from decision_engines.engine import urn
from decision_engines.engine.checks import Check, close_calls
from decision_engines.numerics.arrays import NONE, Bools, Floats, best, rounded
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import CONCLUSION_CODES, Conclusion, Reason, caution
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Ending
from decision_engines.trial.wording import percent


@dataclass(frozen=True)
class Findings:
    design: BQDDesign
    chances: Chances
    compared: Bools
    stages_done: int
    is_flat: bool

    @property
    def is_last(self) -> bool:
        return self.stages_done >= len(self.design.stage_sizes)

    def _roles(self) -> list[tuple[str, Floats]]:
        return [("minimum effective", self.chances.med), ("maximum utility", self.chances.mud)]

    def toxicity(self, arm: int) -> Check:
        design = self.design
        event = (
            f"toxicity at {design.dose(arm).label} exceeds control's by over {100 * design.toxicity_margin:g} points"
        )
        return Check(event, self.chances.too_toxic[arm], design.toxicity_cutoff, arm)

    def futility(self, arm: int) -> Check:
        event = f"{self.design.dose(arm).label} is no better than control"
        return Check(event, 1 - self.chances.above_control[arm], self.design.futility_cutoff, arm)

    def proof(self) -> Check:
        arm = int(best(self.chances.above_control, self.compared))
        event = f"{self.design.dose(arm).label} is better than control"
        return Check(event, self.chances.above_control[arm], self.design.poc_cutoff, arm)

    def closures(self) -> dict[int, Closure]:
        if not self.stages_done:
            return {}
        design, closures = self.design, {}
        permanent = design.closures == "permanent"
        toxic = rules.too_toxic(design, self.chances.too_toxic)
        futile = rules.futile(design, self.chances, self.compared, np.array(self.is_flat))
        for arm in np.flatnonzero(toxic | futile).tolist():
            if toxic[arm]:
                reason = self.toxicity(arm).reason("toxicity_too_high", f"{design.name(arm)} is too toxic")
            else:
                reason = self.futility(arm).reason("futility", f"{design.name(arm)} is futile")
            closures[arm] = Closure(cause="toxicity" if toxic[arm] else "futility", reason=reason, permanent=permanent)
        return closures

    def close_calls(self, error: float) -> list[Reason]:
        if not self.stages_done:
            return []
        checks = [self.toxicity(arm) for arm in self.design.arms[1:]]
        checks += [self.futility(arm) for arm in np.flatnonzero(self.compared).tolist()]
        calls = close_calls([*checks, *([self.proof()] if self.is_last and self.compared.any() else [])], error)
        if self.is_last or self.is_flat or not 0 < self.design.med_weight < 1 or self.design.dose_count < 2:
            return calls
        for role, chances in self._roles():
            second, first = (1 + np.argsort(chances[1:], kind="stable")[-2:]).tolist()
            if (gap := chances[first] - chances[second]) <= error:
                message = (
                    f"Close call: {self.design.name(first)} and {self.design.name(second)} are within numerical error "
                    f"of being equally likely to be the {role} dose, and randomization favours the likelier."
                )
                calls.append(Reason(code="close_call", arm=second, value=rounded(gap), cutoff=error, message=message))
        return calls

    def data_warnings(self, data: Roster) -> list[Reason]:
        design = self.design
        if not self.stages_done:
            return []
        if self.is_flat:
            message = "Every efficacy value is the same, so no dose is closed for futility and randomization is equal."
            return [Reason(code="no_spread_in_efficacy", message=message)]
        warnings = []
        for arm in design.arms:
            values = data.efficacy[(data.arm == arm) & data.has_efficacy_outcome]
            if not len(values):
                message = f"{design.name(arm)} has no efficacy value in the analysis, so nothing is concluded from it."
                warnings.append(Reason(code="arm_without_data", arm=arm, message=message))
            elif design.endpoint.bounds is None and values.min() == values.max():
                message = f"{design.name(arm)} has no spread in efficacy, so the range of all arms is used for it."
                warnings.append(Reason(code="arm_range_borrowed", arm=arm, value=len(values), message=message))
        return warnings

    def allocation(self) -> Reason:
        if not self.stages_done and self.design.balance:
            return urn.explained(self.design.balance)
        if not self.stages_done:
            return Reason(code="permuted_blocks", message="Stage 1 randomizes equally, in permuted blocks.")
        message = (
            f"Stage {self.stages_done + 1} randomizes with the probabilities fixed after stage {self.stages_done}."
        )
        if self.design.balance:
            message += " It is neither balanced nor stratified."
        if self.compared.any() and not self.is_flat:
            for role, chances in self._roles():
                arm = int(best(chances, self.compared))
                message += f" The likeliest {role} dose is {self.design.dose(arm).label} ({percent(chances[arm])})."
        return Reason(code="adaptive_randomization", message=message)

    def ending(
        self, outcome: rules.Outcome, efficacy: list[float], utility: list[float], warnings: list[Reason]
    ) -> Ending:
        design, code = self.design, CONCLUSION_CODES[outcome.code]
        med, mud = (None if arm == NONE else int(arm) for arm in (outcome.med, outcome.mud))
        opening = "The trial is complete" if self.is_last else "Stop the trial"
        if med is not None and mud is not None:
            message = (
                f"{opening}, with proof of concept. Select {design.name(mud)}, the maximum utility dose. "
                f"The minimum effective dose is {design.name(med)}."
            )
            gain = abs(efficacy[med] - efficacy[0])
            nearest = f"{design.name(med)} differs from control by {gain:.3g}. No admissible dose is nearer to"
            reasons = [
                self.proof().reason("proof_of_concept", "There is proof of concept"),
                Reason(
                    code="med",
                    arm=med,
                    value=gain,
                    cutoff=design.clinical_difference,
                    message=f"{nearest} the clinical difference of {design.clinical_difference:g}.",
                ),
                Reason(
                    code="mud",
                    arm=mud,
                    value=utility[mud],
                    message=f"{design.name(mud)} best balances efficacy against toxicity.",
                ),
            ]
            if oriented(design, np.array(efficacy[mud])) <= oriented(design, np.array(efficacy[0])):
                no_gain = (
                    f"{design.name(mud)} is selected, but its efficacy is estimated to be no better than control's."
                )
                warnings = [*warnings, caution("no_clinical_difference", no_gain, mud)]
        elif code == "inconclusive":
            message = f"{opening}, with no dose selected: no open dose has efficacy values to compare with control's."
            reasons = [Reason(code=code, message=message)]
        elif outcome.any_admissible:
            message = f"{opening}, with no dose selected: there is no proof of concept."
            reasons = [self.proof().reason("no_proof_of_concept", "There is no proof of concept")]
        else:
            message = f"{opening}, with no dose selected: every dose is too toxic, futile or closed."
            reasons = [Reason(code="no_admissible_dose", message=message)]
        extras = {"proof_of_concept": bool(outcome.proof_of_concept), "med_arm": med, "mud_arm": mud}
        conclusion = Conclusion.model_validate({"code": code, "selected_arm": mud, "message": message} | extras)
        return Ending(conclusion=conclusion, early=not self.is_last, reasons=reasons, warnings=warnings)
