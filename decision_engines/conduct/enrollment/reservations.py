"""Reservations, which hold a slot through screening, and cancellations, which give one back."""

from decision_engines.conduct.concerns import list_holding_codes
from decision_engines.conduct.enrollment.gate import find_gate
from decision_engines.conduct.state import TrialState
from decision_engines.engine.contract import Opening
from decision_engines.trial.errors import RefusedError, show
from decision_engines.trial.patients import BACKFILL, list_ids
from decision_engines.trial.stored_state import Reservation


def list_standing(state: TrialState) -> list[Reservation]:
    """Return the reservations that have not expired, whose patient has not joined, and whose site may enroll."""
    stored, now = state.stored, state.stored.as_of
    if not stored.procedure_state.reservations or stored.is_over:
        return []
    sites, joined = stored.procedures.sites or {}, set(list_ids(state.patients))
    return [
        reservation
        for reservation in stored.procedure_state.reservations
        if reservation.patient_id not in joined
        and sites.get(reservation.site or "") != "closed"
        and not (now and now >= reservation.expires_at)
    ]


def count_slots_for(state: TrialState, opening: Opening, patient_id: str | None) -> int:
    """Reserved patients enroll first, so others get only the slots that they leave."""
    reserved = [reservation.patient_id for reservation in list_standing(state)]
    return opening.slots if patient_id in reserved else max(opening.slots - len(reserved), 0)


def count_places(state: TrialState) -> int:
    """Count the cohort's free slots. While the trial awaits outcomes, count those that are planned for the next."""
    if state.stored.is_halted:
        return 0
    if state.stored.blocks and "earlier_cohort_changed" in list_holding_codes(state):
        return 0  # the count would show whether the change moved the design, and so that patient's arm
    if proposed := [opening for opening in find_gate(state).proposed if opening.track != BACKFILL]:
        return proposed[0].slots
    return 0 if state.stored.ending else state.engine.count_next_places(state.roster, state.stored)


def list_cancelled(state: TrialState) -> list[str]:
    """A patient who is made evaluable again, having been dosed after all, is no longer cancelled."""
    cancelled = state.stored.procedure_state.cancelled
    left_out = list_ids(patient for patient in state.patients if not patient.evaluable) if cancelled else []
    return [patient_id for patient_id in left_out if patient_id in cancelled]


def refuse_if_cancelled(state: TrialState, patient_id: str) -> None:
    if patient_id in list_cancelled(state):
        message = f"patient_id: the enrollment of {show(patient_id)} was cancelled. To screen them again, use a new id."
        raise RefusedError("enrollment_cancelled", message)
