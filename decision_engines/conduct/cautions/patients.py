"""Cautions about single patients: a dose that was not as planned, or a record that is at odds with itself."""

import json
from collections.abc import Collection, Iterator
from datetime import datetime, timedelta

from decision_engines.conduct import sentinels
from decision_engines.conduct.state import TrialState, once_per_state
from decision_engines.engine import cohorts
from decision_engines.trial.counting import is_more_than
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.patients import Patient, find_latest_time, list_ids
from decision_engines.trial.stored_state import Withdrawal
from decision_engines.trial.wording import listing

_MESSAGES = {
    "start_passed_while_withdrawn": (
        "The planned start of {} came while their assignment was withdrawn, so they do not count as dosed. "
        "Record the true start, or clear it."
    ),
    "dosed_while_withdrawn": "By its recorded start, the dose of {} was given while their assignment was withdrawn.",
    "dosed_before_release": "The dose of {} was given during the wait after a sentinel, or after the patient before.",
    "wrong_dose_given": "The wrong dose was given to {}. Outcomes count at the dose received.",
    "dosed_above_advice": "{} received a higher dose than was on offer.",
    "toxicity_excluded": "The toxicity of {} is not counted, since they are marked not evaluable.",
    "efficacy_excluded": "{} had a toxicity, and their efficacy is not counted. That can flatter their dose.",
    "outcome_before_start": "An outcome is recorded for {}, whose treatment starts in the future. Check both.",
}


def find_cautions(state: TrialState) -> Iterator[Reason]:
    for code, patients in find_records_in_doubt(state).items():
        names = (
            [_name_error(state, patient) for patient in patients] if code == "wrong_dose_given" else list_ids(patients)
        )
        yield caution(code, _MESSAGES[code].format(listing(names)), value=len(patients))


def _name_error(state: TrialState, patient: Patient) -> str:
    design, assigned = state.design, state.enrollments[patient.patient_id].arm
    # Beside patients' ids, a bare label such as B could be taken for one.
    received, planned = (
        design.name(arm) if design.dose_labels else design.dose(arm).label for arm in (patient.arm, assigned)
    )
    given = design.with_unit(patient.given_amount) if patient.given_amount else received
    return f"{patient.patient_id} ({given} for {planned})"


@once_per_state
def find_records_in_doubt(state: TrialState) -> dict[str, list[Patient]]:
    """Return the patients whom each caution is about, by its code."""
    stored, everyone = state.stored, state.patients
    with_toxicity = [patient for patient in everyone if patient.toxicity]
    seen = {accepted.subject for accepted in stored.accepted if accepted.code == "wrong_dose_given"}
    found = {
        "start_passed_while_withdrawn": [
            patient for patient in _among(state, stored.starts_passed) if patient.evaluable and not patient.shows_a_dose
        ],
        "dosed_while_withdrawn": [
            patient for patient in _among(state, stored.withdrawals) if _was_dosed_while_withdrawn(state, patient)
        ],
        "dosed_before_release": list(sentinels.list_dosed_before_release(state)),
        "wrong_dose_given": [
            patient
            for patient in _among(state, state.enrollments)
            if state.had_wrong_dose(patient) and name_record(patient) not in seen
        ],
        "dosed_above_advice": _list_dosed_above_advice(state),
        "toxicity_excluded": [patient for patient in with_toxicity if not patient.evaluable],
        "efficacy_excluded": [
            patient
            for patient in with_toxicity
            if state.design.uses_efficacy and patient.evaluable and not patient.efficacy_evaluable
        ],
        "outcome_before_start": [
            patient
            for patient in everyone
            if patient.started_at and patient.has_outcome and patient.starts_after(stored.as_of)
        ],
    }
    return {code: patients for code, patients in found.items() if patients}


def _among(state: TrialState, ids: Collection[str]) -> list[Patient]:
    return [patient for patient in state.patients if patient.patient_id in ids] if ids else []


def name_record(patient: Patient) -> str:
    """Name what an approval has seen of a patient. It does not cover a record that shows another dose."""
    return json.dumps([patient.patient_id, patient.arm, patient.given_amount])


def _was_dosed_while_withdrawn(state: TrialState, patient: Patient) -> bool:
    stored, start = state.stored, patient.started_at
    withdrawals = stored.withdrawals.get(patient.patient_id)
    if not withdrawals or start is None or patient.starts_after(stored.as_of) or stored.is_planned(patient):
        return False
    return any(_falls_inside(start, withdrawal) for withdrawal in withdrawals)


def _falls_inside(start: datetime, withdrawal: Withdrawal) -> bool:
    """A bare date may lie inside a withdrawal that began that day. One that was lifted needs a start surely inside."""
    if withdrawal.until is None or not withdrawal.was_lifted:
        has_begun = withdrawal.since <= start or withdrawal.since < find_latest_time(start)
        return has_begun and start <= (withdrawal.until or start)
    rounding = timedelta(seconds=0 if start.microsecond else 1 if start.second else 60)
    return withdrawal.since <= start and max(find_latest_time(start), start + rounding) < withdrawal.until


def _list_dosed_above_advice(state: TrialState) -> list[Patient]:
    """Return those of the latest cohort who were recorded, with no enrollment, above the dose then on offer."""
    ladder, data, start = state.design.ladder, state.roster.evaluable(), state.engine.placer.start_arm
    latest = int(data.cohort.max(initial=0))
    if start is None or not latest or state.stored.ending:
        return []
    # With nothing on offer, what was offered to the rest of the cohort stands in for it, or else the dose before.
    positions = data.position[data.cohort == latest].tolist()
    before = cohorts.last_escalation_dose(ladder, data.before(latest)) or start
    reached = [arm for position in positions for arm in state.offered[position]] or [before]
    return [
        state.patients[position]
        for position in positions
        if state.patients[position].patient_id not in state.enrollments
        and all(_had_more_than(state, state.patients[position], arm) for arm in state.offered[position] or reached)
    ]


def _had_more_than(state: TrialState, patient: Patient, arm: int) -> bool:
    return state.design.ladder.may_be_above(patient.arm, arm) or is_more_than(state.design, patient.given_amount, arm)
