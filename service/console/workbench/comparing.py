"""Comparing drafts over scenarios, and the study that results."""

from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import Query, Response

from decision_engines import Design, InvalidInputError, RefusedError, StudyRequest
from decision_engines.engine.scenario import Scenario
from decision_engines.simulation.study_request import explain_mismatch, fitted, match_arms
from decision_engines.simulation.suggestions import suggested
from decision_engines.trial.fields import Name
from service.access.roles import Right
from service.console import form_faults, study_report
from service.console.rendering import flattened
from service.console.typed_values import number, numbers
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect
from service.console.workbench.drafts import list_page
from service.console.workbench.scenario_form import MOST_ROWS, ScenarioForm
from service.jobs import drafts, store
from service.jobs.drafts import Draft
from service.jobs.store import StudyJob

router = page_router()
_Chosen = Annotated[list[Name], Query(default_factory=list, max_length=20)]
_SPARE_ROWS = 2
_LONGEST_VARIED_LIST = 5


@router.get("/workbench/compare")
def comparison_form(visit: Visitor, draft: _Chosen, suggest: bool = False) -> Response:
    chosen = [drafts.get(visit.database, visit.actor, each) for each in dict.fromkeys(draft)]
    if why_not := _why_not_comparable(chosen):
        return list_page(visit, RefusedError("not_comparable", why_not))
    form = ScenarioForm([each.design for each in chosen])
    keeper = None if suggest else next((each for each in chosen if _fit(each.scenarios, form)), None)
    kept = _renumber(keeper.scenarios, keeper.design, form.design) if keeper else []
    scenarios = kept or suggested(form.design)
    texts = form.texts(scenarios) | {"trials": "2000", "seed": "1"}
    return _form(visit, chosen, texts, len(scenarios) + _SPARE_ROWS, is_suggested=not kept)


def _why_not_comparable(chosen: Sequence[Draft]) -> str | None:
    if not chosen:
        return "Tick one or more drafts to simulate."
    if mismatch := explain_mismatch([(draft.name, draft.design) for draft in chosen]):
        return mismatch
    if len({each.design.efficacy_scale for each in chosen if each.design.reads_efficacy}) > 1:
        return "To share scenarios, the drafts need the same efficacy endpoint."
    if len({each.name for each in chosen}) < len(chosen):
        return "Two of the drafts have the same name. Rename one, so that the results tell them apart."
    return None


def _renumber(scenarios: Sequence[Scenario], written_for: Design, design: Design) -> list[Scenario]:
    return [scenario.renumbered(design, match_arms(design, written_for)) for scenario in scenarios]


def _fit(scenarios: Sequence[Scenario], form: ScenarioForm) -> bool:
    """Not once the doses or the endpoint have changed."""
    with form_faults.faults_caught() as faults:
        for each in scenarios:
            fitted(each.model_copy(update={"accrual_per_month": 1}), form.design).check(form.design)
    return bool(scenarios) and not faults


def _form(
    visit: Visit,
    chosen: list[Draft],
    texts: dict[str, str],
    rows: int,
    error: Refusal | None = None,
    is_suggested: bool = False,
) -> Response:
    return visit.page(
        "workbench/compare.html",
        error,
        drafts=chosen,
        form=ScenarioForm([each.design for each in chosen]),
        texts=texts,
        rows=min(rows, MOST_ROWS),
        variable={each.id: _variable_fields(each) for each in chosen},
        is_suggested=is_suggested,
    )


def _variable_fields(draft: Draft) -> list[str]:
    """Those that hold one number; and a short list's entries, such as each stage's size."""
    fields = dict(flattened(draft.design.model_dump(mode="json", exclude={"doses", "extra_doses"})))
    for name, value in list(fields.items()):
        if isinstance(value, list) and len(value) <= _LONGEST_VARIED_LIST:
            fields |= dict(flattened(dict(enumerate(value)), f"{name}."))
    return [name for name, value in fields.items() if type(value) in (int, float)]


@router.post("/workbench/compare")
def compare(visit: Visitor, draft: _Chosen) -> Response:
    chosen = [drafts.get(visit.database, visit.actor, each) for each in dict.fromkeys(draft)]
    if why_not := _why_not_comparable(chosen):
        return list_page(visit, RefusedError("not_comparable", why_not))
    rows = min(visit.number("rows") or 0, MOST_ROWS)
    try:
        with form_faults.faults_caught() as faults:
            request = _request(visit, chosen, rows)
            job = store.submit(visit.database, visit.actor, request)
            own = {each.id: _renumber(request.scenarios, chosen[0].design, each.design) for each in chosen}
            drafts.note_study(visit.database, visit.actor, job["id"], own)
            return redirect(f"/workbench/studies/{job['id']}")
        error: Refusal = faults[0]
    except RefusedError as refusal:
        error = refusal
    return _form(visit, chosen, visit.filled(*visit.form), rows, error)


def _request(visit: Visit, chosen: list[Draft], rows: int) -> StudyRequest:
    form = ScenarioForm([each.design for each in chosen])
    # A spare row is ticked from the start, so that one that is filled in cannot be left out by oversight.
    used = [
        row
        for row in range(rows)
        if visit.text(f"use.{row}") and any(visit.group(f"{each}.{row}") for each in form.outcomes)
    ]
    if not used:
        raise InvalidInputError("Scenarios", "none is ticked and filled in; give at least one.")
    request = {
        "designs": [{"name": each.name, "design": each.design, "vary": _vary(visit, each)} for each in chosen],
        "scenarios": _renumber([form.read(visit, row) for row in used], form.design, chosen[0].design),
        "goal": {visit.text("goal_figure"): number(visit.text("goal"))} if visit.text("goal") else None,
    }
    return StudyRequest.model_validate(request | {name: number(visit.text(name)) for name in ("trials", "seed")})


def _vary(visit: Visit, draft: Draft) -> dict[str, Any]:
    field, values = visit.text(f"vary.{draft.id}"), visit.text(f"values.{draft.id}")
    if bool(field) != bool(values):
        raise InvalidInputError(draft.name, "to vary a field, choose it and give its values; or clear both.")
    return {field: numbers(values, draft.name)} if field else {}


def _job(visit: Visit, job_id: str) -> StudyJob:
    return StudyJob(**store.get(visit.database, visit.actor, "study", job_id))


@router.get("/workbench/studies/{job_id}")
def show_study(visit: Visitor, job_id: Name) -> Response:
    job = _job(visit, job_id)
    own = drafts.every(visit.database, visit.actor) if visit.actor.may(Right.DIRECT) else []
    shown = study_report.summary(job.request, job.finished()) if job.status == "done" else {}
    return visit.page("workbench/study.html", job=job, drafts=[each for each in own if job.id in each.studies], **shown)


@router.post("/workbench/studies/{job_id}")
def cancel_study(visit: Visitor, job_id: Name) -> Response:
    job = store.cancel(visit.database, visit.actor, "study", job_id)
    return redirect(f"/workbench/studies/{job['id']}")


@router.get("/workbench/studies/{job_id}/report")
def show_study_report(visit: Visitor, job_id: Name) -> Response:
    return study_report.of_job(_job(visit, job_id))


@router.get("/workbench/studies/{job_id}/csv")
def download_study(visit: Visitor, job_id: Name) -> Response:
    return study_report.csv_of_job(_job(visit, job_id))
