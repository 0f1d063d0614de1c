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
from service.console.rendering import trial_url
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect
from service.intake.meaning import values

router = page_router()

_CHOICES = {"yes": True, "no": False, "": None}


@router.get("/trials/{trial}/patient")
def patient_page(visit: Visitor, trial: Name, id: Name | None = None) -> Response:
    return _form(visit, trial, id)


def _form(visit: Visit, trial: str, patient_id: str | None, error: Refusal | None = None) -> Response:
    visit.actor.require(Right.RECORD, trial)
    patient = patient_id and patients.get(visit.database, visit.actor, trial, patient_id)
    return visit.page("patient.html", error, trial=trials.get(visit.database, visit.actor, trial), patient=patient)


@router.post("/trials/{trial}/patient")
def record(visit: Visitor, trial: Name, id: Name | None = None) -> Response:
    """With no id, the patient is new, and was treated without being enrolled here."""
    try:
        fields: dict[str, Any] = {
            name: _value(name, visit.text(name)) for name in ("toxicity", "efficacy", "evaluable")
        }
        fields |= {"arm": _value("arm", visit.text("arm")), "patient_id": id or visit.text("patient_id")}
        if visit.text("efficacy_evaluable"):
            fields["efficacy_evaluable"] = _value("efficacy_evaluable", visit.text("efficacy_evaluable"))
        if strata := visit.group("strata"):
            fields["strata"] = strata
        for date in ("started_at", "followed_until"):
            if visit.text(date) != visit.text(f"{date}_was"):  # the form shows only the day of a stored time
                fields[date] = visit.text(date) or None
        request = validated(PatientFields, fields | {"reason": visit.text("reason") or None})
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
