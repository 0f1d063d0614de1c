"""Starting a trial from a draft, with the study behind it on record."""

from fastapi import Response

from decision_engines import InvalidInputError
from decision_engines.designs.registry import display_for, engine_for
from decision_engines.trial.fields import Name
from service.common.calculators import calculating
from service.common.errors import NotFoundError, StaleError
from service.console import creation, form_faults
from service.console.visit import Refusal, Visit, Visitor, page_router
from service.jobs import drafts, store
from service.jobs.drafts import Draft
from service.jobs.store import StudyJob

router = page_router()


@router.get("/workbench/drafts/{draft_id}/start")
@calculating()
def start_form(visit: Visitor, draft_id: Name) -> Response:
    return _form(visit, drafts.get(visit.database, visit.actor, draft_id))


@router.post("/workbench/drafts/{draft_id}/start")
def start_trial(visit: Visitor, draft_id: Name) -> Response:
    draft = drafts.get(visit.database, visit.actor, draft_id)
    if visit.number("version") != draft.version:
        message = f"{draft.saved_by} has changed the draft since you opened this page. Check its rules again."
        return _form(visit, draft, StaleError("stale_version", message))
    with form_faults.faults_caught() as faults:
        return creation.create(visit, draft.design, visit.text("study_id") or None)
    return _form(visit, draft, faults[0], faults)


def _form(
    visit: Visit, draft: Draft, error: Refusal | None = None, faults: list[InvalidInputError] | None = None
) -> Response:
    return visit.page(
        "workbench/start.html",
        error,
        draft=draft,
        design=engine_for(draft.design).design,
        display=display_for(draft.design),
        study=next(filter(None, (_if_of_this_design(visit, draft, each) for each in draft.studies)), None),
        faults=form_faults.by_field(faults or (), ["trial_id", "title"]),
    )


def _if_of_this_design(visit: Visit, draft: Draft, study_id: str) -> StudyJob | None:
    try:
        job = StudyJob(**store.get(visit.database, visit.actor, "study", study_id))
    except NotFoundError:  # someone else ran it, and this token sees only its own
        return None
    return job if job.status == "done" and job.finished().has_run(draft.design) else None
