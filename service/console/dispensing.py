"""The pharmacy's page: who is due a first dose, who must not have one, and who has had theirs."""

from fastapi import Response

from service.access.roles import Right
from service.conduct import audit_entries, patients, trials
from service.conduct.stored import StoredTrial
from service.conduct.transactions import reading
from service.conduct.views import PatientRecord
from service.console.visit import Visit

_REFRESH_SECONDS = 30


def show(visit: Visit, trial: str, is_refresh: bool) -> Response:
    """A refresh that shows nothing new is not logged again, or an open page would flood a blinded trial's trail."""
    if is_refresh:
        with reading(visit.database, visit.actor, trial, Right.READ_ASSIGNMENTS, unblinds=None) as stored:
            if audit_entries.has_read_latest(stored, "patients"):
                return _page(visit, stored)
    with reading(visit.database, visit.actor, trial, Right.READ_ASSIGNMENTS, unblinds="patients") as stored:
        return _page(visit, stored)


def _page(visit: Visit, stored: StoredTrial) -> Response:
    groups: dict[str, list[PatientRecord]] = {"held": [], "due": [], "dosed": [], "left": []}
    undosed = {patient.patient_id for patient in stored.state.patients if stored.state.is_undosed(patient)}
    for patient in patients.every_record(stored):
        groups[_find_group(patient, patient.patient_id in undosed)].append(patient)
    shown = {"trial": trials.view(stored), "now": stored.now, "refresh_seconds": _REFRESH_SECONDS}
    return visit.page("dispensing.html", **shown, **groups)


def _find_group(patient: PatientRecord, is_undosed: bool) -> str:
    if not patient.evaluable and (is_undosed or patient.do_not_dose):
        return "left"
    return "held" if patient.do_not_dose else "due" if is_undosed else "dosed"
