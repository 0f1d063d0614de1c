"""One live look at BQD's data, with its findings in a clinician's words."""

from dataclasses import dataclass

import numpy as np

from decision_engines.designs.bqd import rules
from decision_engines.designs.bqd.design import BQDDesign
from decision_engines.designs.bqd.posterior import Chances, Posterior, Tally, oriented
from decision_engines.engine import urn
from decision_engines.engine.checks import Check, close_calls
from decision_engines.numerics.arrays import NONE, Bools, Floats, best, rounded
from decision_engines.trial.decision import CONCLUSION_CODES, Conclusion, Estimates, Reason, caution
from decision_engines.trial.roster import Roster
from decision_engines.trial.settled import Closure, Ending, Look, Settled
from decision_engines.trial.wording import percent

_DRAWS, _MORE_DRAWS = 2**16, 2**18
_ERROR, _REFINED_ERROR = 0.005, 0.002


def take_look(design: BQDDesign, data: Roster, stages_done: int, settled: Settled) -> Look:
    arms, values = design.arms, oriented(design, data.efficacy[data.has_efficacy_outcome])
    # Sums of values far from zero would lose their digits.
    offset = float(values.min()) if len(values) and design.endpoint.bounds is None else 0.0
    posterior = Posterior(design, Tally.of(design, data, offset))
    compared = rules.comparable(posterior.has_efficacy)
    findings = _Findings(design, posterior.chances(_DRAWS), compared, stages_done, bool(posterior.is_flat))
    if findings.close_calls(_ERROR):
        findings = _Findings(design, posterior.chances(_MORE_DRAWS), compared, stages_done, bool(posterior.is_flat))
    chances, estimates = findings.chances, posterior.estimates()

    judged = ~settled.reopened_mask(arms) & (stages_done > 0)
    toxic = (rules.too_toxic(design, chances.too_toxic) & judged) | settled.closed_mask(arms, "toxicity")
    futile = (rules.futile(design, chances, compared, posterior.is_flat) & judged) | settled.closed_mask(
        arms, "futility"
    )
    shut = settled.closed_mask(arms, "override")
    outcome = rules.outcome(design, chances, estimates, compared, toxic, futile, shut, findings.is_last)
    allowed = rules.admissible(toxic | futile | shut)
    shares = rules.randomization(design, chances, allowed, np.asarray(posterior.is_flat | (stages_done == 0)))

    efficacy = offset + posterior.origin + posterior.unit * estimates.efficacy
    utility = estimates.utility
    if design.outcome_utilities is None:
        utility = offset + posterior.origin + posterior.unit * utility
    has_scale = len(values) or design.endpoint.bounds
    toxicity_ends, efficacy_ends = posterior.intervals()
    efficacy_ends = np.sort(oriented(design, offset + posterior.origin + posterior.unit * efficacy_ends), axis=0)
    columns = {
        "toxicity_interval": rounded(toxicity_ends.T),
        "efficacy_interval": list(map(_significant, efficacy_ends.T)) if has_scale else [None] * len(arms),
        "toxicity_mean": rounded(estimates.toxicity),
        "efficacy_mean": _significant(oriented(design, efficacy)) if has_scale else [None] * len(arms),
        "utility": _significant(utility) if has_scale else [None] * len(arms),
        "prob_too_toxic": [None, *rounded(chances.too_toxic[1:])],
        "prob_above_control": [None, *rounded(chances.above_control[1:])],
        "prob_med": rounded(chances.med),
        "prob_mud": rounded(chances.mud),
    }
    by_arm: dict[int, Estimates] = {arm: {name: values[arm] for name, values in columns.items()} for arm in arms}
    warnings = [*findings.close_calls(_REFINED_ERROR), *findings.data_warnings(data)]
    return Look(
        patients=len(data),
        arm_estimates=by_arm,
        estimates={"stages_done": stages_done},
        closures=findings.closures(),
        ending=findings.ending(outcome, columns["efficacy_mean"], columns["utility"], warnings)
        if outcome.ends
        else None,
        probabilities={arm: share for arm, share in enumerate(shares.tolist()) if share and allowed.any()},
        reasons=[findings.allocation()],
        warnings=warnings,
    )


def _significant(values: Floats) -> list[float]:
    """An endpoint may have any unit, so these are rounded by digits rather than by decimal places."""
    return [float(f"{value:.12g}") for value in values]


@dataclass(frozen=True)
class _Findings:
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
        design, closures = self.design, {}
        permanent = design.closures == "permanent"
        toxic = rules.too_toxic(design, self.chances.too_toxic)
        for arm in np.flatnonzero(
            toxic | rules.futile(design, self.chances, self.compared, np.array(self.is_flat))
        ).tolist():
            if toxic[arm]:
                reason = self.toxicity(arm).reason("toxicity_too_high", f"{design.name(arm)} is too toxic")
            else:
                reason = self.futility(arm).reason("futility", f"{design.name(arm)} is futile")
            closures[arm] = Closure(cause="toxicity" if toxic[arm] else "futility", reason=reason, permanent=permanent)
        return closures if self.stages_done else {}

    def close_calls(self, error: float) -> list[Reason]:
        if not self.stages_done:
            return []
        checks = [self.toxicity(arm) for arm in self.design.arms[1:]]
        checks += [self.futility(arm) for arm in np.flatnonzero(self.compared).tolist()]
        calls = close_calls([*checks, *([self.proof()] if self.is_last and self.compared.any() else [])], error)
        if self.is_last or self.is_flat or not 0 < self.design.med_weight < 1 or len(self.design.doses) < 2:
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
                message = f"{design.name(arm)} has one distinct efficacy value, so it takes the range of all arms."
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
            nearest = f"{design.name(med)} differs from control by {gain:.3g}: of the admissible doses, the nearest to"
            reasons = [
                self.proof().reason("proof_of_concept", "There is proof of concept"),
                Reason(
                    code="med",
                    arm=med,
                    value=gain,
                    cutoff=design.clinical_difference,
                    message=f"{nearest} {design.clinical_difference:g}.",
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
            message = f"{opening}, with no dose selected: no open dose has efficacy values to set against control's."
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
