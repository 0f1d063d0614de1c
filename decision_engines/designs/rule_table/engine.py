"""A table under the engine contract."""

from dataclasses import replace

import numpy as np

from decision_engines.designs.rule_table import explain
from decision_engines.designs.rule_table.counts import Counts, count_outcomes, count_reversals
from decision_engines.designs.rule_table.design import RuleTableDesign
from decision_engines.designs.rule_table.placement import SizedByRows
from decision_engines.designs.rule_table.rules import UNFINISHED, TableRules, Verdict
from decision_engines.engine import titration
from decision_engines.engine.access import Access
from decision_engines.engine.cohorts import Cohort
from decision_engines.engine.contract import AnalysisSet
from decision_engines.engine.escalation import CohortEngine
from decision_engines.numerics.arrays import NONE, Bools, Floats
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import CONCLUSION_CODES, ConclusionCode
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Look, StoredState


class TableEngine(CohortEngine[RuleTableDesign]):
    def __init__(self, design: RuleTableDesign) -> None:
        self.rules = TableRules(design)
        super().__init__(design, SizedByRows(self.rules))

    def too_toxic(self, data: Roster) -> dict[int, Closure]:
        return self._find_closures(data, 0) if self.design.uses_toxicity else {}

    def holds(self, data: Roster, last: Cohort, stored: StoredState) -> dict[int, Closure]:
        """Close a dose as soon as every way of completing its cohort would. The best case alone need not tell."""
        awaited = self.awaited(data)
        if (last.size_is_fact and last.room) or not (last.room or awaited):
            return {}
        new = data[data.cohort >= awaited.cohort.min(initial=last.number)]
        has_news = new.toxicity == 1 if self.design.uses_toxicity else new.has_efficacy_outcome
        closures = self._find_closures(data, last.room) if has_news.any() else {}
        return {arm: explain.close_early(closure) for arm, closure in closures.items() if last.arm in closures}

    def _find_closures(self, data: Roster, room: int) -> dict[int, Closure]:
        counts = Counts.of(self.rules, data, room)
        return explain.describe_closures(self.rules, data, counts, counts.read(self.rules))

    def look(self, analysis_set: AnalysisSet, stored: StoredState) -> Look:
        design, rules, data = self.design, self.rules, analysis_set.data
        last = self.placer.last(data, stored)
        unfinished = last if last and last.room and not last.size_is_fact else None
        counts = Counts.of(rules, data, unfinished.room if unfinished else 0)
        reading = counts.read(rules)
        if last is None:  # only a patient who had the wrong dose can have a say yet, by closing it
            reading = replace(reading, row=np.where(reading.closes, reading.row, UNFINISHED))
        verdict = rules.judge(reading, Access.of(design, stored))
        explainer = explain.Explainer(rules, data, counts, reading, verdict)

        known, events = count_outcomes(rules, data)
        at_tried_doses = known * reading.is_tried, events * reading.is_tried
        target_dose = rules.estimate_target_dose(*at_tried_doses)
        estimates, has_reversed_enough = explain.summarize_fit(rules, *at_tried_doses, target_dose[0]), False
        if design.max_reversals:
            reversals = count_reversals(rules, data.before(unfinished.number) if unfinished else data)
            estimates["reversals"], has_reversed_enough = reversals, reversals >= design.max_reversals

        ending, chances, reasons = None, {}, []
        if verdict.ends[0] or analysis_set.final or has_reversed_enough:
            arm, result = self._conclude(verdict, target_dose, reading.is_tried, stored)
            ending = explainer.describe_ending(arm, result, target_dose[0], has_reversed_enough, analysis_set.final)
        else:
            chances = self._find_chances(verdict)
            reasons = explainer.explain_move() if last else explainer.explain_start()
            if rules.is_titrating(reading)[0]:
                aim = rules.aim_titration(reading, Access.of(design, stored))
                doses, is_tried = (reading.current, aim, verdict.choice), counts.patients > 0
                reasons = titration.explain(
                    design, design.cohort_size, doses, events[is_tried], counts.stops_titration[is_tried]
                )
        return Look(
            patients=len(data),
            arm_estimates=explain.summarize_doses(design, known[0], events[0]),
            estimates=estimates,
            closures=explain.describe_closures(rules, data, counts, reading),
            ending=ending,
            next_arm=design.ladder.highest(chances) if chances else None,
            probabilities=chances if len(chances) > 1 else {},
            reasons=reasons,
        )

    def _conclude(
        self, verdict: Verdict, target_dose: Floats, is_tried: Bools, stored: StoredState
    ) -> tuple[int | None, ConclusionCode]:
        """An earlier look or a stopping rule may have closed the lowest dose, and the conclusion then says why."""
        arms, ((selected,), (conclusion,)) = (
            self.design.ladder.arms,
            self.rules.conclude(verdict, target_dose, is_tried),
        )
        closure = stored.closures.get(arms[0]) if verdict.dose[0] == NONE else None
        if closure and closure.cause in ("toxicity", "futility"):
            return None, "too_toxic" if closure.cause == "toxicity" else "no_effective_dose"
        return None if selected == NONE else arms[selected], CONCLUSION_CODES[conclusion]

    def _find_chances(self, verdict: Verdict) -> dict[int, float]:
        """Return the chance of each arm that the next patient could get."""
        arms, chance = self.design.ladder.arms, float(verdict.chance[0])
        if verdict.choice[0] == NONE:
            return {}
        staying = {arms[verdict.dose[0]]: round(1 - chance, 15)} if chance < 1 else {}
        return dict(sorted((staying | {arms[verdict.choice[0]]: chance}).items()))
