"""BLRM's findings in figures, and in a clinician's words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from decision_engines.designs.blrm import posterior
from decision_engines.designs.blrm.design import BLRMDesign, MTDRule
from decision_engines.designs.blrm.model import Data
from decision_engines.designs.blrm.rules import (
    WORTH_AIMING_AT,
    BLRMRules,
    Chances,
    data_of,
    has_enough_patients,
    mtd_requirements,
)
from decision_engines.engine.access import Access
from decision_engines.engine.checks import Check, close_calls
from decision_engines.engine.standard.explainer import Explainer, Figures
from decision_engines.engine.standard.late import escalating_without_outcomes
from decision_engines.engine.standard.rules import Tally, Verdict
from decision_engines.numerics.arrays import NONE, Bools, Floats, rounded
from decision_engines.trial import wording
from decision_engines.trial.decision import Estimates, Reason, caution
from decision_engines.trial.wording import limit, percent

_LIKELY = 0.5
_LIMITS = ("dose_limit", "second_dose_limit")


@dataclass(frozen=True)
class Summary:
    """The figures that are only reported."""

    means: Floats
    intervals: Floats
    overall: Estimates
    error: float


@dataclass(frozen=True, kw_only=True)
class Found(Figures):
    """With what the sentences need, unrounded."""

    chances: Chances
    acceptable: Bools
    limits: Floats
    error: float


class BLRMExplainer(Explainer[BLRMDesign]):
    rules: BLRMRules
    usual_error = posterior.ERROR
    what_is_highest = "the highest acceptable dose"

    def summarize(self, data: Data) -> Summary:
        found = posterior.summary(self.rules.model, data, self.design.overdose_cutoff)
        safe = None if found.safe_x is None else math.exp(found.safe_x + math.log(self.design.reference_dose))
        overall = {
            "component_weights": rounded(found.weights),
            "max_safe_dose": None if safe is None else float(f"{safe:.6g}"),
        }
        return Summary(found.means, found.intervals, overall, found.error)

    def figures(self, tally: Tally, is_open: Bools) -> Figures:
        return self.figures_within(tally, is_open, Access(~is_open))

    def figures_within(self, tally: Tally, is_open: Bools, access: Access) -> Figures:
        """The limit passes over an extra dose that a statistician closed, and only `access` says which those are."""
        design, rules, has_patients = self.design, self.rules, bool(tally.patients.any())
        chances, (data,) = rules.chances(tally), data_of(design, tally, np.arange(1))
        summary, (limits,) = self.summarize(data), rules.limit(tally, access)
        up_to_start = rules.order.at_or_above[None, :, rules.start]
        acceptable = is_open & (rules.within_reach(tally, access) if has_patients else up_to_start)
        # Nothing is closed before the first patient, but the model would still not name a dose that fails.
        aim = rules.preferred(chances, is_open[None] if has_patients else is_open & ~rules.fails(chances))[0]
        columns = {
            "toxicity_mean": rounded(summary.means),
            "toxicity_interval": rounded(summary.intervals),
            "prob_underdose": rounded(chances.underdose[0]),
            "prob_target": rounded(chances.target[0]),
            "prob_overdose": rounded(chances.overdose[0]),
            "acceptable": acceptable[0].tolist(),
        }
        shown = [float(f"{most:.12g}") if has_patients else None for most in limits]
        return Found(
            by_dose=[dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
            overall={
                **dict(zip(_LIMITS, shown, strict=False)),
                "model_arm": None if aim == NONE else self.arms[aim],
                **summary.overall,
            },
            chances=chances,
            acceptable=acceptable,
            limits=limits,
            error=summary.error,
        )

    def describe_limit(self, found: Found) -> str:
        design, drugs = self.design, enumerate(self.design.drugs)
        return " and ".join(f"{drug.with_unit(found.limits[index])}{design.of_drug(index)}" for index, drug in drugs)

    def overdosing(self, chances: Chances, dose: int) -> Check:
        event = f"toxicity at {self.design.name_at(dose)} is above {limit(self.design.target_interval[1])}"
        return Check(event, float(chances.overdose[0, dose]), self.design.overdose_cutoff, self.arms[dose])

    def _on_target(self, chances: Chances, dose: int, cutoff: float) -> Check:
        event = f"toxicity at {self.design.name_at(dose)} is {self._interval}"
        return Check(event, float(chances.target[0, dose]), cutoff, self.arms[dose])

    @property
    def _interval(self) -> str:
        return "between {} and {}".format(*map(limit, self.design.target_interval))

    def why_closed(self, tally: Tally, dose: int) -> Reason:
        check = self.overdosing(self.rules.chances(tally), dose)
        return check.reason("toxicity_too_high", "Closed for the risk of overdosing")

    def why(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        assert isinstance(figures, Found)
        dose, aim = int(verdict.next_or_selected[0]), int(verdict.aim[0])
        reasons = [self._why_chosen(figures, dose), self.overdosing(figures.chances, dose).reason("overdose_control")]
        if aim != dose:
            message = (
                f"The model would take {self.design.name_at(aim)}, but after {self.design.name_at(tally.current[0])} "
                f"the dose may be at most {self.describe_limit(figures)}."
            )
            reasons.append(Reason(code="increment_limit", arm=self.arms[aim], message=message))
        if not verdict.ends[0]:
            return reasons
        rule = self.design.mtd
        if rule and self.rules.is_mtd(tally, figures.chances, verdict.selected)[0]:
            return [self._why_mtd(rule, tally, figures.chances, dose), *reasons]
        return [self.why_ended(tally), *reasons]

    def _why_chosen(self, found: Found, dose: int) -> Reason:
        name, chance = self.design.name_at(dose), float(found.chances.target[0, dose])
        if not self.rules.takes_highest(found.chances, found.acceptable)[0]:
            code = "likeliest_on_target"
            message = (
                f"Of the acceptable doses, {name} is the likeliest to have a toxicity {self._interval}, "
                f"with a chance of {percent(chance)}."
            )
        else:
            code, message = "highest_acceptable", f"{name} is {self.what_is_highest}."
            if self.design.choice != "highest_safe":
                message += f" None has over a {limit(WORTH_AIMING_AT)} chance of a toxicity {self._interval}."
        return Reason(code=code, arm=self.arms[dose], value=rounded(chance), message=message)

    def _why_mtd(self, rule: MTDRule, tally: Tally, chances: Chances, dose: int) -> Reason:
        check = self._on_target(chances, dose, rule.target_probability)
        verdict = f"The MTD rule is met, with outcomes for {wording.patients(tally.known[0, dose])} on the dose"
        if not has_enough_patients(rule, tally)[0]:
            return check.reason("mtd_rule_met", verdict)
        message = f"{verdict} and {tally.known.sum()} in the trial. The rule asks for {rule.enough_patients}."
        return Reason(code="mtd_rule_met", arm=self.arms[dose], message=message)

    def warnings(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        assert isinstance(figures, Found)
        dose, chances = int(verdict.next_or_selected[0]), figures.chances
        found = close_calls((self.overdosing(chances, each) for each in range(len(self.arms))), figures.error)
        if figures.error > self.usual_error:
            message = f"With this prior the calculation is imprecise: a chance may be off by {percent(figures.error)}."
            found.append(caution("estimates_inexact", message, None, rounded(figures.error), self.usual_error))
        found += (gap := self._warn_of_gap(tally, verdict))
        if dose == NONE:
            return found
        found += [*self.close_choice(figures, dose), *self._close_mtd(tally, figures, dose)]
        if dose == tally.current[0] != verdict.aim[0] and not gap:
            message = (
                f"The dose stays at {self.design.name_at(dose)}, though the model prefers "
                f"{self.design.name_at(verdict.aim[0])}, because of the limit of "
                f"{self.describe_limit(figures)}. An extra dose within the limit would let it rise."
            )
            found.append(Reason(code="limit_blocks_escalation", arm=self.arms[dose], message=message))
        if verdict.ends[0]:
            found += self._about_selection(tally, chances, dose)
        return found + escalating_without_outcomes(self.design, tally, verdict)

    def _warn_of_gap(self, tally: Tally, verdict: Verdict) -> list[Reason]:
        """No outcome can lift this limit, so the trial would stay under the gap to its end unless a person acts."""
        current, aim = int(tally.current[0]), int(verdict.aim[0])
        now, wanted = self.rules.amounts[[current, aim]].tolist()
        stuck = [drug for drug, gaps in enumerate(self.design.gaps) if wanted[drug] > now[drug] and now[drug] in gaps]
        if aim == NONE or not stuck:
            return []
        gap = self.design.describe_gap(stuck[0], now[stuck[0]])
        message = (
            f"The model prefers {self.design.name_at(aim)}, but the design cannot go back up. "
            f"{gap} To go up, use set_next_dose, or amend the increments or the doses."
        )
        return [caution("limit_blocks_escalation", message, self.arms[current])]

    def close_choice(self, found: Found, dose: int) -> Iterator[Reason]:
        target = np.where(found.acceptable[0], found.chances.target[0], -1)
        likeliest = int(target.argmax())
        if self.design.choice == "highest_safe":
            return
        if self.rules.highest(found.chances, found.acceptable)[0] != likeliest:
            yield from close_calls([self._on_target(found.chances, likeliest, WORTH_AIMING_AT)], found.error)
        if self.rules.takes_highest(found.chances, found.acceptable)[0]:
            return
        # Either of the two chances may be off.
        for rival in np.flatnonzero(target >= target[dose] - 2 * found.error).tolist():
            if rival != dose:
                message = (
                    f"Close call, within numerical error: {self.design.name_at(rival)} is as likely as "
                    f"{self.design.name_at(dose)} to have a toxicity {self._interval}."
                )
                value, cutoff = rounded(target[[rival, dose]])
                yield Reason(code="close_call", arm=self.arms[rival], value=value, cutoff=cutoff, message=message)

    def _close_mtd(self, tally: Tally, found: Found, dose: int) -> list[Reason]:
        rule = self.design.mtd
        if rule is None or has_enough_patients(rule, tally)[0]:
            return []
        if not all(met[0] for met in mtd_requirements(rule, tally, np.array([dose])).values()):
            return []
        return close_calls([self._on_target(found.chances, dose, rule.target_probability)], found.error)

    def _about_selection(self, tally: Tally, chances: Chances, dose: int) -> Iterator[Reason]:
        name, arm, rule = self.design.name_at(dose), self.arms[dose], self.design.mtd
        if not self.rules.is_mtd(tally, chances, np.array([dose]))[0]:
            why = self._unmet(rule, tally, chances, dose) if rule else "the design has no such rule"
            message = f"{name} is selected because the trial is full, and not by an MTD rule: {why}."
            yield Reason(code="mtd_rule_not_met", arm=arm, message=message)
        if not self.design.ladder.maybe_above(arm) and (chance := float(chances.underdose[0, dose])) > _LIKELY:
            message = (
                f"The MTD may be above every dose in the trial: the chance that toxicity at {name} is below "
                f"{limit(self.design.target_interval[0])} is {percent(chance, _LIKELY)}."
            )
            yield Reason(code="mtd_not_reached", arm=arm, value=rounded(chance), cutoff=_LIKELY, message=message)

    def _unmet(self, rule: MTDRule, tally: Tally, chances: Chances, dose: int) -> str:
        words = {
            "patients_at_dose": f"the dose has outcomes for fewer than {wording.patients(rule.patients_at_dose)}",
            "must_stay": "the last cohort had another dose",
            "min_patients": f"the trial has outcomes for fewer than {wording.patients(rule.min_patients)}",
            "min_toxicities": f"fewer than {rule.min_toxicities} of the patients have had a toxicity",
        }
        unmet = [words[name] for name, met in mtd_requirements(rule, tally, np.array([dose])).items() if not met[0]]
        return wording.listing(unmet) or self._on_target(chances, dose, rule.target_probability).finding
