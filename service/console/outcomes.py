"""Recording one patient's outcomes by a form."""

from fastapi import Response

from decision_engines import InvalidInputError, RefusedError
from decision_engines.trial.fields import Name, validated
from service.access.roles import Right
from service.common.paging import EVERYTHING
from service.conduct import adverse_events, patients, trials
from service.conduct.patients import PatientFields
from service.conduct.transactions import reading
from service.console import patient_form, starts
from service.console.done import Done
from service.console.visit import Refusal, Visit, Visitor, page_router

router = page_router()


@router.get("/trials/{trial}/patient")
def patient_page(visit: Visitor, trial: Name, id: Name | None = None) -> Response:
    return _form(visit, trial, id)


def _form(visit: Visit, trial: str, patient_id: str | None, error: Refusal | None = None) -> Response:
    unblinds = patient_id and f"patient {patient_id}"
    with reading(visit.database, visit.actor, trial, Right.RECORD, unblinds) as stored:
        shown = {
            "trial": trials.view(stored),
            "is_planned": patient_id in starts.list_plans(stored),
            "is_fed_by_redcap": stored.decision().sync is not None,
            "events": adverse_events.page(stored, EVERYTHING, patient_id).items if patient_id else [],
        }
        patient = patients.records(stored, [stored.patient_row(patient_id)])[0] if patient_id else None
    return visit.page("patient.html", error, patient=patient, form=patient_form.fill(visit, patient), **shown)


@router.post("/trials/{trial}/patient")
def record(visit: Visitor, trial: Name, id: Name | None = None) -> Response:
    """With no id, the patient is new, and was treated without being enrolled here."""
    try:
        request = validated(PatientFields, patient_form.read(visit) | {"patient_id": id or visit.text("patient_id")})
        if id and patient_form.has_new_start(visit):
            with reading(visit.database, visit.actor, trial, Right.RECORD, unblinds=None) as stored:
                (patient,) = patients.records(stored, [stored.patient_row(id)])
            starts.ask_if_early(visit, request.started_at, patient.enrolled_at)
        name = str(request.patient_id)
        saved, _ = patients.record(
            visit.database,
            visit.actor,
            trial,
            name,
            request.sent(name),
            reason=request.reason,
            if_version=[visit.text("version")] if id else None,
            only_new=not id,
        )
    except (InvalidInputError, RefusedError) as error:
        return _form(visit, trial, id, error)
    # In a blinded trial, a measure makes no new version.
    return Done(saved=name, repeat=saved.version == visit.number("version") and not request.measures).show(trial)
