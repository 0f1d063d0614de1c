"""A trial's patients as columns, which is how the rules read them."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from decision_engines.numerics.arrays import Bools, Floats, Ints
from decision_engines.trial.design import Design
from decision_engines.trial.fields import MAX_PATIENTS
from decision_engines.trial.patients import BACKFILL, EXPANSION, Patient

_EVALUABLE, _EFFICACY_WAIVED, _HAS_LEFT, _IN_EXPANSION, _LEFT_UNASSESSED = 1, 2, 4, 8, 16
_LEFT_COHORT, _FROM_EXPANSION, _TOXICITY_NOT_AWAITED = 32, 64, 128
_ADDED = -1  # the track of backfill, in a design that has none of its own
# Stored trials hold fingerprints of these bytes, so an ordinary patient's must never change.
_FINGERPRINTED = np.dtype(
    [
        ("position", "<i4"),
        ("arm", "<i4"),
        ("toxicity", "<f8"),
        ("efficacy", "<f8"),
        ("flags", "u1"),
        ("cohort", "<i4"),
        ("track", "<i4"),
        ("follow_up", "<f8"),
    ]
)
_OTHERS = [
    ("efficacy_follow_up", "<f8"),
    ("cohort_left", "<i4"),
    ("arm_left", "<i4"),
    ("ends_titration", "?"),
    ("is_placebo", "?"),
]
_ROW = np.dtype([*_FINGERPRINTED.descr, *_OTHERS])


@dataclass(frozen=True, eq=False)
class Roster:
    """Patients as columns, in the order recorded. An outcome that is not known is NaN, and no cohort is 0."""

    rows: np.ndarray[Any, Any]

    @classmethod
    def of(
        cls,
        patients: Iterable[Patient],
        design: Design,
        tracks: tuple[str, ...],
        as_of: datetime | None,
        start: int = 0,
        observation_days: float | None = None,
        wrong_doses: Mapping[str, int] | None = None,
    ) -> "Roster":
        """`wrong_doses` has the assigned arm of each patient who leaves their cohort for having had another dose.

        In a design that is steered by response, a patient whose response cannot be assessed leaves their cohort too.
        """
        window, uses_efficacy, reads_efficacy = design.window_days, design.uses_efficacy, design.reads_efficacy
        response_window, uses_toxicity, rows = design.response_window_days, design.uses_toxicity, []
        for position, patient in enumerate(patients, start):
            toxicity, efficacy = patient.final_toxicity(window, as_of), patient.final_efficacy(response_window, as_of)
            if not uses_efficacy:  # never pending: it is a response so far, or none
                efficacy = bool(reads_efficacy and patient.efficacy_evaluable and efficacy)
            toxicity = None if patient.is_under_observation(observation_days, as_of) else toxicity
            is_expansion = patient.track == EXPANSION
            is_added = patient.track == BACKFILL and BACKFILL not in tracks
            is_waived = uses_efficacy and not patient.efficacy_evaluable
            cohort = 0 if patient.track == BACKFILL else patient.cohort or 0
            assigned_arm = wrong_doses.get(patient.patient_id) if wrong_doses else None
            if assigned_arm is None and is_waived and not uses_toxicity and not is_expansion:
                assigned_arm = patient.arm
            has_left_cohort = assigned_arm is not None
            rows.append(
                (
                    position,
                    patient.arm,
                    math.nan if toxicity is None else toxicity,
                    math.nan if efficacy is None or is_waived else efficacy,
                    (_IN_EXPANSION if is_expansion else _EVALUABLE) * patient.evaluable
                    + _EFFICACY_WAIVED * is_waived
                    + _HAS_LEFT * patient.has_left(window, as_of)
                    + _LEFT_UNASSESSED * patient.has_left_unassessed(response_window, as_of)
                    + _LEFT_COHORT * has_left_cohort
                    + _TOXICITY_NOT_AWAITED * (not uses_toxicity and not observation_days),
                    0 if has_left_cohort else cohort,
                    _ADDED if is_added else tracks.index(patient.track) if patient.track and not is_expansion else 0,
                    patient.share_followed(window, as_of) if toxicity is None else 0,
                    patient.share_followed(response_window, as_of) if efficacy is None and not is_waived else 0,
                    cohort if has_left_cohort else 0,
                    assigned_arm or 0,
                    False,
                    False,
                )
            )
        return cls(np.array(rows, dtype=_ROW))._placing_added()

    def _placing_added(self) -> "Roster":
        """A committee's backfill counts as an expansion does. The looks take each patient in once an outcome comes."""
        is_added = (self.track == _ADDED) & self._flagged(_EVALUABLE)
        if not is_added.any():
            return self
        rows, has_come_in = self.rows.copy(), (self.toxicity == 1) | ~self.holds_up_look
        rows["flags"][is_added & has_come_in] += _FROM_EXPANSION
        rows["flags"][is_added & ~has_come_in] += _IN_EXPANSION - _EVALUABLE
        return Roster(rows)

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

    def among(self, positions: Sequence[int] | Ints) -> "Roster":
        return self[self.is_among(positions)]

    def on_arms(self, arms: Sequence[int]) -> "Roster":
        return self[np.isin(self.arm, arms)]

    def is_among(self, positions: Sequence[int] | Ints) -> Bools:
        is_listed = np.zeros(MAX_PATIENTS, dtype=bool)
        is_listed[np.asarray(positions, dtype=np.intp)] = True
        return is_listed[self.position]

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
        """An index into the engine's `tracks`. Escalation is 0, and backfill never is."""
        return self.rows["track"]

    @property
    def follow_up(self) -> Floats:
        """The share of the toxicity window that was observed, where toxicity is not known; otherwise 0."""
        return self.rows["follow_up"]

    @property
    def efficacy_follow_up(self) -> Floats:
        """Likewise for the efficacy window, where efficacy counts and is not known."""
        return self.rows["efficacy_follow_up"]

    @property
    def cohort_left(self) -> Ints:
        """The cohort that a patient left, as by having the wrong dose, or else 0."""
        return self.rows["cohort_left"]

    @property
    def arm_left(self) -> Ints:
        """The arm that such a patient was assigned."""
        return self.rows["arm_left"]

    @property
    def ends_titration(self) -> Bools:
        """A stopping rule ended titration at this patient or before, as a toxicity would have."""
        return self.rows["ends_titration"]

    @property
    def is_placebo(self) -> Bools:
        """They have placebo within a cohort. Their `arm` here is that cohort's dose, until `as_given`."""
        return self.rows["is_placebo"]

    @property
    def is_from_expansion(self) -> Bools:
        """They joined an expansion or a committee's backfill, and the design now analyses them too."""
        return self._flagged(_FROM_EXPANSION)

    @property
    def is_off_plan(self) -> Bools:
        """They left their cohort, or joined an expansion. Their outcomes count, but they are in no cohort."""
        return self._flagged(_LEFT_COHORT | _FROM_EXPANSION)

    @property
    def has_toxicity_outcome(self) -> Bools:
        return np.asarray(~np.isnan(self.toxicity))

    @property
    def has_efficacy_outcome(self) -> Bools:
        return np.asarray(~np.isnan(self.efficacy))

    @property
    def has_left(self) -> Bools:
        """Inside the toxicity window, so that outcome will never be known."""
        return self._flagged(_HAS_LEFT)

    @property
    def has_left_unassessed(self) -> Bools:
        """Likewise, inside the efficacy window."""
        return self._flagged(_LEFT_UNASSESSED)

    @property
    def efficacy_is_waived(self) -> Bools:
        return self._flagged(_EFFICACY_WAIVED)

    @property
    def awaits_toxicity(self) -> Bools:
        return np.asarray(np.isnan(self.toxicity) & ~self.has_left)

    @property
    def awaits_efficacy(self) -> Bools:
        return np.asarray(np.isnan(self.efficacy) & ~self._flagged(_EFFICACY_WAIVED | _LEFT_UNASSESSED))

    @cached_property
    def pending(self) -> Bools:
        """An outcome of theirs is still to come."""
        unknown = np.asarray(np.isnan(self.toxicity + self.efficacy))
        if not unknown.any():
            return unknown
        return np.asarray(self.awaits_toxicity | self.awaits_efficacy)

    @cached_property
    def holds_up_look(self) -> Bools:
        """A look waits for an outcome of theirs. Where response steers, only a time of observation makes that a DLT."""
        is_spared = self._flagged(_TOXICITY_NOT_AWAITED)
        return np.where(is_spared, self.awaits_efficacy, self.pending) if is_spared.any() else self.pending

    def _flagged(self, flag: int) -> Bools:
        return np.asarray((self.rows["flags"] & flag) != 0)

    def replacing(self, positions: list[int], others: "Roster") -> "Roster":
        rows = self.rows.copy()
        rows[positions] = others.rows
        rows["position"][positions] = positions
        return Roster(rows)

    def counted(self) -> "Roster":
        """Every evaluable patient, those of an expansion included."""
        return self if self._all_evaluable else self[self._flagged(_EVALUABLE | _IN_EXPANSION)]

    def expansion(self) -> "Roster":
        return self[self._flagged(_IN_EXPANSION) & ~self._is_awaited_backfill]

    def outside_expansion(self) -> "Roster":
        """Those whom the design's looks analyse, or will once their outcome comes."""
        return self if self._all_evaluable else self[self._flagged(_EVALUABLE) | self._is_awaited_backfill]

    @property
    def _is_awaited_backfill(self) -> Bools:
        return np.asarray(self._flagged(_IN_EXPANSION) & (self.track == _ADDED))

    def including_expansion(self, before: int = MAX_PATIENTS) -> "Roster":
        """Let the design analyse the expansion's patients too, or those of them who came before a position."""
        joins = self._flagged(_IN_EXPANSION) & (self.position < before)
        if not joins.any():
            return self
        rows = self.rows.copy()
        rows["flags"][joins] += _EVALUABLE + _FROM_EXPANSION - _IN_EXPANSION
        rows["cohort"][joins] = 0
        return Roster(rows)

    def ending_titration(self, position: int) -> "Roster":
        rows = self.rows.copy()
        rows["ends_titration"] = self.position >= position
        return Roster(rows)

    def marking_placebo(self, is_placebo: Sequence[bool] | bool) -> "Roster":
        rows = self.rows.copy()
        rows["is_placebo"] = is_placebo
        return Roster(rows)

    def on_drug(self) -> "Roster":
        """Leave out placebo. If a rule ended titration at a patient on it, it did so for their whole cohort."""
        if not self.is_placebo.any():
            return self
        rows = self.rows.copy()
        rows["ends_titration"] |= np.isin(self.cohort, self.cohort[self.is_placebo & self.ends_titration])
        return Roster(rows)[~self.is_placebo]

    def as_if_on_drug(self) -> "Roster":
        return self.marking_placebo(is_placebo=False)

    def as_given(self) -> "Roster":
        """Put those who have placebo within a cohort on arm 0."""
        if not self.is_placebo.any():
            return self
        rows = self.rows.copy()
        rows["arm"][self.is_placebo] = 0
        return Roster(rows)

    def on_plan(self) -> "Roster":
        """Only these patients make a dose tried, or the current one, and only they use up the trial's places."""
        is_off_plan = self.is_off_plan
        return self[~is_off_plan] if is_off_plan.any() else self

    def evaluable(self) -> "Roster":
        """Those whom the design's looks analyse. An expansion has its own rule."""
        return self if self._all_evaluable else self[self._flagged(_EVALUABLE)]

    @cached_property
    def _all_evaluable(self) -> bool:
        return bool((self.rows["flags"] & _EVALUABLE).all())

    def size_of(self, cohort: int) -> int:
        return int(np.count_nonzero(self.cohort == cohort))

    def per_arm(self, arms: range, where: Bools | None = None) -> Ints:
        """How many patients each arm has, among those `where` picks."""
        chosen = self.arm if where is None else self.arm[where]
        return np.bincount(chosen, minlength=arms.stop)[arms.start :]

    def assuming_no_more_toxicity(self, arm: int, extra: int) -> "Roster":
        """The best case: no pending toxicity occurs, nor any in `extra` more patients on the arm."""
        padding = np.array([(-1, arm, 0, math.nan, _EVALUABLE, 0, 0, 0, 0, 0, 0, False, False)] * extra, dtype=_ROW)
        rows = (self + Roster(padding)).rows.copy()
        rows["toxicity"] = np.nan_to_num(rows["toxicity"])
        return Roster(rows)

    @cached_property
    def fingerprint(self) -> str:
        """Of the recorded facts, whatever the time."""
        rows = self.as_given().rows
        if self.follow_up.any():
            rows = rows.copy()
            rows["follow_up"] = 0
        return _digest(np.frombuffer(rows.tobytes(), "u1").reshape(-1, _ROW.itemsize)[:, : _FINGERPRINTED.itemsize])

    @cached_property
    def follow_up_fingerprint(self) -> str:
        if self.efficacy_follow_up.any():
            return _digest(np.stack([self.follow_up, self.efficacy_follow_up]))
        return _digest(self.follow_up) if self.follow_up.any() else ""


def _digest(values: np.ndarray[Any, Any]) -> str:
    return hashlib.sha256(values.tobytes()).hexdigest()[:24]
