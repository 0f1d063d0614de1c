"""The list of trials, a trial's own page, and the pages that only read."""

from typing import Any
from urllib.parse import urlencode

from fastapi import Response
from fastapi.responses import HTMLResponse

from decision_engines import InvalidInputError, RefusedError
from decision_engines.course.overrides import Override
from decision_engines.designs.registry import display_for
from decision_engines.trial.fields import Name, validated
from service.access.roles import Right
from service.common.errors import ForbiddenError
from service.common.paging import EVERYTHING, Window
from service.conduct import blinding, decisions, enrollment, export, patients, trials
from service.conduct.enrollment import Enrollment
from service.console import report
from service.console.charts import trial_plots
from service.console.rendering import trial_url
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect

router = page_router()


@router.get("/")
def list_trials(visit: Visitor, cursor: str | None = None) -> Response:
    return visit.page("trials.html", trials=trials.list_trials(visit.database, visit.actor, Window(cursor, 100)))


@router.get("/trials/{trial}")
def show_trial(visit: Visitor, trial: Name, enrolled: str = "", saved: str = "", imported: bool = False) -> Response:
    return overview(visit, trial, enrolled=enrolled, saved=saved, imported=imported)


def overview(visit: Visit, trial: str, error: Refusal | None = None, **context: Any) -> Response:
    """`failed` names the form that the error belongs to."""
    if not visit.actor.may(Right.READ_DATA):
        if error:
            raise error
        given = patients.list_patients(visit.database, visit.actor, trial, EVERYTHING).items
        return visit.page("dispensing.html", trial=trials.get(visit.database, visit.actor, trial), patients=given)
    copy = export.as_json(visit.database, visit.actor, trial, purpose="trial page")
    newest, uses_efficacy = copy.patients[::-1], copy.trial.uses_efficacy
    context = {
        "pending": [each for each in newest if each.is_pending(uses_efficacy)],
        "others": [each for each in newest if not each.is_pending(uses_efficacy)],
        "enrolled": "",
        "saved": "",
        "imported": False,
        "failed": None,
        "plots": trial_plots(copy),
    } | context
    return visit.page("trial.html", error, copy=copy, trial=copy.trial, decision=copy.decision, **context)


@router.post("/trials/{trial}/enroll")
def enroll(visit: Visitor, trial: Name) -> Response:
    try:
        optional = {name: visit.text(name) or None for name in ("site", "started_at")}
        request = validated(Enrollment, {"patient_id": visit.text("patient_id"), **optional})
        enrollment.enroll(visit.database, visit.actor, trial, request)
    except (InvalidInputError, RefusedError) as error:
        return overview(visit, trial, error, failed="enroll")
    return redirect(f"{trial_url(trial)}?{urlencode({'enrolled': request.patient_id})}")


@router.post("/trials/{trial}/override")
def override(visit: Visitor, trial: Name) -> Response:
    try:
        fields = {
            "action": visit.text("action"),
            "arm": visit.number("arm"),
            "reason": visit.text("reason"),
        }
        trials.override(visit.database, visit.actor, trial, validated(Override, fields))
    except (InvalidInputError, RefusedError) as error:
        return overview(visit, trial, error, failed="override")
    return redirect(trial_url(trial))


@router.get("/trials/{trial}/pathways")
def show_pathways(visit: Visitor, trial: Name) -> Response:
    about = trials.get(visit.database, visit.actor, trial)
    try:
        return visit.page(
            "pathways.html",
            trial=about,
            why_not=None,
            pathways=decisions.trial_pathways(visit.database, visit.actor, trial, 1),
        )
    except ForbiddenError:
        raise
    except (InvalidInputError, RefusedError) as error:
        return visit.page("pathways.html", trial=about, why_not=getattr(error, "problem", error), pathways=[])


@router.get("/trials/{trial}/table")
def show_table(visit: Visitor, trial: Name) -> Response:
    about = trials.get(visit.database, visit.actor, trial)
    if about.design is None:
        raise blinding.refusal("read the design's table")
    return visit.page("table.html", trial=about, tables=display_for(about.design).tables())


@router.get("/trials/{trial}/history")
def show_history(visit: Visitor, trial: Name) -> Response:
    copy = export.as_json(visit.database, visit.actor, trial, purpose="decisions and audit trail")
    return visit.page("history.html", trial=copy.trial, copy=copy)


@router.get("/trials/{trial}/report")
def show_report(visit: Visitor, trial: Name) -> Response:
    return HTMLResponse(
        report.report(visit.database, visit.actor, trial), headers={"Content-Security-Policy": report.POLICY}
    )
