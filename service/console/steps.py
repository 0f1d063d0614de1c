"""The forms on a trial's own page. Each is one step, and comes back to that page."""

from collections.abc import Callable

from fastapi import Response

from decision_engines import InvalidInputError, RefusedError
from decision_engines.conduct.events.overrides import Override
from decision_engines.trial.errors import show
from decision_engines.trial.fields import Name, validated
from service import audit
from service.access.roles import Right
from service.conduct import enrollment, patients, reservations, trials
from service.conduct.transactions import reading
from service.console import procedures_form, starts, typed_time
from service.console.done import Done
from service.console.trials import overview
from service.console.visit import Visit, Visitor, page_router

router = page_router()

_Step = Callable[[Visit, str], Done]


def _step(name: str, right: Right) -> Callable[[_Step], None]:
    def add(step: _Step) -> None:
        @router.post(f"/trials/{{trial}}/{name}", name=step.__name__)
        def route(visit: Visitor, trial: Name) -> Response:
            visit.actor.require(right, trial)
            try:
                return step(visit, trial).show(trial)
            except (InvalidInputError, RefusedError) as error:
                return overview(visit, trial, error, failed=name)

    return add


@_step("enroll", Right.RECORD)
def enroll(visit: Visit, trial: str) -> Done:
    fields = visit.filled("patient_id", "site", "started_at", "track") | {"strata": visit.group("strata") or None}
    request = validated(enrollment.Enrollment, fields)
    starts.ask_if_early(visit, request.started_at, audit.now())
    _, is_new = enrollment.enroll(visit.database, visit.actor, trial, request)
    return Done(enrolled=request.patient_id, repeat=not is_new)


@_step("reserve", Right.RECORD)
def reserve(visit: Visit, trial: str) -> Done:
    request = validated(reservations.NewReservation, visit.filled("patient_id", "site"))
    _, is_new = reservations.reserve(visit.database, visit.actor, trial, request)
    return Done(reserved=request.patient_id, repeat=not is_new)


@_step("free", Right.RECORD)
def free(visit: Visit, trial: str) -> Done:
    request = validated(reservations.NewReservation, visit.filled("patient_id"))
    reservations.free(visit.database, visit.actor, trial, request.patient_id)
    return Done(freed=request.patient_id)


@_step("first-dose", Right.RECORD)
def first_dose(visit: Visit, trial: str) -> Done:
    name = _chosen(visit, "dosed")
    with reading(visit.database, visit.actor, trial, Right.RECORD, unblinds=None) as stored:
        (patient,) = patients.records(stored, [stored.patient_row(name)])
        is_awaited = starts.needs_start(patient, trials.view(stored), starts.list_plans(stored), stored.now)
    if not is_awaited:
        message = f"The record of {show(name)} has changed. To correct their start, choose them below."
        raise RefusedError("stale_version", message)
    start = typed_time.read(visit, "dosed_at", visit.text("dosed_at")) if visit.text("dosed_at") else audit.now()
    starts.ask_if_early(visit, start, patient.enrolled_at)
    saved, _ = patients.record(
        visit.database,
        visit.actor,
        trial,
        patient.patient_id,
        validated(patients.PatientChanges, {"started_at": start}).sent(patient.patient_id),
        reason="The time of the first dose replaces the planned one." if patient.started_at else None,
        if_version=[str(patient.version)],
    )
    return Done(saved=name, repeat=saved.version == patient.version)


@_step("cancel", Right.RECORD)
def cancel(visit: Visit, trial: str) -> Done:
    name, request = _chosen(visit, "cancelled"), validated(patients.Cancellation, {"reason": visit.text("why_cancel")})
    _, is_new = patients.cancel(visit.database, visit.actor, trial, name, request.reason)
    return Done(saved=name, repeat=not is_new)


@_step("halt", Right.HALT)
def halt(visit: Visit, trial: str) -> Done:
    fields = {"reason": visit.text("why_halt"), "all_sites": bool(visit.text("halt_for_all_sites"))}
    _, is_new = trials.halt(visit.database, visit.actor, trial, validated(trials.Halt, fields))
    return Done(step="halt", repeat=not is_new)


@_step("override", Right.STEER)
def override(visit: Visit, trial: str) -> Done:
    fields = {"arm": visit.number("arm"), "all_sites": bool(visit.text("override_for_all_sites"))}
    return _override(visit, trial, visit.text("action"), visit.text("reason"), **fields)


@_step("resume", Right.STEER)
def resume(visit: Visit, trial: str) -> Done:
    return _override(visit, trial, "resume", visit.text("why_resume"))


@_step("reopen", Right.STEER)
def reopen(visit: Visit, trial: str) -> Done:
    return _override(visit, trial, "reopen_trial", visit.text("why_reopen"), arm=visit.number("reopen_at"))


@_step("expand", Right.DIRECT)
def expand(visit: Visit, trial: str) -> Done:
    arms = [visit.number(name) for name in visit.form if name.startswith("expand_arm_")]
    return _override(visit, trial, "expand", visit.text("why_expand"), arms=arms, patients=visit.number("more"))


@_step("backfill", Right.STEER)
def backfill(visit: Visit, trial: str) -> Done:
    action = visit.text("backfill_action")
    patients = visit.number("backfill_patients") if action == "open_backfill" else None
    arm, reason = visit.number("backfill_arm"), visit.text("why_backfill")
    return _override(visit, trial, action, reason, arm=arm, patients=patients)


def _override(visit: Visit, trial: str, action: str, reason: str, **fields: object) -> Done:
    fields |= {"action": action, "reason": reason, "decision_number": visit.number("decision_number")}
    trials.override(visit.database, visit.actor, trial, validated(Override, fields))
    return Done(step="override")


@_step("procedures", Right.DIRECT)
def set_procedures(visit: Visit, trial: str) -> Done:
    fields = {"procedures": procedures_form.read_changes(visit), "reason": visit.text("why_procedures")}
    before = trials.get(visit.database, visit.actor, trial)
    after = trials.set_procedures(visit.database, visit.actor, trial, validated(trials.NewProcedures, fields))
    return Done(step="procedures", repeat=after.procedures == before.procedures)


def _chosen(visit: Visit, field: str) -> str:
    return validated(reservations.NewReservation, {"patient_id": visit.text(field)}).patient_id
