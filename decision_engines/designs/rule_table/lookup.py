"""Which row applies to which counts, for many counts at once."""

from collections.abc import Sequence

import numpy as np

from decision_engines.designs.rule_table.rows import Row, Span, find_ends
from decision_engines.numerics.arrays import NONE, Bools, Ints
from decision_engines.trial.fields import MAX_PATIENTS


class Bands:
    """The whole numbers, cut at the ends of every row's span, so that no row tells two in one band apart."""

    def __init__(self, spans: Sequence[Span]) -> None:
        ends = np.array([find_ends(span) for span in spans])
        cuts = np.unique([0, 1, *ends[:, 0], *(ends[:, 1] + 1)])
        self.first: Ints = cuts[cuts <= MAX_PATIENTS]
        self.last: Ints = np.append(self.first[1:] - 1, MAX_PATIENTS)
        self.is_within: Bools = (self.first >= ends[:, :1]) & (self.first <= ends[:, 1:])
        """Indexed by span, and then by band."""
        self._band = np.repeat(np.arange(len(self.first)), self.last - self.first + 1)

    def locate(self, counts: Ints | int) -> Ints:
        return np.asarray(self._band.take(counts, mode="clip"))


class Lookup:
    def __init__(self, rows: Sequence[Row]) -> None:
        self.patients, self.events = Bands([row.patients for row in rows]), Bands([row.events for row in rows])
        self.grid: Ints = np.full((len(self.patients.first), len(self.events.first)), NONE)
        """The first row that matches each band of patients and band of events, or NONE."""
        for index in reversed(range(len(rows))):
            self.grid[np.ix_(self.patients.is_within[index], self.events.is_within[index])] = index
        self.grid[0] = NONE  # a dose that nobody has had
        covered_from = np.where(self.grid == NONE, MAX_PATIENTS + 1, self.patients.first[:, None])
        self._covered_from = np.minimum.accumulate(covered_from[::-1])[::-1] % (MAX_PATIENTS + 1)

    def find(self, patients: Ints | int, events: Ints | int) -> Ints:
        return np.asarray(self.grid[self.patients.locate(patients), self.events.locate(events)])

    def count_at_next_row(self, patients: Ints, events: Ints) -> Ints:
        """Return the fewest patients, from that many up, among whom some row covers those events; or else that many."""
        covered_from = self._covered_from[self.patients.locate(patients), self.events.locate(events)]
        return np.asarray(np.maximum(patients, covered_from))


class SomeRows:
    """Says whether one of these rows will apply, however the outcomes that are still unknown turn out."""

    def __init__(self, lookup: Lookup, is_one: Sequence[bool]) -> None:
        self._lookup = lookup
        is_other = ~np.append(is_one, False)[lookup.grid]
        self._others_before = np.pad(is_other.cumsum(axis=1), ((0, 0), (1, 0)))

    def are_sure(self, patients: Ints, events: Ints | int, unknown: Ints) -> Bools:
        """`patients` includes the `unknown`."""
        band, locate = self._lookup.patients.locate(patients), self._lookup.events.locate
        before, after = (
            self._others_before[band, locate(events)],
            self._others_before[band, locate(events + unknown) + 1],
        )
        return np.asarray(before == after)
