"""What every standard design's rule reads and answers. Arrays have a row a trial, and count levels from 0."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from decision_engines.engine.access import Access
from decision_engines.engine.standard.design import StandardDesign
from decision_engines.engine.standard.responses import Responses, by_dose
from decision_engines.numerics.arrays import NONE, Bools, Floats, Ints, at, count, highest
from decision_engines.trial.decision import first_that_holds
from decision_engines.trial.dose_order import Ladder


@dataclass(frozen=True)
class Tally:
    patients: Ints
    """At each dose, pending ones included."""
    toxicities: Ints
    """In a design that is steered by response, this and the rest of the tally are of responses instead."""
    current: Ints
    """The last cohort's dose."""
    last_rate: Floats
    """Of toxicity in that cohort, among the outcomes known."""
    room: Ints
    """How many more that cohort would take."""
    final: Bools
    pending_at: Ints
    """A column a patient: their dose if their toxicity is not known, or else NONE."""
    follow_up: Floats
    """Likewise, the share of the window that has been observed."""
    is_awaited: Bools
    """Likewise, whether that outcome is still to come. It is not, of a patient who has left."""
    is_in_last: Bools
    """Likewise, whether they are in the last cohort."""
    responses: Responses | None = field(default=None, kw_only=True)
    """In a design whose looks weigh efficacy beside toxicity."""
    off_plan: Ints | int = field(default=0, kw_only=True)
    """At each dose, the patients who are there by a dosing error or an expansion."""
    expansion_toxicities: Ints | int = field(default=0, kw_only=True)
    ending_titration: Ints | int = field(default=0, kw_only=True)
    """At each dose, the patients since a stopping rule ended titration."""
    last_toxicities: Ints | None = field(default=None, kw_only=True)
    """In the last cohort. `complete` leaves it out."""
    cohorts: Ints | int = field(default=0, kw_only=True)
    """How many have been treated. Whoever asks for a verdict fills it in."""

    @classmethod
    def of(
        cls,
        doses: int,
        dose: Ints,
        toxicity: Floats,
        follow_up: Floats,
        cohort: Ints,
        room: Ints,
        final: Bools,
        has_left: Bools | bool = False,
    ) -> "Tally":
        """From a column a patient. An empty place has the dose NONE, and a pending toxicity is NaN."""
        is_at, is_pending = dose[..., None] == np.arange(doses), np.isnan(toxicity)
        cohort = np.where(dose == NONE, 0, cohort)
        is_last = (cohort > 0) & (cohort == cohort.max(axis=1, keepdims=True, initial=0))
        return cls(
            patients=is_at.sum(axis=1),
            toxicities=(is_at & (toxicity == 1)[..., None]).sum(axis=1),
            current=np.where(is_last, dose, doses - 1).min(axis=1, initial=doses - 1),
            last_rate=(is_last & (toxicity == 1)).sum(axis=1) / np.maximum((is_last & ~is_pending).sum(axis=1), 1),
            room=room,
            final=final,
            pending_at=np.where(is_pending, dose, NONE),
            follow_up=follow_up,
            is_awaited=is_pending & np.logical_not(has_left),
            is_in_last=is_last,
            last_toxicities=(is_last & (toxicity == 1)).sum(axis=1),
        )

    @classmethod
    def complete(
        cls,
        patients: Ints,
        toxicities: Ints,
        current: Ints,
        last_rate: Floats,
        final: Bools,
        responses: Responses | None = None,
    ) -> "Tally":
        """After whole cohorts, with every outcome known."""
        nobody, none = np.zeros((len(final), 0), dtype=np.intp), np.zeros((len(final), 0), dtype=bool)
        return cls(
            patients,
            toxicities,
            current,
            last_rate,
            np.zeros_like(current),
            final,
            nobody,
            nobody,
            none,
            none,
            responses=responses,
        )

    @property
    def on_plan(self) -> Ints:
        """At each dose, the patients who make it a tried one."""
        return self.patients - self.off_plan

    @property
    def in_cohorts(self) -> Ints:
        """At each dose, escalation's own patients."""
        return self.on_plan

    @property
    def counted_toxicities(self) -> Ints:
        """A rule that counts toxicities among at most six cannot read those of an expansion or of backfill."""
        return self.toxicities - self.expansion_toxicities

    @property
    def pending(self) -> Ints:
        return by_dose(self.patients.shape[1], self.pending_at)

    @property
    def known(self) -> Ints:
        """At each dose, the patients who have a toxicity outcome."""
        return self.patients - self.pending if self.pending_at.size else self.patients

    @property
    def to_come(self) -> Ints:
        """At each dose, the patients that the last cohort would still take."""
        return np.asarray((np.arange(self.patients.shape[1]) == self.current[:, None]) * self.room[:, None])

    @cached_property
    def _is_pending_at_current(self) -> Bools:
        return np.asarray(self.pending_at == self.current[:, None])

    def pending_at_current(self) -> tuple[Ints, Floats]:
        """How many, and the sum of their follow-up."""
        return count(self._is_pending_at_current), (self.follow_up * self._is_pending_at_current).sum(axis=1)

    def awaited_at_current(self) -> Ints:
        return count(self.is_awaited & self._is_pending_at_current)

    def lost_at_current(self) -> Floats:
        """The follow-up that those who left will never have, in windows."""
        has_left = ~self.is_awaited & self._is_pending_at_current
        return np.asarray(((1 - self.follow_up) * has_left).sum(axis=1)) if has_left.any() else np.zeros(len(has_left))

    def is_half_unseen(self) -> Bools:
        """Nobody waits for patients who left, but what was never seen of them cannot clear the current dose."""
        return np.asarray(2 * (self.awaited_at_current() + self.lost_at_current()) > at(self.patients, self.current))


@dataclass(frozen=True)
class Verdict:
    toxic: Bools
    """The doses that these data close."""
    origin: Ints
    """The dose that the rule moved from."""
    aim: Ints
    """Where the rule points, before closures and the ends of the range."""
    choice: Ints
    """The next dose; or NONE, to end or to wait."""
    ends: Bools
    selected: Ints
    all_futile: Bools | bool = field(default=False, kw_only=True)
    """Every dose is closed for futility."""

    @property
    def next_or_selected(self) -> Ints:
        """NONE if it names neither."""
        return np.asarray(np.maximum(self.choice, self.selected))


class Rules(ABC):
    least_follow_up = 0.0
    """The share of the window that the last cohort must be followed for, before the next."""
    closures_stand = True
    """Whatever later data say. Otherwise each look judges every dose afresh."""
    stops_with_outcomes_pending = True
    """When the lowest dose is too toxic. Every other end waits for them."""
    only_toxicity_closes = False
    """Follow-up and outcomes without toxicity never make a dose fail `toxic`."""
    enrollment_may_close = False
    """A new patient can, by making up the number that it needs. A simulation then looks again at once."""
    finishes_cohorts = False
    """A cohort that has begun may go on when the earlier data no longer choose its dose. See `while_filling`."""

    def __init__(self, design: StandardDesign, cohort_size: int, max_patients: int) -> None:
        self.cohort_size, self.max_patients = cohort_size, max_patients
        self.titrates, self.settle_patients = design.titrates, getattr(design, "settle_patients", None)
        self.is_steered_by_response = not design.uses_toxicity
        self.uses_efficacy = design.uses_efficacy and design.uses_toxicity
        self.start, self.order = design.column_of(design.start_arm), design.ladder

    def lower_of(self, dose: Ints, other: Ints) -> Ints:
        """The order's `lower_of`, by column. NONE is below every dose, and the column after the last is above all."""
        return np.asarray(self._lower_of_pairs[dose, other])

    @cached_property
    def _lower_of_pairs(self) -> Ints:
        arms = [arm for arm in self.order.arms if arm]
        columns = np.array([*range(len(arms) + 1), NONE])
        table: Ints = np.minimum.outer(columns, columns)
        table[:-2, :-2] = [[arms.index(self.order.lower_of(arm, other)) for other in arms] for arm in arms]
        return table

    def cohort_sizes(self, patients: Ints, toxicities: Ints, dose: Ints) -> Ints:
        """Of a cohort at that dose, given the counts of the earlier ones. If they vary, use `SizedByRules`."""
        return np.full(len(dose), self.cohort_size)

    @abstractmethod
    def toxic(self, tally: Tally) -> Bools:
        """The doses that these data close."""

    @abstractmethod
    def judge(self, tally: Tally, access: Access) -> Verdict:
        """For trials that have a patient. Ask through `titrated.judge`, since titration may come first."""

    def find_step_up(self, tally: Tally, access: Access, verdict: Verdict) -> Ints:
        """Return the dose that titration climbs to. Where several are next, the design's own verdict picks it."""
        if isinstance(self.order, Ladder):
            return access.above(tally.current)
        is_lower = self.order.at_or_above[verdict.choice, tally.current]
        is_new = (verdict.choice != NONE) & (at(tally.on_plan, verdict.choice) == 0)
        return np.where(is_new & ~is_lower, verdict.choice, tally.current)

    def while_filling(self, tally: Tally, access: Access, dose: Ints) -> Verdict:
        """The verdict on the earlier cohorts, once the next has begun at that dose."""
        return self.judge(tally, access)

    @abstractmethod
    def too_high(self, tally: Tally) -> Bools:
        """The doses that the rule would go down from, with every outcome known."""

    @property
    @abstractmethod
    def toxicity_limit(self) -> float:
        """The rate past which it would rather go down."""

    @property
    def forbids_skipping(self) -> bool:
        return True

    @property
    def acts_between_arrivals(self) -> bool:
        """Whether a look can have a lasting effect while outcomes are pending and nobody is there to enroll."""
        return self.closures_stand or self.stops_with_outcomes_pending


def step(current: Ints, aim: Ints, is_open: Bools) -> Ints:
    """The highest open dose up to the aim. Failing that, the lowest open one up to the current, or NONE."""
    choice = np.minimum(aim, is_open.shape[1] - 1)
    if len(rows := np.flatnonzero((choice < 0) | ~at(is_open, np.maximum(choice, 0)))):
        is_open = is_open[rows]
        below, lowest = highest(is_open & (np.arange(is_open.shape[1]) <= aim[rows, None])), is_open.argmax(axis=1)
        choice[rows] = np.where((below == NONE) & (lowest <= current[rows]) & at(is_open, lowest), lowest, below)
    return np.asarray(choice)


def ends(tally: Tally, choice: Ints, settle_patients: int | None) -> Bools:
    over: Bools = tally.final | (choice == NONE)
    if settle_patients is None:
        return over
    return np.asarray(over | ((choice == tally.current) & (at(tally.patients, tally.current) >= settle_patients)))


def conclusion_code(selected: Ints, lowest_is_toxic: Bools, all_futile: Bools | bool = False) -> Ints:
    return first_that_holds(
        dose_selected=selected != NONE,
        too_toxic=lowest_is_toxic,
        no_effective_dose=np.asarray(all_futile),
        otherwise="no_acceptable_dose",
    )
