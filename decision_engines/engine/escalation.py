"""The conduct of a design that treats one cohort at a time, and looks after each."""

from abc import abstractmethod
from collections.abc import Collection
from dataclasses import replace
from typing import Generic

import numpy as np

from decision_engines.engine import cohorts
from decision_engines.engine.cohorts import Cohort, OneTrack, Plan
from decision_engines.engine.contract import AnalysisSet, DesignT, Engine, Offer, Opening
from decision_engines.numerics.arrays import NONE
from decision_engines.trial import wording
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import Reason
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Ending, Look, StoredState


class CohortEngine(Engine[DesignT], Generic[DesignT]):
    """A subclass supplies `look` and `too_toxic`."""

    placer: OneTrack

    def __init__(self, design: DesignT, placer: OneTrack) -> None:
        super().__init__(design, placer.max_patients, placer)

    @property
    def waits_for_outcomes(self) -> bool:
        return True

    @abstractmethod
    def too_toxic(self, data: Roster) -> dict[int, Closure]:
        """The doses that a look at these data would close for toxicity."""

    def choose_analysis_set(self, roster: Roster, stored: StoredState) -> AnalysisSet:
        everyone = roster.evaluable()
        last = self.placer.last(roster, stored)
        if last and last.room and not self.holds(everyone, last, stored) and not self._cut(roster, last, stored):
            return self.analysis_set_before(everyone, last, stored)
        is_final = self.placer.places_left(everyone) <= 0 and not self.awaited(everyone)
        return AnalysisSet(self.judged(everyone, stored), final=is_final)

    def analysis_set_before(self, data: Roster, begun: Cohort, stored: StoredState) -> AnalysisSet:
        """What the look rests on while that cohort fills."""
        return AnalysisSet(self.judged(data, stored, before=begun.number))

    def awaited(self, data: Roster) -> Roster:
        """Those whose outcomes the next cohort waits for, or goes ahead of."""
        return data[data.holds_up_look]

    def judged(self, data: Roster, stored: StoredState, before: int | None = None) -> Roster:
        """Those whom a look may analyse: all who are ready, or those before a cohort."""
        data = data if before is None else data.before(before)
        if self.waits_for_outcomes and data.holds_up_look.any():
            data = data[~(data.holds_up_look & data.is_off_plan)]
            return data.before(data.cohort[data.holds_up_look].min()) if data.holds_up_look.any() else data
        return data

    def has_new_toxicity(self, data: Roster, first_unjudged: int, stored: StoredState) -> bool:
        return bool((data.toxicity[data.cohort >= first_unjudged] == 1).any())

    def at_best(self, data: Roster, last: Cohort) -> Roster:
        return data.assuming_no_more_toxicity(last.arm, last.room)

    def may_end(self, ending: Ending, analysis_set: AnalysisSet, roster: Roster) -> bool:
        """Not while a treated patient is left out of the look, nor, but for toxicity, while an outcome is pending."""
        complete = not analysis_set.data.holds_up_look.any() or ending.conclusion.code == "too_toxic"
        return complete and len(analysis_set.data) == len(roster.evaluable())

    def offer(self, roster: Roster, stored: StoredState) -> Offer:
        data = roster.evaluable()
        awaited = self.awaited(data)
        last = self.placer.last(roster, stored)
        holds = self.holds(data, last, stored) if last else {}
        cut = self._cut(roster, last, stored) if last and last.room else None
        if last and (holds or cut):
            last = last.ended()
        if (
            holds
            and not (awaited and self.waits_for_outcomes)
            and stored.look.patients == len(self.judged(data, stored))
        ):
            # The look has seen all that the hold rests on, and so had whoever reopened a dose.
            holds = {arm: closure for arm, closure in holds.items() if arm not in stored.reopened}
        closed = {*stored.in_force(), *holds}
        recommended = stored.look.next_arm
        if cut and last and recommended:
            ceiling = self._ceiling(cut, data.before(last.number), last.arm)
            recommended = ceiling and self.design.ladder.lower_of(recommended, self._nearest_open(ceiling, closed))
            if recommended and recommended not in (stored.look.next_arm, ceiling):  # a dose below both may be closed
                recommended = self._nearest_open(recommended, closed)
        plan = cohorts.plan(self.design, recommended, last, closed, roster, stored)
        reasons = cut.reasons if cut and last and plan.arm != last.arm else ()

        number = last.number if last and plan.fills else cohorts.next_number(roster)
        size = (
            last.room
            if last and plan.fills
            else self.placer.size_next_cohort(data, plan.arm or self.placer.start_arm or 0)
        )
        slots = min(size, self.placer.places_left(data))
        # A patient who had the wrong dose is replaced at once, and only the cohort after that waits for them.
        vacated = cohorts.find_vacated_dose(roster, last)
        is_replacing = plan.fills or vacated is not None
        earlier = int(((awaited.on_plan() if is_replacing else awaited).cohort != number).sum())
        if plan.arm is None or plan.arm in holds or slots <= 0 or (earlier and self.waits_for_outcomes):
            # With no outcome to wait for, only the look can say what the trial needs.
            why = (reasons if awaited else ()) or _why_wait(stored.look) or reasons
            return Offer(awaited=data[data.holds_up_look], closures=holds, why_wait=why)
        message = f"This dose was chosen with outcomes still pending for {wording.patients(earlier)}."
        is_settled = plan.fills or plan.reasons or plan.arm == vacated or plan.arm != stored.look.next_arm
        coin = {} if is_settled or closed & stored.look.probabilities.keys() else stored.look.probabilities
        return Offer(
            (Opening(slots, coin or {plan.arm: 1.0}, cohort=number),),
            probabilities=coin,
            closures=holds,
            reasons=plan.reasons or reasons,
            warnings=(Reason(code="outcomes_pending", value=earlier, message=message),) if earlier else (),
            departs_from_look=plan.arm != stored.look.next_arm,
        )

    def count_next_places(self, roster: Roster, stored: StoredState) -> int:
        """The size may depend on the dose. It is that of a cohort one step up, as if the outcomes to come are good."""
        ladder, data = self.design.ladder, roster.evaluable()
        current = cohorts.last_escalation_dose(ladder, data) or self.placer.start_arm or 1
        higher = [arm for arm in ladder.above(current) if arm not in stored.in_force()]
        size = self.placer.size_next_cohort(data, higher[0] if higher else current)
        return max(min(size, self.placer.places_left(data)), 0)

    def advise_again(self, roster: Roster, stored: StoredState, cohort: Cohort) -> int | None:
        """Return the dose that the earlier data now give a cohort, or None if on those data it would have to wait."""
        data = roster.evaluable()
        if self.waits_for_outcomes:  # the standing look is then the one that chose its dose
            return (
                None if len(self.awaited(data).on_plan().before(cohort.number)) else stored.look.next_arm or cohort.arm
            )
        return self._look_before(data, cohort, stored).next_arm

    def _look_before(self, data: Roster, begun: Cohort, stored: StoredState) -> Look:
        before = self.analysis_set_before(data, begun, stored)
        return stored.look if before.fingerprint() == stored.fingerprint else self.look(before, stored)

    def _cut(self, roster: Roster, begun: Cohort, stored: StoredState) -> Plan | None:
        """The plan made without the cohort begun, if it leaves that cohort behind. Its look is then due."""
        if begun.size_is_fact:
            return None
        look = self._look_before(roster.evaluable(), begun, stored)
        closed = replace(stored, look=look).in_force()
        plan = cohorts.plan(self.design, look.next_arm, begun, closed, roster, stored)
        return plan if plan.strands else None

    def holds(self, data: Roster, last: Cohort, stored: StoredState) -> dict[int, Closure]:
        """Safety does not wait: close the dose now if no outcome still to come in its cohort could save it."""
        awaited = self.awaited(data)
        look_is_put_off = last.room or (self.waits_for_outcomes and awaited)
        if (last.size_is_fact and last.room) or not look_is_put_off:
            return {}
        if not self.has_new_toxicity(data, int(awaited.cohort.min(initial=last.number)), stored):
            return {}
        closures = self.too_toxic(self.at_best(data, last))
        if last.arm not in closures:
            return {}
        if last.room and (lower := closures.keys() & self.design.ladder.below(last.arm)):
            # The rest of the cohort will not be treated. In a model, their doing well can make a lower dose look worse.
            spared = lower - self.too_toxic(self.at_best(data, last.ended())).keys()
            closures = {arm: closure for arm, closure in closures.items() if arm not in spared}
        return {arm: cohorts.safety_hold(closure) for arm, closure in closures.items()}

    def _ceiling(self, cut: Plan, earlier: Roster, begun_at: int) -> int | None:
        ladder = self.design.ladder
        supported = ladder.level(cut.arm) if cut.arm else NONE
        # The cohort may have begun below the one before it, and cannot raise the dose from there either.
        previous = ladder.level(ladder.lower_of(cohorts.last_escalation_dose(ladder, earlier) or begun_at, begun_at))
        level = int(cohorts.ceiling_after_cut(*map(np.asarray, (supported, previous, bool(self.awaited(earlier))))))
        return None if level == NONE else ladder.arms[level - 1 + self.design.has_placebo]

    def _nearest_open(self, ceiling: int, closed: Collection[int]) -> int:
        """The highest open dose up to the ceiling; or, if there is none, the lowest above it."""
        ladder = self.design.ladder
        open_doses = [arm for arm in ladder.arms if arm and arm not in closed]
        within = [arm for arm in open_doses if ladder.is_at_or_below(arm, ceiling)]
        return within[-1] if within else next(iter(open_doses), ceiling)


def _why_wait(look: Look) -> tuple[Reason, ...]:
    if look.ending:
        message = "On the outcomes so far the trial would end. It waits for the pending outcomes before it concludes."
        return (Reason(code="ending_pending", message=message),)
    return tuple(look.reasons) if look.next_arm is None else ()
