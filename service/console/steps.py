"""The forms on a trial's own page. Each is one step, and comes back to that page."""

from collections.abc import Callable
from urllib.parse import urlencode

from fastapi import Response

from decision_engines import InvalidInputError, RefusedError
from decision_engines.conduct.events.overrides import Override
from decision_engines.trial.errors import show
from decision_engines.trial.fields import Name, validated
from service import audit
from service.access.roles import Right
from service.conduct import enrollment, patients, reservations, trials
from service.conduct.views import PatientRecord
from service.console import procedures_form, typed_time
from service.console.rendering import trial_url
from service.console.trials import needs_start, overview
from service.console.visit import Visit, Visitor, page_router, redirect

router = page_router()

_Step = Callable[[Visit, str], dict[str, str] | None]
"""It may give the query with which the trial's page says what was done."""


def _step(name: str, right: Right) -> Callable[[_Step], None]:
    def add(step: _Step) -> None:
        @router.post(f"/trials/{{trial}}/{name}", name=step.__name__)
        def route(visit: Visitor, trial: Name) -> Response:
            visit.actor.require(right, trial)
            try:
                done = step(visit, trial)
            except (InvalidInputError, RefusedError) as error:
                return overview(visit, trial, error, failed=name)
            return redirect(f"{trial_url(trial)}?{urlencode(done)}" if done else trial_url(trial))

    return add


@_step("enroll", Right.RECORD)
def enroll(visit: Visit, trial: str) -> dict[str, str]:
    fields = visit.filled("patient_id", "site", "started_at") | {"strata": visit.group("strata") or None}
    request = validated(enrollment.Enrollment, fields)
    enrollment.enroll(visit.database, visit.actor, trial, request)
    return {"enrolled": request.patient_id}


@_step("reserve", Right.RECORD)
def reserve(visit: Visit, trial: str) -> None:
    request = validated(reservations.NewReservation, visit.filled("patient_id", "site"))
    reservations.reserve(visit.database, visit.actor, trial, request)


@_step("free", Right.RECORD)
def free(visit: Visit, trial: str) -> None:
    request = validated(reservations.NewReservation, visit.filled("patient_id"))
    reservations.free(visit.database, visit.actor, trial, request.patient_id)


@_step("first-dose", Right.RECORD)
def first_dose(visit: Visit, trial: str) -> dict[str, str]:
    patient = patients.get(visit.database, visit.actor, trial, _chosen(visit, "dosed"))
    if not isinstance(patient, PatientRecord) or not needs_start(
        patient, trials.get(visit.database, visit.actor, trial)
    ):
        message = f"The record of {show(patient.patient_id)} has changed. To correct their start, choose them below."
        raise RefusedError("stale_version", message)
    fields = {"started_at": typed_time.read(visit, "dosed_at") if visit.text("dosed_at") else audit.now()}
    patients.record(
        visit.database,
        visit.actor,
        trial,
        patient.patient_id,
        validated(patients.PatientChanges, fields).sent(patient.patient_id),
        reason="The time of the first dose replaces the planned one." if patient.started_at else None,
        if_version=[str(patient.version)],
    )
    return {"saved": patient.patient_id}


@_step("cancel", Right.RECORD)
def cancel(visit: Visit, trial: str) -> dict[str, str]:
    name, request = _chosen(visit, "cancelled"), validated(patients.Cancellation, {"reason": visit.text("why_cancel")})
    patients.cancel(visit.database, visit.actor, trial, name, request.reason)
    return {"saved": name}


@_step("halt", Right.HALT)
def halt(visit: Visit, trial: str) -> None:
    fields = {"reason": visit.text("why_halt"), "all_sites": bool(visit.text("halt_for_all_sites"))}
    trials.halt(visit.database, visit.actor, trial, validated(trials.Halt, fields))


@_step("override", Right.STEER)
def override(visit: Visit, trial: str) -> None:
    fields: dict[str, object] = {
        "action": visit.text("action"),
        "arm": visit.number("arm"),
        "reason": visit.text("reason"),
        "all_sites": bool(visit.text("override_for_all_sites")),
    }
    trials.override(visit.database, visit.actor, trial, validated(Override, fields))


@_step("expand", Right.DIRECT)
def expand(visit: Visit, trial: str) -> None:
    arms = [visit.number(name) for name in visit.form if name.startswith("expand_arm_")]
    fields = {"action": "expand", "arms": arms, "patients": visit.number("more"), "reason": visit.text("why_expand")}
    trials.override(visit.database, visit.actor, trial, validated(Override, fields))


@_step("procedures", Right.DIRECT)
def set_procedures(visit: Visit, trial: str) -> None:
    fields = {"procedures": procedures_form.read_changes(visit), "reason": visit.text("why_procedures")}
    trials.set_procedures(visit.database, visit.actor, trial, validated(trials.NewProcedures, fields))


def _chosen(visit: Visit, field: str) -> str:
    return validated(reservations.NewReservation, {"patient_id": visit.text(field)}).patient_id
