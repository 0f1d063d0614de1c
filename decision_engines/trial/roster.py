"""A trial's patients as columns, which is how the rules read them."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from decision_engines.numerics.arrays import Bools, Floats, Ints
from decision_engines.trial.design import Design
from decision_engines.trial.patients import Patient

_ROW = np.dtype(
    [
        ("position", "<i4"),
        ("arm", "<i4"),
        ("toxicity", "<f8"),
        ("efficacy", "<f8"),
        ("evaluable", "?"),
        ("cohort", "<i4"),
        ("track", "<i4"),
        ("follow_up", "<f8"),
    ]
)


@dataclass(frozen=True, eq=False)
class Roster:
    """Patients as columns, in the order recorded. A pending outcome is NaN, and no cohort is 0."""

    rows: np.ndarray[Any, Any]

    @classmethod
    def of(
        cls,
        patients: Iterable[Patient],
        design: Design,
        tracks: tuple[str, ...],
        as_of: datetime | None,
        start: int = 0,
    ) -> "Roster":
        window, uses_efficacy = design.window_days, design.uses_efficacy
        rows = [
            (
                position,
                patient.arm,
                math.nan if patient.toxicity is None else patient.toxicity,
                (math.nan if patient.efficacy is None else patient.efficacy) if uses_efficacy else 0,
                patient.evaluable,
                patient.cohort or 0,
                tracks.index(patient.track) if patient.track else 0,
                min((patient.days_followed(as_of) or 0) / window, 1) if window and patient.toxicity is None else 0,
            )
            for position, patient in enumerate(patients, start)
        ]
        return cls(np.array(rows, dtype=_ROW))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Bools | slice) -> "Roster":
        # Several times faster than a mask, on rows of mixed types.
        return Roster(self.rows[which] if isinstance(which, slice) else self.rows.compress(which))

    def before(self, cohort: int) -> "Roster":
        """The patients of earlier cohorts."""
        earlier = self.cohort < cohort
        count = np.count_nonzero(earlier)
        return self[:count] if earlier[:count].all() else self[earlier]

    def __add__(self, other: "Roster") -> "Roster":
        # As bytes, since NumPy would first match the fields up one by one.
        return Roster(np.frombuffer(self.rows.tobytes() + other.rows.tobytes(), dtype=_ROW))

    @property
    def position(self) -> Ints:
        return self.rows["position"]

    @property
    def arm(self) -> Ints:
        return self.rows["arm"]

    @property
    def toxicity(self) -> Floats:
        return self.rows["toxicity"]

    @property
    def efficacy(self) -> Floats:
        return self.rows["efficacy"]

    @property
    def cohort(self) -> Ints:
        return self.rows["cohort"]

    @property
    def track(self) -> Ints:
        """An index into the engine's `tracks`."""
        return self.rows["track"]

    @property
    def follow_up(self) -> Floats:
        """The share of the toxicity window that a pending patient has been observed for; otherwise 0."""
        return self.rows["follow_up"]

    @cached_property
    def pending(self) -> Bools:
        return np.asarray(np.isnan(self.toxicity + self.efficacy))

    def replacing(self, positions: list[int], others: "Roster") -> "Roster":
        rows = self.rows.copy()
        rows[positions] = others.rows
        rows["position"][positions] = positions
        return Roster(rows)

    def evaluable(self) -> "Roster":
        return self if self._all_evaluable else self[self.rows["evaluable"]]

    @cached_property
    def _all_evaluable(self) -> bool:
        return bool(self.rows["evaluable"].all())

    def size_of(self, cohort: int) -> int:
        return int(np.count_nonzero(self.cohort == cohort))

    def per_arm(self, arms: range, where: Bools | None = None) -> Ints:
        """How many patients each arm has, among those `where` picks."""
        chosen = self.arm if where is None else self.arm[where]
        return np.bincount(chosen, minlength=arms.stop)[arms.start :]

    def assuming_no_more_toxicity(self, arm: int, extra: int) -> "Roster":
        """The best case: no pending toxicity occurs, nor any in `extra` more patients on the arm."""
        padding = np.array([(-1, arm, 0, math.nan, True, 0, 0, 0)] * extra, dtype=_ROW)
        rows = (self + Roster(padding)).rows.copy()
        rows["toxicity"] = np.nan_to_num(rows["toxicity"])
        return Roster(rows)

    @cached_property
    def fingerprint(self) -> str:
        """Of the recorded facts, whatever the time."""
        rows = self.rows
        if self.follow_up.any():
            rows = rows.copy()
            rows["follow_up"] = 0
        return _digest(rows)

    @cached_property
    def follow_up_fingerprint(self) -> str:
        return _digest(self.follow_up) if self.follow_up.any() else ""


def _digest(values: np.ndarray[Any, Any]) -> str:
    return hashlib.sha256(values.tobytes()).hexdigest()[:24]
