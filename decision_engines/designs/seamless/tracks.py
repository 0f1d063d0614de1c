"""The two tracks between looks: each one's last cohort, and whether it is open, waiting or done."""

from dataclasses import replace

import numpy as np

from decision_engines.designs.seamless import explain, rules
from decision_engines.designs.seamless.design import SeamlessDesign
from decision_engines.designs.seamless.memory import ESCALATION, RANDOMIZED, Memory, state_of
from decision_engines.engine import cohorts
from decision_engines.engine.cohorts import Cohort, Plan
from decision_engines.numerics.arrays import Bools
from decision_engines.trial.closures import Closure
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import StoredState


class Tracks:
    def __init__(self, design: SeamlessDesign, roster: Roster, stored: StoredState) -> None:
        self.design, self.roster, self.stored = design, roster, stored
        self.data = roster.evaluable()
        self.memory = Memory.model_validate(stored.look.memory)
        self.state = state_of(design, self.memory, stored)
        self.enrolled = self.data.per_arm(design.arms)
        self.room = rules.room(design, self.enrolled)
        self.escalation_room = design.escalation_max_patients - int((self.data.on_plan().track == ESCALATION).sum())
        self.last = [self._last(track) for track in (ESCALATION, RANDOMIZED)]
        """Each track's last cohort, with the room that the design gives it."""
        self.holds = self._holds()
        self.plan = self._plan()

    def filling(self, track: int) -> Cohort | None:
        """The track's begun cohort, if it is still to be filled."""
        last = self.last[track]
        if last is None or not last.room:
            return None
        if last.size_is_fact:
            return last
        if last.number in self.memory.ended:
            return None
        if track == ESCALATION:
            return last if self.plan.fills else None
        return last if self.is_cleared(last.arm) else None

    def is_cleared(self, arm: int) -> bool:
        """Whether a randomized cohort on this arm may take another patient."""
        return (arm == 0 or bool(self.state.expanded[arm])) and arm not in {*self.stored.closures, *self.holds}

    def finished(self) -> Roster:
        """The patients of cohorts that take nobody else, and have all their outcomes."""
        unfinished = [cohort.number for track in (ESCALATION, RANDOMIZED) if (cohort := self.filling(track))]
        left_out = [*unfinished, *self.data.cohort[self.data.pending & ~self.data.is_off_plan]]
        return self.data[~np.isin(self.data.cohort, left_out) & ~self.data.pending]

    def awaited(self, track: int) -> Bools:
        """The track's pending patients outside the cohort being filled. They hold the track up."""
        cohort = self.filling(track)
        others = (self.data.cohort != cohort.number) & ~self.data.is_off_plan if cohort else True
        return np.asarray(self.data.pending & (self.data.track == track) & others)

    def pool(self) -> Bools:
        # A cohort at a dose that a statistician set is escalation's too.
        last, free = self.last[ESCALATION], self.room > 0
        busy = last.arm if last and (self.filling(ESCALATION) or self.awaited(ESCALATION).any()) else self.plan.arm
        free[[*self.holds, *([busy] if busy else [])]] = False
        return rules.pool(self.state, free)

    def _last(self, track: int) -> Cohort | None:
        places = self.escalation_room if track == ESCALATION else self.design.cohort_size
        last = cohorts.last_cohort(self.design.ladder, self.roster, self.stored, self.design.cohort_size, places, track)
        if last is None or last.size_is_fact:
            return last
        return replace(last, room=min(last.room, int(self.room[last.arm])))

    def _holds(self) -> dict[int, Closure]:
        """Safety does not wait, on either track: the doses that close even if no toxicity is still to come."""
        best_case = self.enrolled.copy()
        for last in filter(None, self.last):
            if last.size_is_fact and last.room:
                return {}
            best_case[last.arm] += last.room
        closures = explain.exclusions(
            self.design, self.data.per_arm(self.design.arms, self.data.toxicity == 1), best_case
        )
        known = {*self.stored.reopened, *np.flatnonzero(self.state.unusable).tolist()}
        return {arm: cohorts.safety_hold(closure) for arm, closure in closures.items() if arm not in known}

    def _plan(self) -> Plan:
        recommended = self.stored.look.next_arm
        if recommended is None:
            return Plan(None)
        closed = {*np.flatnonzero(self.state.unusable).tolist(), *self.holds, 0}
        last = self.last[ESCALATION]
        last = last.ended() if last and last.number in self.memory.ended else last
        full = np.flatnonzero(self.room <= 0).tolist()
        plan = cohorts.plan(self.design, recommended, last, closed, self.roster, self.stored, full)
        if plan.arm is None or plan.arm in closed:
            return Plan(None)
        if not self.state.futile[plan.arm]:
            return plan
        held = replace(self.state, toxic=self.state.toxic | np.isin(self.design.arms, list(self.holds)))
        if rules.leads_nowhere(held, np.array(plan.arm)):
            return Plan(None)
        return replace(plan, reasons=(*plan.reasons, explain.futile_step(self.design, plan.arm)))
