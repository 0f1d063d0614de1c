"""Any design that escalates by whole cohorts, with placebo in them."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from decision_engines.engine.cohorts import Cohort
from decision_engines.engine.contract import AnalysisSet
from decision_engines.engine.escalation import CohortEngine
from decision_engines.engine.placebo.placement import MixedCohort, MixedCohorts, Places
from decision_engines.engine.safety import SafetyFacts
from decision_engines.trial.closures import Closure
from decision_engines.trial.design import EscalationDesign
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Look, StoredState


class WithPlacebo(CohortEngine[EscalationDesign]):
    """It waits for everyone's outcome, even in a design that would not, and then asks `rule` for the dose."""

    placer: MixedCohorts

    def __init__(self, design: EscalationDesign, rule: CohortEngine[Any]) -> None:
        super().__init__(design, MixedCohorts(design, rule.placer))
        self.rule = rule

    def read_by_rule(self, data: Roster) -> Roster:
        return data if self.design.rule_counts_placebo else data.on_drug()

    def too_toxic(self, data: Roster) -> dict[int, Closure]:
        return self.rule.too_toxic(self.read_by_rule(data))

    def choose_analysis_set(self, roster: Roster, stored: StoredState) -> AnalysisSet:
        data = super().choose_analysis_set(roster, stored).data
        is_complete = len(data) == len(roster.evaluable())
        return AnalysisSet(data, final=is_complete and self.rule.placer.places_left(data.on_drug()) <= 0)

    def look(self, analysis_set: AnalysisSet, stored: StoredState) -> Look:
        data = analysis_set.data
        read = replace(analysis_set, data=self.read_by_rule(data))
        return self.rule.look(read, self.placer.show_to_rule(data, stored)).model_copy(update={"patients": len(data)})

    def check_amendment(self, earlier: EscalationDesign, stored: StoredState) -> None:
        self.rule.check_amendment(earlier.without_placebo(), stored)

    def at_best(self, data: Roster, last: Cohort) -> Roster:
        room = last.active_room if isinstance(last, MixedCohort) else last.room
        return data.assuming_no_more_toxicity(last.arm, room)

    def holds(self, data: Roster, last: Cohort, stored: StoredState) -> dict[int, Closure]:
        """An early closure would show that the DLTs were on the drug. So a hold stands in for it until an approval."""
        closures = super().holds(data, last, stored)
        if not closures or self.design.rule_counts_placebo or stored.as_of is None or not stored.holds_doses:
            return closures
        toxicities = set(data.position[(data.cohort == last.number) & (data.toxicity == 1)].tolist())
        is_approved = any(
            (seen.code, seen.arm) == ("toxicity_since_look", last.arm) and toxicities <= set(seen.toxicities)
            for seen in stored.accepted
        )
        return closures if is_approved or last.arm not in self.list_may_be_sure_to_close(data, stored) else {}

    def list_may_be_sure_to_close(self, data: Roster, stored: StoredState) -> Collection[int]:
        """Return the doses that are sure to close, if every DLT is on the drug."""
        number = int(data.cohort.max(initial=0))
        is_member, block = data.cohort == number, stored.blocks.get(number)
        toxic = data[is_member & (data.toxicity == 1)]
        if block is None or not len(toxic) or self.design.rule_counts_placebo:
            return ()
        others = max(self.placer.plan_begun(block, number, data, stored).active - len(toxic), 0)
        earlier = self.assume_the_worst(data[~is_member], data[:0], stored, of_all=True)
        return self.too_toxic((earlier + toxic.as_if_on_drug()).assuming_no_more_toxicity(block.arm, others))

    def assume_the_worst(self, data: Roster, unjudged: Roster, stored: StoredState, *, of_all: bool) -> Roster:
        """Return the patients on the drug, supposing that a cohort's placebo went to those who had no DLT.

        That is supposed of the unjudged cohorts, or of all. A caution on these data is then the same whoever drew
        placebo there, and is never weaker than one on the true arms.
        """
        is_kept, waiting = ~data.is_placebo, set(unjudged.cohort.tolist())
        for number in stored.blocks.keys() if of_all else waiting & stored.blocks.keys():
            placebo = Places.taken(data, number).placebo
            if number in waiting:
                placebo = max(placebo, self.placer.plan_begun(stored.blocks[number], number, data, stored).placebo)
            is_member = data.cohort == number
            is_kept[is_member] = True
            is_kept[np.flatnonzero(is_member & (data.toxicity == 0))[:placebo]] = False
        return data[is_kept].as_if_on_drug()


class PlaceboSafety(SafetyFacts[WithPlacebo]):
    """The design's own facts, which are asked about the patients whom its rule reads."""

    def __init__(self, engine: WithPlacebo, rule: SafetyFacts[Any]) -> None:
        super().__init__(engine)
        self.rule, self.may_select_untried = rule, rule.may_select_untried  # type: ignore[misc]

    def closes(self, known: Roster) -> Collection[int]:
        return self.rule.closes(self.engine.read_by_rule(known))

    def goes_down(self, known: Roster, arm: int) -> bool:
        return self.rule.goes_down(self.engine.read_by_rule(known), arm)

    def goes_down_alone(self, own: Roster, arm: int) -> bool:
        return self.rule.goes_down_alone(self.engine.read_by_rule(own), arm)

    def toxicity_limit(self, look: Look) -> float:
        return self.rule.toxicity_limit(look)

    def allows_step(self, data: Roster, bases: Collection[int], arm: int, stored: StoredState) -> bool:
        return self.rule.allows_step(data.on_drug(), bases, arm, stored)

    @property
    def forbids_skipping(self) -> bool:
        return self.rule.forbids_skipping

    @property
    def rivals_of_toxicity(self) -> tuple[bool | None, ...]:
        return self.rule.rivals_of_toxicity[:1]
