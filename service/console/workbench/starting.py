"""Starting a trial from a draft, with the study behind it on record."""

from collections.abc import Iterator
from dataclasses import dataclass

from fastapi import Response

from decision_engines import Design, InvalidInputError
from decision_engines.designs.registry import display_for, engine_for
from decision_engines.simulation.study import sample_size_series
from decision_engines.simulation.sweeps import in_words
from decision_engines.trial.design import are_alike
from decision_engines.trial.fields import Name
from service.common.calculators import calculating
from service.common.errors import StaleError
from service.console import creation, form_faults
from service.console.visit import Refusal, Visit, Visitor, page_router
from service.console.workbench.recall import match_sweeps
from service.jobs import drafts, store
from service.jobs.drafts import Draft
from service.jobs.store import StudyJob

router = page_router()
_AS_IT_IS = "draft"
_LATEST_STUDIES = 20


@dataclass(frozen=True)
class Choice:
    """A design to start with: the draft as it is, or with values that a study of it tried."""

    key: str
    design: Design
    study: StudyJob | None
    values: str = ""
    reaches_goal: bool = False
    """It has the least sample size that does, in every scenario."""


@router.get("/workbench/drafts/{draft_id}/start")
@calculating()
def start_form(visit: Visitor, draft_id: Name, study: Name | None = None, choice: str = "") -> Response:
    return _form(visit, drafts.get(visit.database, visit.actor, draft_id), study, visit.text("choice") or choice)


@router.post("/workbench/drafts/{draft_id}/start")
def start_trial(visit: Visitor, draft_id: Name, study: Name | None = None) -> Response:
    draft, key = drafts.get(visit.database, visit.actor, draft_id), visit.text("choice") or _AS_IT_IS
    choices = _list_choices(visit, draft, key.rpartition("-")[0] or study)
    chosen = next((each for each in choices if each.key == key), None)
    if visit.number("version") != draft.version or chosen is None:
        message = f"{draft.saved_by} has changed the draft since you opened this page. Check its rules again."
        return _form(visit, draft, study, key, StaleError("stale_version", message))
    with form_faults.faults_caught() as faults:
        return creation.create(visit, chosen.design, visit.text("study_id") or None)
    return _form(visit, draft, study, key, faults[0], faults)


def _form(
    visit: Visit,
    draft: Draft,
    study_id: str | None,
    key: str,
    error: Refusal | None = None,
    faults: list[InvalidInputError] | None = None,
) -> Response:
    choices = _list_choices(visit, draft, key.rpartition("-")[0] or study_id)
    usual = next((each for each in choices if each.reaches_goal), choices[0])
    chosen = next((each for each in choices if each.key == key), usual)
    return visit.page(
        "workbench/start.html",
        error,
        draft=draft,
        choices=choices,
        chosen=chosen,
        design=engine_for(chosen.design).design,
        display=display_for(chosen.design),
        faults=form_faults.by_field(faults or (), ["trial_id", "title"]),
    )


def _list_choices(visit: Visit, draft: Draft, study_id: str | None) -> list[Choice]:
    """The other values are those of the study named, or else of the latest that varied the draft as it is now."""
    listed = store.list_by_id(visit.database, visit.actor, draft.jobs)
    done = [each.job.id for each in listed if (each.kind, each.job.status) == ("study", "done")]
    done.sort(key=lambda each: each != study_id)
    studies = [StudyJob(**store.get(visit.database, visit.actor, "study", each)) for each in done[:_LATEST_STUDIES]]
    behind = next((each for each in studies if each.finished().has_run(draft.design)), None)
    varied = (list(_list_varied(visit, draft, each)) for each in studies)
    return [Choice(_AS_IT_IS, draft.design, behind), *next(filter(None, varied), [])]


def _list_varied(visit: Visit, draft: Draft, job: StudyJob) -> Iterator[Choice]:
    series = sample_size_series(job.request, job.finished().results)
    least = [(row.design, row.values) for each in series if (row := each.least_in_all())]
    for _, sweep in match_sweeps(visit, job, [draft]):
        if sweep.vary and are_alike(sweep.design, draft.design):
            for index, each in enumerate(sweep.variants()):
                yield Choice(
                    f"{job.id}-{index}", each.design, job, in_words(each.values), (each.name, each.values) in least
                )
