"""What every standard design's rule reads and answers. Arrays have a row a trial, and count doses from 0."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from decision_engines.numerics.arrays import NONE, Bools, Floats, Ints, at, highest
from decision_engines.trial.decision import first_that_holds


@dataclass(frozen=True)
class Tally:
    patients: Ints
    """At each dose, pending ones included."""
    toxicities: Ints
    current: Ints
    """The last cohort's dose."""
    last_rate: Floats
    """Of toxicity in that cohort, among the outcomes known."""
    room: Ints
    """How many more that cohort would take."""
    final: Bools
    pending_at: Ints
    """A column a patient: their dose if they are pending, or else NONE."""
    follow_up: Floats
    """Likewise, the share of the window that has been observed."""

    @classmethod
    def of(
        cls, doses: int, dose: Ints, toxicity: Floats, follow_up: Floats, cohort: Ints, room: Ints, final: Bools
    ) -> "Tally":
        """From a column a patient. An empty place has the dose NONE, and a pending toxicity is NaN."""
        is_at, is_pending = dose[..., None] == np.arange(doses), np.isnan(toxicity)
        cohort = np.where(dose == NONE, 0, cohort)
        is_last = (dose != NONE) & (cohort == cohort.max(axis=1, keepdims=True, initial=0))
        return cls(
            patients=is_at.sum(axis=1),
            toxicities=(is_at & (toxicity == 1)[..., None]).sum(axis=1),
            current=np.where(is_last, dose, doses - 1).min(axis=1, initial=doses - 1),
            last_rate=(is_last & (toxicity == 1)).sum(axis=1) / np.maximum((is_last & ~is_pending).sum(axis=1), 1),
            room=room,
            final=final,
            pending_at=np.where(is_pending, dose, NONE),
            follow_up=follow_up,
        )

    @property
    def pending(self) -> Ints:
        return np.asarray((self.pending_at[..., None] == np.arange(self.patients.shape[1])).sum(axis=1))

    @property
    def to_come(self) -> Ints:
        """At each dose, the patients that the last cohort would still take."""
        return np.asarray((np.arange(self.patients.shape[1]) == self.current[:, None]) * self.room[:, None])

    def pending_at_current(self) -> tuple[Ints, Floats]:
        """How many, and the sum of their follow-up."""
        is_here = self.pending_at == self.current[:, None]
        return is_here.sum(axis=1), (self.follow_up * is_here).sum(axis=1)


@dataclass(frozen=True)
class Verdict:
    toxic: Bools
    """The doses that these data close."""
    aim: Ints
    """Where the rule points, before closures and the ends of the range."""
    choice: Ints
    """The next dose; or NONE, to end or to wait."""
    ends: Bools
    selected: Ints


class Rules(ABC):
    cohort_size: int
    max_patients: int
    start: int

    @abstractmethod
    def toxic(self, tally: Tally) -> Bools:
        """The doses that these data close."""

    @abstractmethod
    def judge(self, tally: Tally, closed: Bools, reopened: Bools) -> Verdict:
        """For trials that have a patient. No rule may close a reopened dose."""


def step(current: Ints, aim: Ints, is_open: Bools) -> Ints:
    """The highest open dose up to the aim. Failing that, the lowest open one up to the current, or NONE."""
    doses = np.arange(is_open.shape[1])
    choice = highest(is_open & (doses <= aim[:, None]))
    lowest = is_open.argmax(axis=1)
    return np.asarray(np.where((choice == NONE) & (lowest <= current) & at(is_open, lowest), lowest, choice))


def ends(tally: Tally, choice: Ints, settle_patients: int | None) -> Bools:
    over: Bools = tally.final | (choice == NONE)
    if settle_patients is None:
        return over
    return np.asarray(over | ((choice == tally.current) & (at(tally.patients, tally.current) >= settle_patients)))


def conclusion_code(selected: Ints, lowest_is_toxic: Bools) -> Ints:
    return first_that_holds(dose_selected=selected != NONE, too_toxic=lowest_is_toxic, otherwise="no_acceptable_dose")
