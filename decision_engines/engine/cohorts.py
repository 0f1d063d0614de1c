"""Cohorts: who belongs to which, and which dose the next one gets."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from decision_engines.engine import titration
from decision_engines.engine.placement import Placement, Placer
from decision_engines.numerics.arrays import NONE, Bools, Ints
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import Reason
from decision_engines.trial.design import Design, EscalationDesign
from decision_engines.trial.dose_order import DoseOrder
from decision_engines.trial.patients import Patient
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import SetDose, StoredState


@dataclass(frozen=True)
class Cohort:
    number: int
    arm: int
    """The lowest given, should its patients differ."""
    room: int
    size_is_fact: bool
    """Its size comes from a history or an override, so nothing can cut it short."""

    def takes(self, patient: Patient) -> bool:
        if patient.cohort is not None:
            return patient.cohort == self.number
        return self.room > 0 and patient.arm == self.arm

    def ended(self) -> "Cohort":
        return replace(self, room=0)


def last_cohort(
    ladder: DoseOrder, roster: Roster, stored: StoredState, size: int, places_left: int, track: int = 0
) -> Cohort | None:
    """The track's latest that has an evaluable patient."""
    data = roster.evaluable().on_plan()
    numbers = np.where(data.track == track, data.cohort, -1)
    number = int(numbers.max(initial=-1))
    if number < 0:
        return None
    counted = data.arm[numbers == number].tolist()
    arm = ladder.lowest(set(counted))
    if number in stored.cohort_sizes:
        room = stored.cohort_sizes[number] - roster.size_of(number)
        return Cohort(number, arm, max(room, 0), size_is_fact=True)
    size = max(stored.planned_sizes.get(number, size), stored.enlarged.get(number, 0))
    return Cohort(number, arm, max(min(size - len(counted), places_left), 0), size_is_fact=False)


def list_cohorts_at(roster: Roster, arm: int) -> Ints:
    """Return the cohort of each evaluable patient whom escalation has had at this dose."""
    data = roster.evaluable().on_plan()
    return np.asarray(data.cohort[(data.track == 0) & (data.arm == arm)])


def count_lacking(roster: Roster, stored: StoredState) -> dict[int, int]:
    """Count, by dose, the patients that a stopping rule still wants there before the dose may rise."""
    lacking: dict[int, int] = {}
    for firing in stored.standing:
        if firing.arm and firing.patients_wanted > (have := len(list_cohorts_at(roster, firing.arm))):
            lacking[firing.arm] = max(firing.patients_wanted - have, lacking.get(firing.arm, 0))
    return lacking


def last_escalation_dose(ladder: DoseOrder, data: Roster) -> int | None:
    """Among evaluable patients. Escalation is the first track."""
    data = data[data.track == 0].on_plan()
    return ladder.lowest(set(data.arm[data.cohort == data.cohort.max()].tolist())) if len(data) else None


def next_number(roster: Roster) -> int:
    return int((roster.cohort + roster.cohort_left).max(initial=0)) + 1


def find_vacated_dose(roster: Roster, last: Cohort | None) -> int | None:
    """Return the dose of escalation's latest cohort, if all its patients have left it by having the wrong dose."""
    later = roster[(roster.track == 0) & (roster.cohort_left > (last.number if last else 0))]
    return int(later.arm_left[later.cohort_left.argmax()]) if len(later) else None


def join(patient: Patient, last: Cohort | None, new_number: int, track: str | None = None) -> Placement:
    """Join the open cohort if it has the same arm and room; otherwise start a new one."""
    if last is not None and last.takes(patient):
        return Placement(last.number, track)
    number = patient.cohort or new_number
    cut_short = last.number if last is not None and last.room and number > last.number else None
    return Placement(number, track, supersedes=cut_short)


class OneTrack(Placer):
    """One cohort at a time."""

    cohort_size: int

    def __init__(self, design: EscalationDesign, cohort_size: int, max_patients: int) -> None:
        self.ladder, self.start_arm = design.ladder, design.start_arm
        self.cohort_size, self.max_patients, self.titrates = cohort_size, max_patients, design.titrates

    @property
    def sizes_vary(self) -> bool:
        """A cohort's size depends on its dose, or on what the earlier ones showed."""
        return self.titrates

    def last(self, roster: Roster, stored: StoredState) -> Cohort | None:
        last = last_cohort(self.ladder, roster, stored, self.cohort_size, self.places_left(roster))
        if last is None or not self.sizes_vary:
            return last
        size = self.planned_size(roster, last.number, last.arm)
        return last_cohort(self.ladder, roster, stored, size, self.places_left(roster))

    def planned_size(self, roster: Roster, cohort: int, arm: int) -> int:
        if not self.sizes_vary:
            return self.cohort_size
        earlier = roster.evaluable().before(cohort)
        if len(members := roster.position[roster.cohort == cohort]):  # a later dosing error cannot reopen it
            earlier = earlier[~earlier.is_off_plan | (earlier.position < members.max())]
        return self.size_next_cohort(earlier, arm)

    def size_next_cohort(self, data: Roster, arm: int) -> int:
        """Return titration's size while that lasts, and then the design's own."""
        usual = self.new_cohort_size(data, arm)
        if not self.titrates:
            return usual
        patients = np.bincount(data.arm[(data.track == 0) & ~data.is_off_plan & (data.arm > 0)], minlength=arm + 1)
        return int(titration.size_cohorts(usual, patients[None], np.array([arm]), self.cohort_size)[0])

    def places_left(self, roster: Roster) -> int:
        return self.max_patients - len(roster.evaluable().on_plan())

    def new_cohort_size(self, data: Roster, arm: int) -> int:
        return self.cohort_size

    def count_most_slots(self, roster: Roster, stored: StoredState, arm: int) -> int:
        return self.places_left(roster)

    def place(self, patient: Patient, roster: Roster, stored: StoredState) -> Placement:
        return join(patient, self.last(roster, stored), next_number(roster))

    def unfinished_cohorts(self, roster: Roster, stored: StoredState) -> list[int]:
        last = self.last(roster, stored)
        return [last.number] if last and last.room else []

    def set_dose(self, arm: int, roster: Roster, stored: StoredState) -> SetDose:
        return set_dose(arm, self.last(roster, stored), roster)


def safety_hold(closure: Closure) -> Closure:
    """A safety hold, from a closure that the best case for the unfinished cohort still supports."""
    message = f"Even if the rest of the cohort is counted with no toxicity: {closure.reason.message}"
    reason = closure.reason.model_copy(update={"code": "safety_hold", "message": message})
    return Closure(cause="toxicity", reason=reason, permanent=False)


def ceiling_after_cut(supported: Ints, previous: Ints, is_awaited: Bools) -> Ints:
    """The highest level that may follow a cohort that is cut short: the one that the earlier data support.

    If they support none, it is the previous cohort's; or NONE, to wait, while an earlier outcome is pending.
    """
    return np.where(supported != NONE, supported, np.where(is_awaited, NONE, previous))


def set_dose(arm: int, last: Cohort | None, roster: Roster) -> SetDose:
    cohort = last.number if last and last.room and last.arm == arm else next_number(roster)
    seen = _toxicities_outside(cohort, roster)
    return SetDose(arm=arm, cohort=cohort, toxicities=len(seen), toxicities_seen=sorted(seen))


def standing_set_dose(
    ladder: DoseOrder, recommended: int | None, roster: Roster, stored: StoredState
) -> tuple[int, int | None] | None:
    """A statistician's dose and the cohort that it went to, if any yet; or None if there is none, or it has lapsed.

    One that may be above the design's lapses on toxicity that the statistician had not seen, and a committee's at once.
    """
    chosen, data = stored.set_dose, roster.evaluable()
    if chosen is None:
        return None
    cohort = first_since(chosen.cohort, data)
    has_lapsed = ladder.may_be_above(chosen.arm, recommended or 0) and (
        chosen.by_committee or has_met_toxicity(chosen, roster)
    )
    return None if has_lapsed else (chosen.arm, cohort)


def first_since(number: int, data: Roster) -> int | None:
    """Escalation's first cohort from that number on. Another track, or a cancellation, may have used the number."""
    since = data.cohort[(data.track == 0) & (data.cohort >= number)]
    return int(since.min()) if len(since) else None


def _toxicities_outside(cohort: int | None, roster: Roster) -> set[tuple[int, int]]:
    data = roster.evaluable()
    is_toxic = (data.toxicity == 1) & (data.arm > 0) & (data.cohort != cohort)
    return set(zip(data.position[is_toxic].tolist(), data.arm[is_toxic].tolist(), strict=True))


def has_met_toxicity(chosen: SetDose, roster: Roster) -> bool:
    """Toxicities are told apart by who had them, since the correction of one must not hide another."""
    if chosen.has_met_toxicity:
        return True
    toxicities = _toxicities_outside(first_since(chosen.cohort, roster.evaluable()), roster)
    if chosen.toxicities_seen is None:
        return len(toxicities) > chosen.toxicities
    return not toxicities.issubset(chosen.toxicities_seen)


@dataclass(frozen=True)
class Plan:
    """Where the next escalation patient goes."""

    arm: int | None
    fills: bool = False
    """They join the cohort that has begun."""
    strands: bool = False
    """The cohort that has begun gets nobody else."""
    reasons: tuple[Reason, ...] = ()
    """Why this is not simply the recommended arm."""


def plan(
    design: Design,
    recommended: int | None,
    last: Cohort | None,
    closed: Collection[int],
    roster: Roster,
    stored: StoredState,
    full: Collection[int] = (),
) -> Plan:
    """The design's dose, or one that was set, goes no higher than a dose whose enlarged cohort is incomplete."""
    planned = _plan(design, recommended, last, closed, roster, stored)
    short = [arm for arm in count_lacking(roster, stored) if arm in design.ladder.below(planned.arm or 0)]
    if not (short := [arm for arm in short if arm not in closed and arm not in full]):
        return planned
    arm = design.ladder.lowest(short)
    message = f"A stopping rule enlarged the cohort at {design.name(arm)}, and the dose rises only once it is complete."
    is_begun = last is not None and last.room > 0
    fills = is_begun and last is not None and last.arm == arm
    return Plan(arm, fills, is_begun and not fills, (Reason(code="cohort_enlarged", arm=arm, message=message),))


def _plan(
    design: Design,
    recommended: int | None,
    last: Cohort | None,
    closed: Collection[int],
    roster: Roster,
    stored: StoredState,
) -> Plan:
    begun = last if last is not None and last.room else None
    if chosen := standing_set_dose(design.ladder, recommended, roster, stored):
        arm, cohort = chosen
        fills = begun is not None and (begun.arm, begun.number) == chosen
        if arm not in closed and (fills or cohort is None):
            instead = "no dose" if recommended is None else design.name(recommended)
            by_committee = stored.set_dose is not None and stored.set_dose.is_committees
            code, who = (
                ("dose_set_by_review", "The committee") if by_committee else ("dose_set_by_override", "A statistician")
            )
            reason = Reason(
                code=code, arm=arm, message=f"{who} set this cohort's dose. The design recommends {instead}."
            )
            return Plan(arm, fills, strands=begun is not None and not fills, reasons=(reason,))
    vacated = None if begun else find_vacated_dose(roster, last)
    if vacated and recommended and design.ladder.is_above(recommended, vacated) and vacated not in closed:
        message = f"The last cohort was to have {design.name(vacated)}, and nobody counts in it, so it is repeated."
        return Plan(vacated, reasons=(Reason(code="finishing_cohort", arm=vacated, message=message),))
    if begun is None or begun.arm == recommended:
        return Plan(recommended, fills=begun is not None)
    began = f"Cohort {begun.number} began at {design.name(begun.arm)}"
    if recommended is not None and design.ladder.is_above(recommended, begun.arm) and begun.arm not in closed:
        reason = Reason(code="finishing_cohort", arm=begun.arm, message=f"{began}, and is finished at that dose.")
        return Plan(begun.arm, fills=True, reasons=(reason,))
    message = f"{began}, which the earlier data do not support. Nobody else joins it, and it cannot justify escalation."
    return Plan(recommended, strands=True, reasons=(Reason(code="cohort_cut_short", arm=begun.arm, message=message),))
