"""A table under the engine contract."""

from dataclasses import replace

import numpy as np

from decision_engines.designs.rule_table import explain
from decision_engines.designs.rule_table.counts import Counts, count_outcomes, count_reversals
from decision_engines.designs.rule_table.design import RuleTableDesign
from decision_engines.designs.rule_table.rules import UNFINISHED, TableRules, Verdict
from decision_engines.engine.access import Access
from decision_engines.engine.cohorts import Cohort, OneTrack
from decision_engines.engine.contract import AnalysisSet
from decision_engines.engine.escalation import CohortEngine
from decision_engines.engine.standard.placement import SizedByRules
from decision_engines.numerics.arrays import NONE
from decision_engines.trial.closures import Closure
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Look, StoredState


class SizedByRows(SizedByRules):
    def __init__(self, rules: TableRules) -> None:
        OneTrack.__init__(self, rules.design, rules.design.cohort_size, rules.design.max_patients)
        self.rules = rules

    def new_cohort_size(self, data: Roster, arm: int) -> int:
        """Off the plan, a size that would leave the table gives way to the smallest that comes back to it."""
        rules, dose, counts = self.rules, self.rules.design.column_of(arm), Counts.of(self.rules, data)
        size, places = int(rules.size_cohort(counts.read(rules), np.array([dose]))[0]), self.places_left(data)
        if not rules.counts_by_dose or size > places:
            return size
        sizes = np.arange(1, places + 1)
        is_covered = rules.covering.are_sure(counts.patients[0, dose] + sizes, counts.events[0, dose], sizes)
        return size if is_covered[size - 1] or not is_covered.any() else int(sizes[is_covered][0])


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
        room = last.room if last and not last.size_is_fact else 0
        counts = Counts.of(rules, data, room)
        reading = counts.read(rules)
        unread = np.where(reading.closes, reading.row, UNFINISHED)  # with no cohort, only a dosing error has a say
        verdict = rules.judge(reading if last else replace(reading, row=unread), Access.of(design, stored))
        known, events = count_outcomes(rules, data)
        target_dose = rules.estimate_target_dose(known * reading.is_tried, events * reading.is_tried)
        estimates = explain.summarize_fit(rules, known * reading.is_tried, events * reading.is_tried, target_dose[0])
        reversals = 0
        if design.max_reversals:
            estimates["reversals"] = reversals = count_reversals(
                rules, data.before(last.number) if last and room else data
            )
        explainer = explain.Explainer(rules, data, counts, reading, verdict)
        look = Look(
            patients=len(data),
            arm_estimates=explain.summarize_doses(design, known[0], events[0]),
            estimates=estimates,
            closures=explain.describe_closures(rules, data, counts, reading),
        )
        has_reversed_enough = reversals >= (design.max_reversals or np.inf)
        if verdict.ends[0] or analysis_set.final or has_reversed_enough:
            is_closed_by_table = stored.closed_mask(design.ladder.arms, "toxicity", "futility")[0]
            verdict = replace(verdict, stops=verdict.stops | (is_closed_by_table & (verdict.dose == NONE)))
            selected, conclusion = (int(found[0]) for found in rules.conclude(verdict, target_dose, reading.is_tried))
            ending = explainer.describe_ending(
                selected, conclusion, float(target_dose[0]), has_reversed_enough, analysis_set.final
            )
            return look.model_copy(update={"ending": ending})
        chances = self._find_chances(verdict)
        return look.model_copy(
            update={
                "next_arm": design.ladder.highest(chances) if chances else None,
                "probabilities": chances if len(chances) > 1 else {},
                "reasons": explainer.explain_move() if last else explainer.explain_start(),
            }
        )

    def _find_chances(self, verdict: Verdict) -> dict[int, float]:
        """Return the chance of each arm that the next patient could get."""
        arms, chance = self.design.ladder.arms, float(verdict.chance[0])
        if verdict.choice[0] == NONE:
            return {}
        staying = {arms[verdict.dose[0]]: round(1 - chance, 15)} if chance < 1 else {}
        return dict(sorted((staying | {arms[verdict.choice[0]]: chance}).items()))
