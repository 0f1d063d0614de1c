"""Events about patients: enrolling one, recording one, and importing many."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from decision_engines.conduct import balancing, concerns, records
from decision_engines.conduct.decision import decide
from decision_engines.conduct.enrollment import reservations
from decision_engines.conduct.enrollment.gate import find_gate
from decision_engines.conduct.events.arrivals import add_patients
from decision_engines.conduct.events.event import Event
from decision_engines.conduct.state import TrialState
from decision_engines.engine.contract import Opening
from decision_engines.trial.errors import RefusedError, show
from decision_engines.trial.patients import Enrollment, Patient
from decision_engines.trial.stored_state import SourceDoubt


def find_opening(state: TrialState, track: str | None = None, patient_id: str | None = None) -> Opening:
    """Return the opening in which the next patient enrolls. Give their id if they may have a reservation."""
    records.check_track(state, track)
    openings = find_gate(state).openings
    opening = next((each for each in openings if track is None or state.store_track(track) == each.track), None)
    if opening is not None and reservations.count_slots_for(state, opening, patient_id):
        return opening
    why = f"The {track} track has no slot now. " if openings and opening is None else ""
    raise RefusedError("no_open_slot", f"No slot is open. {why}{decide(state).summary}")


@dataclass(frozen=True)
class Enroll(Event):
    """A patient takes an open slot, on the arm that was drawn for them with `balancing.find_chances`."""

    patient: Patient

    def apply_to(self, state: TrialState) -> TrialState:
        opening = find_opening(state, self.patient.track, self.patient.patient_id)
        state, start, now = (
            balancing.count_draw(state, opening, self.patient),
            self.patient.started_at,
            state.stored.as_of,
        )
        if start and self.patient.is_due(now):  # today's bare date is a plan, and no dose yet
            due = state.stored.starts_due | {self.patient.patient_id: start}
            state = state.with_stored(replace(state.stored, starts_due=due))
        return fill_slot(state, opening, self.patient, now)


def fill_slot(state: TrialState, opening: Opening, patient: Patient, at: datetime | None) -> TrialState:
    state.stored.procedures.check_site(patient.site)
    placed = records.check_patient(state, patient).placed_in(opening.cohort, opening.track)
    return records.add_patient(state, placed, (placed.arm,), Enrollment(placed.arm, at))


@dataclass(frozen=True)
class RecordPatient(Event):
    """A patient's record is replaced. If they are new, they were treated without being enrolled here."""

    patient: Patient
    confirmed: Sequence[str] = ()
    """The fields that this entry settles: those that a source had put in doubt, and a start that was only a plan."""

    def apply_to(self, state: TrialState) -> TrialState:
        if self.confirmed:
            settled = {(self.patient.patient_id, field) for field in self.confirmed}
            standing = [doubt for doubt in state.source_doubts if (doubt.patient_id, doubt.field) not in settled]
            state = _set_doubts(state, standing)
        if "started_at" in self.confirmed:
            state = records.forget_plans(state, [self.patient.patient_id])
        if (position := state.find_position(self.patient.patient_id)) is None:
            return add_patients(state, [self.patient])
        return records.correct_patients(state, {position: _readmit(state, position, self.patient)})


def _readmit(state: TrialState, position: int, record: Patient) -> Patient:
    """A cancelled patient who is made evaluable again, and is still to be dosed, takes a free slot at their dose."""
    was_cancelled = record.patient_id in reservations.list_cancelled(state)
    if not was_cancelled or not record.evaluable or not state.is_undosed(record):
        return record
    held = concerns.list_held_arms(state)  # they come back flagged, since a refusal would show their arm
    dose = record.arm or state.dose_of(state.patients[position])
    for opening in find_gate(state).openings:
        is_theirs = opening.track == state.patients[position].track and dose in (*opening.arms, *held)
        if is_theirs and reservations.count_slots_for(state, opening, None):
            return record.placed_in(opening.cohort, opening.track)
    message = (
        f"{show(record.patient_id)} was cancelled, and no slot is open for them now. "
        "If they were dosed after all, send started_at too."
    )
    raise RefusedError("no_open_slot", message)


@dataclass(frozen=True)
class ImportRecords(Event):
    """Many records come at once. Corrections are made together, and then outcomes and new patients in order.

    One correction at a time could close a dose on data that never were.
    """

    patients: Sequence[Patient]
    source_doubts: Sequence[SourceDoubt] | None = None
    """All the doubts that stand afterwards, if this import changes them."""

    def apply_to(self, state: TrialState) -> TrialState:
        on_record, changed = state.patients, dict[int, Patient]()
        positions = {patient.patient_id: position for position, patient in enumerate(on_record)}
        for record in self.patients:
            if (position := positions.get(record.patient_id)) is not None and dict(record) != dict(on_record[position]):
                changed[position] = record
        corrected = {position: record for position, record in changed.items() if record.overwrites(on_record[position])}
        cancelled = reservations.list_cancelled(state)
        returning = [position for position, record in corrected.items() if record.patient_id in cancelled]
        if others := {position: record for position, record in corrected.items() if position not in returning}:
            state = records.correct_patients(state, others)
        for position in returning:
            state = records.correct_patients(state, {position: _readmit(state, position, corrected[position])})
        for position in (position for position in changed if position not in corrected):
            state = records.correct_patients(state, {position: changed[position]})
        state = add_patients(state, [record for record in self.patients if record.patient_id not in positions])
        return state if self.source_doubts is None else _set_doubts(state, self.source_doubts)


def _set_doubts(state: TrialState, doubts: Sequence[SourceDoubt]) -> TrialState:
    return state.with_stored(replace(state.stored, source_doubts=list(doubts) or None))
