"""Recording one patient's outcomes by a form."""

from typing import Any
from urllib.parse import urlencode

from fastapi import Response

from decision_engines import InvalidInputError, RefusedError
from decision_engines.trial.errors import show
from decision_engines.trial.fields import Name, validated
from service.access.roles import Right
from service.conduct import patients, trials
from service.conduct.patients import PatientFields
from service.conduct.transactions import reading
from service.console import starts
from service.console.rendering import trial_url
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect
from service.intake.meaning import values

router = page_router()

_CHOICES = {"yes": True, "no": False, "": None}


@router.get("/trials/{trial}/patient")
def patient_page(visit: Visitor, trial: Name, id: Name | None = None) -> Response:
    return _form(visit, trial, id)


def _form(visit: Visit, trial: str, patient_id: str | None, error: Refusal | None = None) -> Response:
    unblinds = patient_id and f"patient {patient_id}"
    with reading(visit.database, visit.actor, trial, Right.RECORD, unblinds) as stored:
        about, is_planned = trials.view(stored), patient_id in starts.list_plans(stored)
        patient = patient_id and patients.records(stored, [stored.patient_row(patient_id)])[0]
    return visit.page("patient.html", error, trial=about, patient=patient, is_planned=is_planned)


def _read_form(visit: Visit) -> dict[str, Any]:
    optional = visit.filled("efficacy_evaluable", "incomplete_dose")
    names = ["toxicity", "efficacy", "evaluable", "arm", *optional, *({"given_amount"} & visit.form.keys())]
    fields: dict[str, Any] = {name: _value(name, visit.text(name)) for name in names}
    if strata := visit.group("strata"):
        fields["strata"] = strata
    # Sending a planned start again confirms the dose, so an unchanged one goes only if its box is ticked.
    if planned_start := visit.text("dosed_as_planned"):
        fields["started_at"] = planned_start
    for date in ("started_at", "followed_until"):
        if _was_changed(visit, date):
            fields[date] = visit.text(date) or None
    return fields | {"reason": visit.text("reason") or None}


def _was_changed(visit: Visit, date: str) -> bool:
    """The form shows only the day of a stored time."""
    return visit.text(date) != visit.text(f"{date}_was")


@router.post("/trials/{trial}/patient")
def record(visit: Visitor, trial: Name, id: Name | None = None) -> Response:
    """With no id, the patient is new, and was treated without being enrolled here."""
    try:
        request = validated(PatientFields, _read_form(visit) | {"patient_id": id or visit.text("patient_id")})
        if id and _was_changed(visit, "started_at"):
            with reading(visit.database, visit.actor, trial, Right.RECORD, unblinds=None) as stored:
                (patient,) = patients.records(stored, [stored.patient_row(id)])
            starts.ask_if_early(visit, request.started_at, patient.enrolled_at)
        name = str(request.patient_id)
        version = [visit.text("version")] if id else None
        patients.record(
            visit.database,
            visit.actor,
            trial,
            name,
            request.sent(name),
            reason=request.reason,
            if_version=version,
            only_new=not id,
        )
    except (InvalidInputError, RefusedError) as error:
        return _form(visit, trial, id, error)
    return redirect(f"{trial_url(trial)}?{urlencode({'saved': name})}")


def _value(name: str, text: str) -> bool | float | None:
    try:
        return _CHOICES[text] if text in _CHOICES else values.number(text, None)
    except ValueError:
        raise InvalidInputError(name, f"got {show(text)}; write a plain number, such as 1234.5") from None
