"""What the table found, in figures and in a clinician's words."""

import math
from dataclasses import dataclass

import numpy as np

from decision_engines.designs.rule_table import phrases
from decision_engines.designs.rule_table.counts import Counts
from decision_engines.designs.rule_table.fields import TableFields
from decision_engines.designs.rule_table.rules import UNFINISHED, Reading, TableRules, Verdict
from decision_engines.numerics import beta
from decision_engines.numerics.arrays import NONE, Ints, rounded
from decision_engines.numerics.isotonic import centred_isotonic
from decision_engines.trial import wording
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import Conclusion, ConclusionCode, Estimates, Reason
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Ending


def summarize_doses(design: TableFields, known: Ints, events: Ints) -> dict[int, Estimates]:
    """Give each dose's observed rate, and its 95% interval under a uniform prior."""
    intervals, outcome = rounded(beta.interval(1.0 + events, 1.0 + known - events)), design.steer_by
    return {
        arm: {f"{outcome}_mean": rounded(seen / n) if n else None, f"{outcome}_interval": interval if n else None}
        for arm, n, seen, interval in zip(design.ladder.arms, known, events, intervals, strict=True)
    }


def summarize_fit(rules: TableRules, known: Ints, events: Ints, target_dose: float) -> Estimates:
    """Give the target dose, and the amount and rate of each point on the curve that it was read from."""
    if rules.design.target is None:
        return {}
    amounts, rates = (values[known > 0] for values in centred_isotonic(rules.amounts, events, known))
    points = dict(zip(map(_shorten, amounts), rounded(rates), strict=True))  # pooled doses share one
    return {
        "target_dose": None if math.isnan(target_dose) else _shorten(target_dose),
        "fitted_curve": [[amount, rate] for amount, rate in points.items()],
    }


def _shorten(amount: float) -> float:
    """Amounts have any scale, so noise is cut off by significant digits."""
    return float(f"{amount:.12g}")


def describe_closures(rules: TableRules, data: Roster, counts: Counts, reading: Reading) -> dict[int, Closure]:
    """A dose that its responses close is passed over, and is not unsafe, so its cause is futility."""
    design, closures = rules.design, {}
    first = int(reading.closes[0].argmax())
    for dose in range(first, rules.design.dose_count) if reading.closes.any() else ():
        message = f"{design.name_at(dose)} closes, as it is above {design.name_at(first)}."
        if dose == first:
            row = int(reading.row[0, dose])
            is_early = counts.unknown[0, dose] or rules.lookup.find(*counts.judged[:2])[0, dose] == NONE
            sure = " More outcomes cannot keep the dose open." * bool(is_early)
            message = f"{_count(design, data, counts, dose)}.{sure} {_quote(design, row)}"
        code = "closed_by_table"
        if design.uses_toxicity:
            code = "toxicity_too_high" if dose == first else "above_toxic_dose"
        arm = design.ladder.arms[dose]
        reason = Reason(code=code, arm=arm, message=message)
        closures[arm] = Closure(cause="toxicity" if design.uses_toxicity else "futility", reason=reason)
    return closures


def close_early(closure: Closure) -> Closure:
    """It lasts until the cohort's look, which comes when the pending outcomes are in."""
    code = "safety_hold" if closure.is_unsafe else "sure_to_close"
    reason = Reason(code=code, arm=closure.reason.arm, message=closure.reason.message)
    return Closure(cause=closure.cause, reason=reason, permanent=False)


@dataclass(frozen=True)
class Explainer:
    """Of one trial's verdict."""

    rules: TableRules
    data: Roster
    counts: Counts
    reading: Reading
    verdict: Verdict

    @property
    def design(self) -> TableFields:
        return self.rules.design

    def explain_start(self) -> list[Reason]:
        arm = self.design.ladder.arms[self.verdict.choice[0]]
        message = f"No outcome has been analysed yet, so the trial starts at {self.design.name(arm)}."
        return [Reason(code="starting_dose", arm=arm, message=message)]

    def explain_move(self) -> list[Reason]:
        design, verdict = self.design, self.verdict
        dose, row, choice = int(verdict.dose[0]), int(verdict.row[0]), int(verdict.choice[0])
        arm, counted = design.ladder.arms[dose], _count(design, self.data, self.counts, dose)
        if row == NONE:
            message = (
                f"{counted}, and no row of the table covers that. "
                "The trial waits until a statistician sets the next dose, or a dose is selected."
            )
            return [Reason(code="no_row_applies", arm=arm, message=message)]
        if row == UNFINISHED and dose != self.reading.current[0]:
            message = f"The last cohort's dose is closed, so a cohort is treated at {design.name(arm)}."
            return [Reason(code="deescalate", arm=arm, message=message)]
        if row == UNFINISHED:
            why = "A statistician reopened this dose" if self.reading.closes[0, dose] else "Its cohort is not complete"
            return [Reason(code="stay", arm=arm, message=f"{counted}. {why}, so the trial stays.")]
        code = "escalate" if choice > dose else "deescalate" if choice < dose else "stay"
        return [Reason(code=code, arm=arm, message=self._cite_row())]

    def describe_ending(
        self, arm: int | None, result: ConclusionCode, target_dose: float, has_reversed_enough: bool, is_full: bool
    ) -> Ending:
        design = self.design
        message = f"The trial ends with no dose selected: {self._say_why_none(target_dose)}."
        if arm is not None:
            what = "maximum tolerated dose" if design.uses_toxicity else "target dose"
            message = f"The trial is complete. The {what} is {design.name(arm)}."
        conclusion = Conclusion(code=result, selected_arm=arm, message=message)
        headline = Reason(code=conclusion.code, message=message)
        reasons = [headline] if arm is None else []
        if not self.verdict.ends[0]:
            reasons = [self._name_limit(has_reversed_enough), *(reasons or [self._explain_estimate(arm, target_dose)])]
        elif self.verdict.row[0] >= 0:
            read_at = design.ladder.arms[self.verdict.dose[0]]
            reasons.append(Reason(code="ended_by_table", arm=read_at, message=self._cite_row()))
        return Ending(
            conclusion=conclusion,
            early=result == "too_toxic" or (arm is None and not (is_full or has_reversed_enough)),
            reasons=reasons or [headline],
        )

    def _cite_row(self) -> str:
        design, dose, row = self.design, int(self.verdict.dose[0]), int(self.verdict.row[0])
        cited = f"{_count(design, self.data, self.counts, dose)}. {_quote(design, row)}"
        if not self.verdict.is_blocked[0]:
            return cited
        instead = phrases.write_otherwise(design, design.rows[row])
        return f"{cited} That level is closed or does not exist, so {instead}."

    def _say_why_none(self, target_dose: float) -> str:
        verdict, target = self.verdict, self.design.target
        if verdict.dose[0] == NONE:
            return "every dose is closed"
        if verdict.ends[0]:
            return "its table stops it" if verdict.stops[0] else "the dose that its table would select is closed"
        if target is None:
            return "no row has selected one, and the design has no target to estimate"
        if math.isnan(target_dose):
            return f"the target of {wording.limit(target)} is outside the fitted {self.design.event} rates"
        return "no tried dose is open"

    def _name_limit(self, has_reversed_enough: bool) -> Reason:
        if has_reversed_enough:
            message = f"The trial has reached its limit of reversals, which is {self.design.max_reversals}."
            return Reason(code="max_reversals", message=message)
        message = f"The trial has reached {wording.patients(self.design.max_patients)}."
        return Reason(code="max_patients", message=message)

    def _explain_estimate(self, arm: int | None, target_dose: float) -> Reason:
        design = self.design
        message = (
            f"Centred isotonic regression puts a {design.event} rate of {wording.limit(design.target or 0)} at "
            f"{design.with_unit(float(f'{target_dose:.4g}'))}. The nearest tried, open dose is {design.name(arm or 0)}."
        )
        return Reason(code="nearest_to_target_dose", arm=arm, message=message)


def _quote(design: TableFields, row: int) -> str:
    return f"Row {row + 1} says to {phrases.write_action(design, design.rows[row])}."


def _count(design: TableFields, data: Roster, counts: Counts, dose: int) -> str:
    arm, events = design.ladder.arms[dose], int(counts.events[0, dose])
    known = int(counts.judged[0][0, dose] - counts.unknown[0, dose])
    if known == np.count_nonzero(data.arm == arm):
        return f"{wording.out_of(events, known)} at {design.name(arm)} had a {design.event}"
    who = "the latest cohort" if design.counts == "cohort" else "the outcomes that the table counts"
    return f"In {who} at {design.name(arm)}, {events} of {known} had a {design.event}"
