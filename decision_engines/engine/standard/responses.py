"""Efficacy as a rule reads it, beside a `Tally`. Arrays have a row a trial."""

from dataclasses import dataclass

import numpy as np

from decision_engines.numerics.arrays import NONE, Bools, Floats, Ints


@dataclass(frozen=True)
class Unfinished:
    """A column a patient. An outcome that is not known is NaN."""

    dose: Ints
    """NONE where both outcomes are known, or the place is empty."""
    toxicity: Floats
    efficacy: Floats
    follow_up: Floats
    """The share of the efficacy window that has been observed, where efficacy is not known; otherwise 0."""
    is_awaited: Bools
    """One outcome or both are still to come."""


@dataclass(frozen=True)
class Responses:
    counted: Ints
    """At each dose, the patients whose efficacy counts, pending ones included."""
    known: Ints
    """Those of them who have that outcome."""
    events: Ints
    both: Ints
    """Those who responded and had a toxicity."""
    unfinished: Unfinished | None = None
    """None if every outcome is known."""

    @classmethod
    def of(
        cls,
        doses: int,
        dose: Ints,
        toxicity: Floats,
        efficacy: Floats,
        follow_up: Floats,
        is_awaited: Bools,
        is_waived: Bools | bool = False,
    ) -> "Responses":
        """From a column a patient, as `Tally.of` takes them."""
        flags = (np.logical_not(is_waived), ~np.isnan(efficacy), efficacy == 1, (efficacy == 1) & (toxicity == 1))
        counted, known, events, both = (by_dose(doses, np.where(flag, dose, NONE)) for flag in flags)
        open_at = np.where(np.isnan(toxicity + efficacy), dose, NONE)
        unfinished = Unfinished(open_at, toxicity, efficacy, follow_up, is_awaited)
        return cls(counted, known, events, both, unfinished if (open_at != NONE).any() else None)

    def awaited_at(self, dose: Ints) -> Ints:
        """How many of that dose's patients have an outcome still to come."""
        if self.unfinished is None:
            return np.zeros_like(dose)
        return np.asarray((self.unfinished.is_awaited & (self.unfinished.dose == dose[:, None])).sum(axis=1))


def by_dose(doses: int, dose: Ints, values: Floats | None = None) -> Floats:
    """From a column a patient to a column a dose: how many there are, or the sum of their values."""
    cells = np.arange(len(dose))[:, None] * (doses + 1) + dose - NONE
    sums = np.bincount(cells.ravel(), None if values is None else values.ravel(), len(dose) * (doses + 1))
    return sums.reshape(-1, doses + 1)[:, 1:]
