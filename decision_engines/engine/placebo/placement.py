"""Cohorts that have places for placebo, beside those that the design plans for the drug."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from decision_engines.engine.cohorts import Cohort, OneTrack, last_cohort
from decision_engines.trial.design import EscalationDesign
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import MAX_PATIENTS
from decision_engines.trial.patients import Patient
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Block, StoredState


class Places(NamedTuple):
    """So many patients on the drug, and so many on placebo."""

    active: int
    placebo: int

    @classmethod
    def taken(cls, roster: Roster, cohort: int) -> "Places":
        data = roster.evaluable()
        is_placebo = data.is_placebo[data.cohort == cohort]
        return cls(int(np.count_nonzero(~is_placebo)), int(np.count_nonzero(is_placebo)))

    @property
    def total(self) -> int:
        return self.active + self.placebo

    def scaled_to(self, total: int) -> "Places":
        """Divide another number of patients as nearly as possible in the same proportion."""
        placebo = math.floor(total * self.placebo / max(self.total, 1) + 0.5)
        return Places(total - placebo, placebo)

    def less(self, other: "Places") -> "Places":
        return Places(max(self.active - other.active, 0), max(self.placebo - other.placebo, 0))

    def within(self, other: "Places") -> "Places":
        return Places(min(self.active, other.active), min(self.placebo, other.placebo))


@dataclass(frozen=True)
class MixedCohort(Cohort):
    placebo_room: int = 0
    """The part of `room` that is for placebo."""
    has_assumed_dose: bool = False
    """Only patients on placebo have been recorded in it, so the first on the drug will show its dose."""

    @property
    def active_room(self) -> int:
        return max(self.room - self.placebo_room, 0)

    def takes(self, patient: Patient) -> bool:
        if patient.cohort is not None:
            return patient.cohort == self.number
        if patient.arm == 0:
            return self.room > 0
        return self.active_room > 0 and (patient.arm == self.arm or self.has_assumed_dose)


class MixedCohorts(OneTrack):
    """Every size here counts placebo. `rule` is the design's own placer, whose sizes do not."""

    def __init__(self, design: EscalationDesign, rule: OneTrack) -> None:
        self.design, self.rule = design, rule
        most = max(map(design.count_placebo, design.dose_arms))
        smallest = min(rule.size_next_cohort(Roster.of((), design, (), None), arm) for arm in design.dose_arms)
        planned = rule.max_patients + most * math.ceil(rule.max_patients / smallest)
        super().__init__(design, rule.cohort_size + most, min(planned, MAX_PATIENTS))
        self._usual = Places(rule.cohort_size, most)
        self.most_at_a_dose = min(rule.most_at_a_dose + most * math.ceil(rule.most_at_a_dose / smallest), MAX_PATIENTS)

    def plan_new(self, data: Roster, arm: int) -> Places:
        """Return the places of a cohort that begins at this dose, after these patients."""
        on_drug = data.on_drug()
        active = min(self.rule.size_next_cohort(on_drug, arm), self.rule.places_left(on_drug))
        return Places(active, self.design.count_placebo(arm)) if active > 0 else Places(0, 0)

    def plan_begun(self, block: Block, cohort: int, roster: Roster, stored: StoredState) -> Places:
        """A cohort that is enlarged keeps its share of placebo, or the added patients' arm would be known."""
        planned = Places(block.active, block.placebo)
        total = max(planned.total, stored.planned_sizes.get(cohort, 0), stored.enlarged.get(cohort, 0))
        most = self.rule.places_left(roster[roster.cohort != cohort].on_drug())
        return planned.scaled_to(total).within(Places(max(most, 0), total))

    def find_free(self, planned: Places, taken: Places) -> Places:
        """The number of free places never depends on the arms, even if one arm has come to have too many."""
        room = max(planned.total - taken.total, 0)
        placebo = min(planned.less(taken).placebo, room)
        return Places(room - placebo, placebo)

    def last(self, roster: Roster, stored: StoredState) -> Cohort | None:
        last = last_cohort(self.ladder, roster, stored, 0, 0)
        if last is None or last.size_is_fact:
            return last
        if (block := stored.blocks.get(last.number)) is None:  # it began before an amendment brought placebo in
            return self.rule.last(roster.on_drug(), stored)
        taken = Places.taken(roster, last.number)
        free = self.find_free(self.plan_begun(block, last.number, roster, stored), taken)
        is_assumed = block.basis is None and not taken.active
        return MixedCohort(last.number, last.arm, free.total, False, free.placebo, is_assumed)

    def places_left(self, roster: Roster) -> int:
        """The design's limit is on patients on the drug, and each cohort's plan keeps to it."""
        return MAX_PATIENTS

    def size_next_cohort(self, data: Roster, arm: int) -> int:
        return self.plan_new(data, arm).total

    def planned_size(self, roster: Roster, cohort: int, arm: int) -> int:
        return (self.rule.planned_size(roster.on_drug(), cohort, arm) or 0) + self.design.count_placebo(arm)

    def count_most_slots(self, roster: Roster, stored: StoredState, arm: int) -> int:
        active, placebo = self.rule.count_most_slots(roster.on_drug(), stored, arm), self.design.count_placebo(arm)
        return active + placebo * max(math.ceil(active / self.rule.cohort_size), 1)

    def check_enlargement(self, size: int, smallest: int, most: int) -> None:
        super().check_enlargement(size, smallest, most)
        active = self._usual.scaled_to(size).active
        try:
            self.rule.check_enlargement(active, 0, most)
        except InvalidInputError as error:
            problem = f"{size} counts placebo, and leaves {active} on the drug. For those the design says: {error}"
            raise InvalidInputError("size", problem) from None

    def show_to_rule(self, roster: Roster, stored: StoredState) -> StoredState:
        """Return the stored state with the sizes of cohorts as the design counts them."""
        last = int(roster.cohort.max(initial=0))
        if (block := stored.blocks.get(last)) is None:
            return stored
        return replace(stored, planned_sizes={last: self.plan_begun(block, last, roster, stored).active}, enlarged={})
