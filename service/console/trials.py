"""The list of trials, a trial's own page, and the pages that only read."""

from typing import Any

from fastapi import Response

from decision_engines import InvalidInputError, RefusedError
from decision_engines.designs.registry import display_for
from decision_engines.trial.fields import Name
from service.access.roles import Right
from service.common.calculators import calculating
from service.common.errors import ForbiddenError
from service.common.paging import EVERYTHING, Window
from service.conduct import blinding, decisions, enrollment, export, patients, reservations, trials
from service.conduct.transactions import reading
from service.console import holds, report, standalone, starts
from service.console.charts import trial_plots
from service.console.visit import Refusal, Visit, Visitor, page_router

router = page_router()


@router.get("/")
def list_trials(visit: Visitor, cursor: str | None = None) -> Response:
    listed = trials.list_trials(visit.database, visit.actor, Window(cursor, 100))
    # An approval may be due on another page of the list, too.
    has_more = visit.actor.may(Right.STEER) and (cursor or listed.next)
    every = trials.list_trials(visit.database, visit.actor, EVERYTHING) if has_more else listed
    held = holds.read_for_list(visit, (trial.trial_id for trial in every.items))
    due = [trial for trial in every.items if (hold := held.get(trial.trial_id)) and hold.is_due and hold.may_approve]
    return visit.page("trials.html", trials=listed, holds=held, due=due)


@router.get("/trials/{trial}")
def show_trial(
    visit: Visitor, trial: Name, enrolled: str = "", saved: str = "", imported: bool = False, amended: bool = False
) -> Response:
    return overview(visit, trial, enrolled=enrolled, saved=saved, imported=imported, amended=amended)


def overview(visit: Visit, trial: str, error: Refusal | None = None, enrolled: str = "", **context: Any) -> Response:
    """`failed` names the form that the error belongs to."""
    if not visit.actor.may(Right.READ_DATA):
        if error:
            raise error
        return _dispensing_page(visit, trial)
    with reading(visit.database, visit.actor, trial, Right.READ_DATA, unblinds="trial page") as stored:
        copy, hold, plans, now = export.copy(stored), holds.read(stored), starts.list_plans(stored), stored.now
        assignment = next((made for made in copy.assignments if made.patient_id == enrolled), None)
        cautions = enrollment.list_cautions(stored, enrolled) if assignment else []
    newest = copy.patients[::-1]
    context = {
        "pending": [patient for patient in newest if patient.is_pending(copy.trial, now)],
        "others": [patient for patient in newest if not patient.is_pending(copy.trial, now)],
        "reservations": reservations.list_reservations(visit.database, visit.actor, trial).items,
        "unstarted": [patient for patient in newest if starts.needs_start(patient, copy.trial, plans, now)],
        "hold": hold,
        "assignment": assignment,
        "cautions_at_enrollment": cautions,
        "saved": "",
        "imported": False,
        "amended": False,
        "failed": None,
        "plots": trial_plots(copy),
    } | context
    return visit.page("trial.html", error, copy=copy, trial=copy.trial, decision=copy.decision, **context)


def _dispensing_page(visit: Visit, trial: str) -> Response:
    with reading(visit.database, visit.actor, trial, Right.READ_ASSIGNMENTS, unblinds="patients") as stored:
        about, records = trials.view(stored), patients.every_record(stored)
    return visit.page("dispensing.html", trial=about, patients=records)


@router.get("/trials/{trial}/pathways")
@calculating()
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
@calculating()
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
