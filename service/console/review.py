"""The committee's page: the proposal, all that it rests on, and the approval."""

from fastapi import Response

from decision_engines import InvalidInputError, RefusedError
from decision_engines.trial.fields import Name, validated
from service.access.roles import Right
from service.conduct import approvals, blinding, export
from service.conduct.transactions import reading
from service.console import grades, holds
from service.console.charts import trial_plots
from service.console.done import Done
from service.console.trials import pathways
from service.console.visit import Refusal, Visit, Visitor, page_router

router = page_router()


@router.get("/trials/{trial}/review")
def show_review(visit: Visitor, trial: Name) -> Response:
    return _page(visit, trial)


def _page(visit: Visit, trial: str, error: Refusal | None = None) -> Response:
    with reading(visit.database, visit.actor, trial, Right.READ_DATA, unblinds="review") as stored:
        copy, hold = export.copy(stored), holds.read(stored)
    if copy.trial.design is None:
        raise blinding.refusal("read the committee's page")
    shown = {"copy": copy, "trial": copy.trial, "decision": copy.decision, "plots": trial_plots(copy)}
    worst = grades.tabulate(copy.trial, copy.patients, copy.events, stored.now)
    return visit.page("review.html", error, hold=hold, worst=worst, **shown, **pathways(visit, trial))


@router.post("/trials/{trial}/review")
def approve(visit: Visitor, trial: Name) -> Response:
    visit.actor.require(Right.STEER, trial)
    fields = {name: visit.figure(name) for name in visit.filled("decision_number", "arm", "size")}
    fields["reference"] = visit.text("reference")
    try:
        _, is_new = approvals.approve(visit.database, visit.actor, trial, validated(approvals.NewApproval, fields))
    except (InvalidInputError, RefusedError) as error:
        return _page(visit, trial, error)
    return Done(step="approve", repeat=not is_new).show(trial)
