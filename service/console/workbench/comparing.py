"""Comparing drafts over scenarios, and the study that results."""

import hashlib
import re
from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import Query, Response

from decision_engines import Design, InvalidInputError, RefusedError, StudyRequest
from decision_engines.designs.registry import engine_for
from decision_engines.engine.scenario import Scenario
from decision_engines.simulation.study_request import explain_mismatch, match_arms
from decision_engines.simulation.sweeps import name_field
from decision_engines.trial.errors import show
from decision_engines.trial.fields import Name
from service.access.roles import Right
from service.common.errors import StaleError
from service.console import form_faults, study_report
from service.console.rendering import flattened
from service.console.typed_values import number, numbers
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect
from service.console.workbench.drafts import list_page
from service.console.workbench.plans import Plan, describe_limits, mark_suggestions
from service.console.workbench.recall import match_sweeps, recall_plan
from service.console.workbench.scenario_form import ScenarioForm
from service.jobs import drafts, store
from service.jobs.drafts import Draft
from service.jobs.store import StudyJob

router = page_router()
_Chosen = Annotated[list[Name], Query(default_factory=list, max_length=20)]
_SPARE_ROWS, _MOST_ROWS = 2, 1000
_LONGEST_VARIED_LIST = 5


@router.get("/workbench/compare")
def comparison_form(visit: Visitor, draft: _Chosen, study: Name | None = None, suggest: bool = False) -> Response:
    chosen = [drafts.get(visit.database, visit.actor, each) for each in dict.fromkeys(draft)]
    if why_not := _why_not_comparable(chosen):
        return list_page(visit, RefusedError("not_comparable", why_not))
    if visit.unsent:
        return _form_as_typed(visit, chosen)
    plan = recall_plan(visit, chosen, study, suggest=suggest)
    rows = len(plan.rows) + _SPARE_ROWS
    # A spare row is ticked from the start, so that one that is filled in cannot be left out by oversight.
    texts = {f"use.{row}": "yes" for row in range(rows)} | ScenarioForm([each.design for each in chosen]).texts(plan)
    return _form(visit, chosen, texts | {"limits": _digest_limits(chosen)}, rows, is_suggested=not plan.list_own_rows())


def _why_not_comparable(chosen: Sequence[Draft]) -> str | None:
    if not chosen:
        return "Tick one or more drafts to simulate."
    for draft in chosen:
        with form_faults.faults_caught() as faults:
            engine_for(draft.design)
        if faults:
            return f"{show(draft.name)} cannot be used as it was saved. Open it to see why."
    if mismatch := explain_mismatch([(draft.name, draft.design) for draft in chosen]):
        return mismatch
    if len({each.design.efficacy_scale for each in chosen if each.design.reads_efficacy}) > 1:
        return "To share scenarios, the drafts need the same efficacy endpoint."
    if len({each.name for each in chosen}) < len(chosen):
        return "Two of the drafts have the same name. Rename one, so that the results tell them apart."
    return None


def _renumber(scenarios: Sequence[Scenario], written_for: Design, design: Design) -> list[Scenario]:
    return [scenario.renumbered(design, match_arms(design, written_for)) for scenario in scenarios]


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
        rows=rows,
        variable={each.id: _variable_fields(each) for each in chosen},
        is_varied=any(texts.get(f"vary.{each.id}") for each in chosen),
        is_suggested=is_suggested,
    )


def _variable_fields(draft: Draft) -> list[tuple[str, str]]:
    """Those that hold one number; and a short list's entries, such as each stage's size."""
    fields = dict(flattened(draft.design.model_dump(mode="json", exclude={"doses", "extra_doses"})))
    for name, value in list(fields.items()):
        if isinstance(value, list) and len(value) <= _LONGEST_VARIED_LIST:
            fields |= dict(flattened(dict(enumerate(value)), f"{name}."))
    return [(name, name_field(name).capitalize()) for name, value in fields.items() if type(value) in (int, float)]


@router.post("/workbench/compare")
def compare(visit: Visitor, draft: _Chosen) -> Response:
    chosen = [drafts.get(visit.database, visit.actor, each) for each in dict.fromkeys(draft)]
    if why_not := _why_not_comparable(chosen):
        return list_page(visit, RefusedError("not_comparable", why_not))
    rows = _count_rows(visit)
    if visit.text("limits") not in ("", _digest_limits(chosen)):
        message = "A draft's doses or limits changed while you typed. Check each rate, name and right choice again."
        return _form_as_typed(visit, chosen, StaleError("stale_version", message))
    try:
        with form_faults.faults_caught() as faults:
            request = _request(visit, chosen, rows)
            plan = _read_plan(visit, chosen, rows)
            job = store.submit(visit.database, visit.actor, request, origin=plan.model_dump_json())
            own = None if chosen[1:] else plan.model_dump()  # a comparison's scenarios are kept with its study alone
            drafts.note_job(visit.database, visit.actor, job["id"], list(plan.written_for), own)
            return redirect(f"/workbench/studies/{job['id']}")
        error: Refusal = _name_source(faults[0], chosen)
    except RefusedError as refusal:
        error = refusal
    return _form_as_typed(visit, chosen, error)


def _form_as_typed(visit: Visit, chosen: list[Draft], error: Refusal | None = None) -> Response:
    warned = {"limits": _digest_limits(chosen)} if isinstance(error, StaleError) else {}
    return _form(visit, chosen, visit.filled(*visit.form) | warned, _count_rows(visit), error)


def _count_rows(visit: Visit) -> int:
    return min(visit.number("rows") or 0, _MOST_ROWS)


def _digest_limits(chosen: list[Draft]) -> str:
    return hashlib.sha256(repr([describe_limits(each.design) for each in chosen]).encode()).hexdigest()


def _name_source(fault: InvalidInputError, chosen: list[Draft]) -> InvalidInputError:
    """Name the draft, where the request has only its place in a list."""
    if found := re.match(r"designs\.([0-9]+)\.vary", fault.field):
        return InvalidInputError(f"Values for {chosen[int(found[1])].name}", fault.problem, fault.code)
    return fault


def _read_plan(visit: Visit, chosen: list[Draft], rows: int) -> Plan:
    designs = [each.design for each in chosen]
    form, sweeps = ScenarioForm(designs), [f"{name}.{each.id}" for each in chosen for name in ("vary", "values")]
    return Plan(
        rows=mark_suggestions(filter(None, (form.read_row(visit, row) for row in range(rows))), designs),
        settings=visit.filled("trials", "seed", "goal_figure", "goal", *form.shared, *sweeps),
        written_for={each.id: describe_limits(each.design) for each in chosen},
    )


def _request(visit: Visit, chosen: list[Draft], rows: int) -> StudyRequest:
    form = ScenarioForm([each.design for each in chosen])
    used = [row for row in range(rows) if visit.text(f"use.{row}") and form.read_row(visit, row)]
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
    place = f"Values for {draft.name}"
    if bool(field) != bool(values):
        raise InvalidInputError(place, "to vary a field, choose it and give its values; or clear both.")
    return {field: numbers(values, place)} if field else {}


def _job(visit: Visit, job_id: str) -> StudyJob:
    return StudyJob(**store.get(visit.database, visit.actor, "study", job_id))


@router.get("/workbench/studies/{job_id}")
def show_study(visit: Visitor, job_id: Name) -> Response:
    job = _job(visit, job_id)
    own = drafts.every(visit.database, visit.actor) if visit.actor.may(Right.DIRECT) else []
    shown = study_report.summary(job.request, job.finished()) if job.status == "done" else {}
    compared = [draft for draft, _ in match_sweeps(visit, job, own)]
    return visit.page("workbench/study.html", job=job, drafts=compared, **shown)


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
