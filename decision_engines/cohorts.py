"""Cohorts: who belongs to which, and the conduct of a design that escalates by them."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Generic

from decision_engines import wording
from decision_engines.contract import Basis, DesignT, Engine, Offer, Opening, Placement
from decision_engines.decision import Reason
from decision_engines.design import Design
from decision_engines.patients import Patient, Roster
from decision_engines.settled import Closure, Settled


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


def last_cohort(roster: Roster, settled: Settled, size: int, places_left: int) -> Cohort | None:
    if not len(roster):
        return None
    number = int(roster.cohort.max())
    members = roster[roster.cohort == number]
    counted = members.evaluable()
    arm = int((counted if len(counted) else members).arm.min())
    if number in settled.cohort_sizes:
        return Cohort(number, arm, max(settled.cohort_sizes[number] - len(members), 0), size_is_fact=True)
    return Cohort(number, arm, max(min(size - len(counted), places_left), 0), size_is_fact=False)


def join(patient: Patient, last: Cohort | None, next_number: int, track: str | None = None) -> Placement:
    """Conduct rule 1: join the open cohort if it has the same arm and room; otherwise start a new one."""
    if last is not None and last.takes(patient):
        return Placement(last.number, track)
    number = patient.cohort or next_number
    cut_short = last.number if last is not None and last.room and number > last.number else None
    return Placement(number, track, supersedes=cut_short)


def safety_hold(closure: Closure) -> Closure:
    """Conduct rule 2, said of a closure that the best case for the unfinished cohort still supports."""
    message = f"Even if the rest of the cohort has no toxicity: {closure.reason.message}"
    reason = closure.reason.model_copy(update={"code": "safety_hold", "message": message})
    return Closure(cause="toxicity", reason=reason, permanent=False)


def next_cohort(
    design: Design, settled: Settled, last: Cohort | None, closed: set[int]
) -> tuple[int | None, bool, tuple[Reason, ...]]:
    """The escalating cohort's arm, whether that fills the cohort begun, and why it is not the look's arm.

    A cohort begun above the recommendation, by a deviation or before a correction, gets nobody else.
    """
    arm = recommended = settled.look.next_arm
    begun = last if last is not None and last.room else None
    chosen = settled.set_dose
    if chosen is not None and chosen.arm not in closed:
        fills = begun is not None and (begun.number, begun.arm) == (chosen.cohort, chosen.arm)
        if fills or last is None or last.number < chosen.cohort:
            instead = "no dose" if recommended is None else design.name(recommended)
            message = f"A statistician set this cohort's dose. The design recommends {instead}."
            return chosen.arm, fills, (Reason(code="dose_set_by_override", arm=chosen.arm, message=message),)
    if begun is None or arm is None or begun.arm == arm:
        return arm, begun is not None, ()
    if begun.arm < arm and begun.arm not in closed:
        message = f"Cohort {begun.number} began at {design.name(begun.arm)}, and is finished at that dose."
        return begun.arm, True, (Reason(code="finishing_cohort", arm=begun.arm, message=message),)
    message = (
        f"Cohort {begun.number} began at {design.name(begun.arm)}, which the design does not support now, "
        "so it gets no more patients."
    )
    return arm, False, (Reason(code="cohort_cut_short", arm=begun.arm, message=message),)


class CohortEngine(Engine[DesignT], Generic[DesignT]):
    """One cohort at a time, with a look after each. A subclass supplies the look."""

    @property
    @abstractmethod
    def cohort_size(self) -> int: ...

    @property
    @abstractmethod
    def max_patients(self) -> int: ...

    @property
    def waits_for_outcomes(self) -> bool:
        return True

    @abstractmethod
    def too_toxic(self, data: Roster, settled: Settled) -> dict[int, Closure]:
        """The doses that a look at these data would close for toxicity."""

    def place(self, patient: Patient, roster: Roster, settled: Settled) -> Placement:
        last = self._last(roster, settled)
        return join(patient, last, last.number + 1 if last else 1)

    def unfinished_cohorts(self, roster: Roster, settled: Settled) -> list[int]:
        last = self._last(roster, settled)
        return [last.number] if last and last.room else []

    def cohort_for_set_dose(self, arm: int, roster: Roster, settled: Settled) -> int:
        last = self._last(roster, settled)
        if last is None:
            return 1
        return last.number if last.room and last.arm == arm else last.number + 1

    def basis(self, roster: Roster, settled: Settled) -> Basis:
        everyone = data = roster.evaluable()
        last = self._last(roster, settled)
        if last is not None and last.room and not self._holds(everyone, last, settled):
            data = data[data.cohort < last.number]
        if self.waits_for_outcomes and data.pending.any():
            data = data[data.cohort < data.cohort[data.pending].min()]
        return Basis(data, final=len(data) >= self.max_patients and not everyone.pending.any())

    def offer(self, roster: Roster, settled: Settled) -> Offer:
        data = roster.evaluable()
        awaited = data[data.pending]
        places_left = self.max_patients - len(data)
        last = self._last(roster, settled)
        holds = self._holds(data, last, settled) if last else {}
        finished = last is not None and (not last.room or bool(holds))
        if places_left <= 0 or (finished and self.waits_for_outcomes and len(awaited)):
            return Offer(awaited=awaited, closures=holds)
        number = last.number if last else 0
        if last is not None and finished:
            last = Cohort(last.number, last.arm, 0, last.size_is_fact)
        arm, fills, reasons = next_cohort(self.design, settled, last, {*settled.in_force(), *holds})
        if arm is None or arm in holds:
            return Offer(awaited=awaited, closures=holds)
        slots = min(last.room if last and fills else self.cohort_size, places_left)
        opening = Opening(slots, {arm: 1.0}, cohort=number if fills else number + 1)
        warnings = () if self.waits_for_outcomes else _pending_warning(awaited, opening)
        return Offer((opening,), closures=holds, reasons=reasons, warnings=warnings)

    def _last(self, roster: Roster, settled: Settled) -> Cohort | None:
        return last_cohort(roster, settled, self.cohort_size, self.max_patients - len(roster.evaluable()))

    def _holds(self, data: Roster, last: Cohort, settled: Settled) -> dict[int, Closure]:
        """Conduct rule 2: close the dose now if no outcome still to come in its cohort could save it."""
        if (last.size_is_fact and last.room) or not (last.room or data.pending.any()):
            return {}
        first_unjudged = data.cohort[data.pending].min(initial=last.number)
        if not (data.toxicity[data.cohort >= first_unjudged] == 1).any():
            return {}
        closures = self.too_toxic(data.assuming_no_more_toxicity(last.arm, last.room), settled)
        return {arm: safety_hold(each) for arm, each in closures.items()} if last.arm in closures else {}


def _pending_warning(awaited: Roster, opening: Opening) -> tuple[Reason, ...]:
    count = int((awaited.cohort != opening.cohort).sum())
    message = f"This dose was chosen with outcomes still pending for {wording.patients(count)}."
    return (Reason(code="outcomes_pending", value=count, message=message),) if count else ()
