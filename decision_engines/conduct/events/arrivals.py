"""Patients who were treated without being enrolled here: their cohorts, and the looks that fall due among them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import repeat

from decision_engines.conduct import backfill, records
from decision_engines.conduct.analysis import analyse
from decision_engines.conduct.enrollment.gate import apply_procedures
from decision_engines.conduct.events.event import Event
from decision_engines.conduct.state import TrialState
from decision_engines.engine.placement import Placement
from decision_engines.trial.patients import BACKFILL, EXPANSION, SIDE_TRACKS, Patient


@dataclass(frozen=True)
class Batch:
    """What a whole batch of new patients says of its cohorts, by their numbers."""

    sizes: Mapping[int | None, int]
    """It counts the patients who are already on record too."""
    evaluable: Mapping[int | None, int]
    last_ids: Mapping[int | None, str]
    has_finished_cohorts: bool = False
    """Each cohort is complete as given, and was treated before any of its outcomes was known."""
    overrides_stops: bool = False
    """A stop that more patients follow counts as overridden."""

    @classmethod
    def count(cls, state: TrialState, patients: Sequence[Patient]) -> "Batch":
        records.check_room(state, len(patients))
        return cls(
            Counter(patient.cohort for patient in (*state.patients, *patients)),
            Counter(patient.cohort for patient in patients if patient.evaluable),
            {patient.cohort: patient.patient_id for patient in patients},
        )


@dataclass(frozen=True)
class AddHistory(Event):
    """The next patients of a history are added. They take the same steps as in a live trial, to the same answer."""

    patients: Sequence[Patient]
    batch: Batch
    """It describes the whole history, of which these patients may be a part."""

    def apply_to(self, state: TrialState) -> TrialState:
        return add_patients(state, self.patients, self.batch)


@dataclass(frozen=True)
class CutCohortShort(Event):
    """This patient's cohort is about to begin. If that ends an unfinished one, a replay shows that one's look."""

    patient: Patient

    def apply_to(self, state: TrialState) -> TrialState:
        cohort = _place(state, self.patient).supersedes
        return state if cohort is None or state.stored.ending else _end_cohort(state, cohort)


def add_patients(state: TrialState, patients: Sequence[Patient], batch: Batch | None = None) -> TrialState:
    """Add new patients in order, taking each look as it falls due."""
    batch, placer = batch or Batch.count(state, patients), state.engine.placer
    slots_at_start: dict[int | None, Iterator[tuple[int, ...]]] = {}
    for given in patients:
        patient = records.check_patient(state, given)
        placement = _place(state, patient)
        # A caution may rest on outcomes that came after this patient was dosed, so its hold makes no deviation.
        gate = apply_procedures(state, state.offer)
        tracks = {placement.track} if placement.track else {each.track for each in gate.openings} - {BACKFILL}
        openings = [opening for opening in gate.openings if opening.track in tracks]
        offered = tuple(sorted({arm for opening in openings for arm in opening.arms}))
        has_cohort = placement.cohort and placement.track not in SIDE_TRACKS
        dose = patient.arm or state.dose_of(patient.placed_in(placement.cohort, placement.track))
        usual_size = placer.planned_size(state.roster, placement.cohort or 0, dose) if has_cohort else None
        if batch.has_finished_cohorts and usual_size:  # they filled the slots that were open when the cohort began
            slots = max((opening.slots for opening in openings), default=0)
            at_start = next(slots_at_start.setdefault(patient.cohort, repeat(offered, slots)), ())
            offered = at_start if dose in at_start else offered
        if offered and dose != patient.arm and state.design.count_placebo(dose):
            offered = (0, *offered)
        if placement.supersedes is not None and not state.stored.ending:
            state = _cut_short(state, placement.supersedes, batch)
        state = _follow_batch(state, patient, usual_size, batch)
        state = records.add_patient(state, patient.placed_in(placement.cohort, placement.track), offered)
        # Nothing closes after the end, so only the last look is needed.
        if not state.stored.is_over or placer.follows_looks(state.stored):
            state = analyse(state)
    return state


def _place(state: TrialState, patient: Patient) -> Placement:
    expansion = state.stored.expansion
    if patient.track == EXPANSION or (expansion and patient.track is None and patient.arm in expansion.targets):
        return Placement(None, EXPANSION)
    if state.stored.backfill and (
        patient.track == BACKFILL or (patient.track is None and _fits_backfill(state, patient))
    ):
        return Placement(None, BACKFILL)
    return state.engine.placer.place(patient, state.roster, state.stored)


def _fits_backfill(state: TrialState, patient: Patient) -> bool:
    """Their dose has a slot that the committee opened, and neither escalation's offer nor their cohort claims them."""
    is_next = any(opening.escalates and patient.arm in opening.arms for opening in state.offer.openings)
    is_in_cohort = patient.cohort is not None and state.roster.size_of(patient.cohort) > 0
    return patient.arm in backfill.count_room(state.roster, state.stored) and not is_next and not is_in_cohort


def _end_cohort(state: TrialState, cohort: int) -> TrialState:
    sizes = state.stored.cohort_sizes | {cohort: state.roster.size_of(cohort)}
    return analyse(state.with_stored(replace(state.stored, cohort_sizes=sizes)))


def _cut_short(state: TrialState, cohort: int, batch: Batch) -> TrialState:
    """A new cohort ends an unfinished one, whose look then comes first."""
    # The new cohort itself ends the old one, so a corrected cohort number can undo that.
    stored = replace(_end_cohort(state, cohort).stored, cohort_sizes=state.stored.cohort_sizes)
    if stored.selected_arm is not None and not batch.overrides_stops:
        stored = replace(stored, ending=None)  # that look left out this patient, who was treated before any selection
    return state.with_stored(stored)


def _follow_batch(state: TrialState, patient: Patient, usual_size: int | None, batch: Batch) -> TrialState:
    """Fix the size of a finished or oversize cohort, so that it gets one look. Lift a stop that was passed."""
    stored, cohort = state.stored, patient.cohort
    is_last = batch.last_ids[cohort] == patient.patient_id
    is_oversize = bool(usual_size and cohort and batch.evaluable[cohort] > usual_size)
    if usual_size and cohort and (is_oversize or (batch.has_finished_cohorts and is_last)):
        stored = replace(stored, cohort_sizes=stored.cohort_sizes | {cohort: batch.sizes[cohort]})
    # If it were lifted any sooner, the stop's closures would be found again on the same data.
    if batch.overrides_stops and stored.ending and (is_last or not is_oversize):
        stored = replace(stored.without_ending(), fingerprint=None)
    return state if stored is state.stored else state.with_stored(stored)
