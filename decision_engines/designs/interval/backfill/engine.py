"""BOIN with backfill under the engine contract: escalation as usual, and one slot below it while it waits."""

from dataclasses import replace
from typing import cast

import numpy as np

from decision_engines.designs.interval.backfill.explain import BackfillExplainer
from decision_engines.designs.interval.backfill.placement import TRACKS, BackfillPlacer, escalation
from decision_engines.designs.interval.backfill.rules import BackfillRules, BackfillTally, Conditions
from decision_engines.designs.interval.design import BOINDesign
from decision_engines.engine.access import Access
from decision_engines.engine.cohorts import Cohort
from decision_engines.engine.contract import AnalysisSet, Offer, Opening
from decision_engines.engine.standard.engine import StandardEngine
from decision_engines.numerics.arrays import NONE, Bools, Ints
from decision_engines.trial.patients import BACKFILL
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Ending, Look, StoredState

_SEEN = "backfill_seen_after"
"""In a look's memory: by a backfill patient's position, the last cohort of the first look that had their outcome."""


class BackfillEngine(StandardEngine):
    tracks = TRACKS
    explainer: BackfillExplainer
    rules: BackfillRules

    def __init__(self, design: BOINDesign) -> None:
        rules = BackfillRules(design)
        super().__init__(
            BackfillExplainer(design, rules), BackfillPlacer(design, rules.cohort_size, rules.max_patients)
        )
        self.max_patients = design.most_in_all

    def awaited(self, data: Roster) -> Roster:
        return super().awaited(escalation(data))

    def judged(self, data: Roster, stored: StoredState, before: int | None = None) -> Roster:
        """Once a cohort has begun, the look that chose its dose takes in no more backfill outcomes."""
        unjudged = [*self.awaited(data).on_plan().cohort.tolist(), *([] if before is None else [before])]
        known = data[~data.pending]
        return known[_was_before(known, min(unjudged), stored)] if unjudged else known

    def has_new_toxicity(self, data: Roster, first_unjudged: int, stored: StoredState) -> bool:
        return bool((data.toxicity[~_was_before(data, first_unjudged, stored)] == 1).any())

    def at_best(self, data: Roster, last: Cohort) -> Roster:
        """A look would leave out the backfill patients who are pending, so they cannot save a dose."""
        return super().at_best(data[(data.track == 0) | ~data.pending], last)

    def tally(self, data: Roster, room: int = 0, *, final: bool = False) -> BackfillTally:
        return BackfillTally.adding(super().tally(data, room, final=final), self._count(data, data.track > 0))

    def look(self, analysis_set: AnalysisSet, stored: StoredState) -> Look:
        data = analysis_set.data
        new = dict.fromkeys(map(str, data.position[data.track > 0].tolist()), int(data.cohort.max(initial=0)))
        return super().look(analysis_set, stored).model_copy(update={"memory": {_SEEN: new | _seen(stored)}})

    def may_end(self, ending: Ending, analysis_set: AnalysisSet, roster: Roster) -> bool:
        everyone = roster.evaluable()
        if ending.conclusion.code == "too_toxic":
            return len(escalation(analysis_set.data)) == len(escalation(everyone))
        return len(analysis_set.data) == len(everyone)

    def offer(self, roster: Roster, stored: StoredState) -> Offer:
        offer, data = super().offer(roster, stored), roster.evaluable()
        if offer.openings:
            return replace(offer, openings=tuple(replace(each, track=TRACKS[0]) for each in offer.openings))
        last, awaited = self.placer.last(roster, stored), self.awaited(data)
        if last is None or set(awaited.cohort.tolist()) != {last.number}:
            return offer
        conditions = self._conditions(data, last, offer, stored)
        dose = int(self.rules.backfill_dose(conditions.are_met)[0])
        if dose == NONE:
            why_not = self.explainer.why_none_is_open(conditions)
            return replace(offer, awaited=awaited, why_wait=(*offer.why_wait, *why_not))
        return Offer(
            (Opening(1, {self.design.ladder.arms[dose]: 1.0}, track=BACKFILL),),
            awaited=awaited,
            closures=offer.closures,
            reasons=(self.explainer.why_open(dose),),
            latest=self._showing_open(stored.look, conditions.are_met[0]),
            departs_from_look=True,
        )

    def _conditions(self, data: Roster, last: Cohort, offer: Offer, stored: StoredState) -> Conditions:
        ladder = self.design.ladder
        is_shut = np.isin(ladder.arms, [*stored.in_force(), *offer.closures]) | Access.of(self.design, stored).closed
        return self.rules.conditions(
            np.array([self.design.column_of(last.arm)]),
            is_open=~is_shut[None],
            patients=self._count(data),
            known=self._count(data, ~data.pending),
            toxicities=self._count(data, data.toxicity == 1),
            responded=self._count(data, data.efficacy == 1) > 0,
            backfilled=self._count(data, data.track > 0),
        )

    def _count(self, data: Roster, where: Bools | None = None) -> Ints:
        return data.per_arm(self.design.arms, where)[None, np.array(self.design.ladder.arms) - 1]

    def _showing_open(self, look: Look, is_open: Bools) -> Look:
        by_arm = zip(self.design.ladder.arms, is_open.tolist(), strict=True)
        estimates = {arm: look.arm_estimates[arm] | {"backfill_open": each} for arm, each in by_arm}
        return look.model_copy(update={"arm_estimates": estimates})


def _seen(stored: StoredState) -> dict[str, int]:
    return cast(dict[str, int], stored.look.memory.get(_SEEN, {}))


def _was_before(data: Roster, cohort: int, stored: StoredState) -> Bools:
    """Who was in an earlier cohort, or had a backfill outcome that a look saw before this one began."""
    seen = [int(position) for position, after in _seen(stored).items() if after < cohort]
    return np.where(data.track == 0, data.cohort < cohort, data.is_among(seen))
