"""The list of trials, a trial's own page, and the pages that only read."""

from typing import Any

from fastapi import Response

from decision_engines import InvalidInputError, RefusedError
from decision_engines.designs.registry import display_for
from decision_engines.trial.fields import Name
from service import audit
from service.access.roles import Right
from service.common.errors import ForbiddenError
from service.common.paging import EVERYTHING, Window
from service.conduct import blinding, decisions, export, patients, reservations, trials
from service.conduct.views import PatientRecord, Trial
from service.console import report, standalone
from service.console.charts import trial_plots
from service.console.visit import Refusal, Visit, Visitor, page_router

router = page_router()


@router.get("/")
def list_trials(visit: Visitor, cursor: str | None = None) -> Response:
    listed = trials.list_trials(visit.database, visit.actor, Window(cursor, 100))
    due = []
    if visit.actor.may(Right.APPROVE):
        # Those on other pages of the list, too.
        every = trials.list_trials(visit.database, visit.actor, EVERYTHING) if cursor or listed.next else listed
        due = [each for each in every.items if each.held_for == "review" and each.status == "waiting"]
    return visit.page("trials.html", trials=listed, due=due)


@router.get("/trials/{trial}")
def show_trial(
    visit: Visitor, trial: Name, enrolled: str = "", saved: str = "", imported: bool = False, amended: bool = False
) -> Response:
    return overview(visit, trial, enrolled=enrolled, saved=saved, imported=imported, amended=amended)


def overview(visit: Visit, trial: str, error: Refusal | None = None, **context: Any) -> Response:
    """`failed` names the form that the error belongs to."""
    if not visit.actor.may(Right.READ_DATA):
        if error:
            raise error
        given = patients.list_patients(visit.database, visit.actor, trial, EVERYTHING).items
        return visit.page("dispensing.html", trial=trials.get(visit.database, visit.actor, trial), patients=given)
    copy = export.as_json(visit.database, visit.actor, trial, purpose="trial page")
    newest, now = copy.patients[::-1], audit.now()
    context = {
        "pending": [each for each in newest if each.is_pending(copy.trial, now)],
        "others": [each for each in newest if not each.is_pending(copy.trial, now)],
        "reservations": reservations.list_reservations(visit.database, visit.actor, trial).items,
        "unstarted": [each for each in newest if needs_start(each, copy.trial)],
        "enrolled": "",
        "saved": "",
        "imported": False,
        "amended": False,
        "failed": None,
        "plots": trial_plots(copy),
    } | context
    return visit.page("trial.html", error, copy=copy, trial=copy.trial, decision=copy.decision, **context)


def needs_start(patient: PatientRecord, trial: Trial) -> bool:
    """They are undosed, or a procedure counts from a start that they lack."""
    if not patient.evaluable or (patient.started_at and patient.started_at <= audit.now()):
        return False
    is_timed = trial.procedures.sentinel or trial.procedures.observation_days
    return bool(is_timed) or (patient.toxicity is None and patient.efficacy is None)


@router.get("/trials/{trial}/pathways")
def show_pathways(visit: Visitor, trial: Name) -> Response:
    return visit.page("pathways.html", trial=trials.get(visit.database, visit.actor, trial), **pathways(visit, trial))


def pathways(visit: Visit, trial: str) -> dict[str, Any]:
    try:
        return {"pathways": decisions.trial_pathways(visit.database, visit.actor, trial, 1), "why_not": None}
    except ForbiddenError:
        raise
    except (InvalidInputError, RefusedError) as error:
        return {"pathways": [], "why_not": getattr(error, "problem", error)}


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
    return standalone.response(report.report(visit.database, visit.actor, trial))
