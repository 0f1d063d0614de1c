"""The list of trials, a trial's own page, and the pages that only read."""

from typing import Annotated, Any

from fastapi import Depends, Request, Response

from decision_engines import InvalidInputError, RefusedError
from decision_engines.designs.registry import display_for
from decision_engines.trial.fields import Name
from service.access.roles import Right
from service.common.calculators import calculating
from service.common.errors import ForbiddenError
from service.common.paging import Window
from service.conduct import audit_entries, blinding, decisions, enrollment, export, history, reservations, trials
from service.conduct.transactions import reading
from service.console import dispensing, holds, report, returning, standalone, starts
from service.console.charts import trial_plots
from service.console.done import Done
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect

router = page_router()

PAGE_SIZE = 100
_NOTHING = Done()


@router.get("/")
def home(visit: Visitor, request: Request, cursor: str | None = None) -> Response:
    """The list of trials, unless a sign-in has interrupted a link or a form."""
    way_back = None if visit.unsent else returning.find_way_back(request, visit.actor)
    is_form_lost = not way_back and not visit.unsent and returning.FORM_COOKIE in request.cookies
    response = redirect(way_back) if way_back else _list_trials(visit, cursor, is_form_lost)
    for cookie in {returning.LINK_COOKIE, *[returning.FORM_COOKIE] * is_form_lost} & request.cookies.keys():
        response.delete_cookie(cookie)
    return response


def _list_trials(visit: Visit, cursor: str | None, is_form_lost: bool) -> Response:
    listed = trials.list_trials(visit.database, visit.actor, Window(cursor, PAGE_SIZE))
    awaiting = trials.list_awaiting(visit.database, visit.actor)
    if not visit.actor.may(Right.STEER):  # whoever approves is told of those on other pages, too
        on_page = {trial.trial_id for trial in listed.items}
        awaiting = [trial for trial in awaiting if trial.trial_id in on_page]
    held = holds.read_for_list(visit, (trial.trial_id for trial in awaiting))
    due = [trial for trial in awaiting if (hold := held.get(trial.trial_id)) and hold.is_due and hold.may_approve]
    return visit.page("trials.html", trials=listed, holds=held, due=due, is_form_lost=is_form_lost)


@router.get("/trials/{trial}")
def show_trial(visit: Visitor, trial: Name, done: Annotated[Done, Depends()], refresh: bool = False) -> Response:
    if not visit.actor.may(Right.READ_DATA):
        return dispensing.show(visit, trial, refresh)
    return overview(visit, trial, done=done)


def overview(
    visit: Visit, trial: str, error: Refusal | None = None, failed: str = "", done: Done = _NOTHING
) -> Response:
    """`failed` names the form that the error belongs to."""
    with reading(visit.database, visit.actor, trial, Right.READ_DATA, unblinds="trial page") as stored:
        copy, hold, plans, now = export.copy(stored), holds.read(stored), starts.list_plans(stored), stored.now
        assignment = next((made for made in copy.assignments if made.patient_id == done.enrolled), None)
        cautions = enrollment.list_cautions(stored, done.enrolled) if assignment else []
        own_halts, is_halted = audit_entries.list_own_halts(stored), stored.state.stored.is_suspended
    newest = copy.patients[::-1]
    context = {
        "pending": [patient for patient in newest if patient.is_pending(copy.trial, now)],
        "others": [patient for patient in newest if not patient.is_pending(copy.trial, now)],
        "reservations": reservations.list_reservations(visit.database, visit.actor, trial).items,
        "unstarted": [patient for patient in newest if starts.needs_start(patient, copy.trial, plans, now)],
        "hold": hold,
        "assignment": assignment,
        "cautions_at_enrollment": cautions,
        "has_outcome": any(each.patient_id == done.enrolled and each.as_patient().has_outcome for each in newest),
        "cancelled": [patient.patient_id for patient in newest if patient.cancelled],
        "own_halts": own_halts,
        "is_halted": is_halted,
        "done": done,
        "failed": failed,
        "plots": trial_plots(copy),
    }
    return visit.page("trial.html", error, copy=copy, trial=copy.trial, decision=copy.decision, **context)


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
        return {"pathways": [], "why_not": getattr(error, "problem", str(error))}


@router.get("/trials/{trial}/table")
@calculating()
def show_table(visit: Visitor, trial: Name) -> Response:
    about = trials.get(visit.database, visit.actor, trial)
    if about.design is None:
        raise blinding.refusal("read the design's table")
    return visit.page("table.html", trial=about, tables=display_for(about.design).tables())


@router.get("/trials/{trial}/history")
def show_history(visit: Visitor, trial: Name, decisions: str | None = None, audit: str | None = None) -> Response:
    """Each of its two tables has a cursor of its own."""
    windows = (Window(cursor, PAGE_SIZE, newest_first=True) for cursor in (decisions, audit))
    shown = history.read(visit.database, visit.actor, trial, *windows)
    return visit.page("history.html", trial=shown.trial, history=shown, is_older=bool(decisions or audit))


@router.get("/trials/{trial}/report")
def show_report(visit: Visitor, trial: Name) -> Response:
    return standalone.response(report.report(visit.database, visit.actor, trial))
