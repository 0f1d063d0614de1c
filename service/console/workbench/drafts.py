"""The list of drafts, and a draft's form beside what its values mean."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import urlencode

from fastapi import Response

from decision_engines import ENGINES, InvalidInputError, RefusedError, evaluate
from decision_engines.designs.registry import display_for, engine_for
from decision_engines.simulation.quick_checks import explain_no_checks
from decision_engines.trial.fields import Name, validated
from service.common.calculators import calculating
from service.console import charts, design_form, form_faults
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect
from service.jobs import draft_checks, drafts, store
from service.jobs.drafts import Content, Draft

router = page_router()


def address(draft_id: str) -> str:
    return f"/workbench/drafts/{draft_id}"


@router.get("/workbench")
def workbench(visit: Visitor) -> Response:
    return list_page(visit)


def list_page(visit: Visit, error: Refusal | None = None) -> Response:
    found = drafts.every(visit.database, visit.actor)
    studies = store.list_latest_studies(visit.database, visit.actor)
    return visit.page("workbench/drafts.html", error, drafts=found, studies=studies, starts=list(_list_starts()))


def _list_starts() -> Iterator[tuple[str, str]]:
    """Give each design that a draft can begin as, with its title."""
    for name, kind in ENGINES.items():
        yield name, kind.about.title
        for usual in kind.about.usual_forms:
            yield f"{name}:{usual}", f"{kind.about.title.partition(':')[0]}: {usual}"


@router.post("/workbench/drafts")
def begin_draft(visit: Visitor) -> Response:
    taken = {each.name for each in drafts.every(visit.database, visit.actor)}
    kind, _, usual = visit.text("kind").partition(":")
    name = usual or design_form.about(kind).title.partition(":")[0]
    content = {"name": _unused(name, taken), "design": design_form.find_starting_design(kind, usual)}
    return redirect(address(drafts.create(visit.database, visit.actor, validated(Content, content))))


def _unused(name: str, taken: set[str]) -> str:
    names = (name if number == 1 else f"{name[:90].strip()} {number}" for number in range(1, len(taken) + 2))
    return next(each for each in names if each not in taken)


@router.get("/workbench/drafts/{draft_id}")
@calculating()
def show_draft(visit: Visitor, draft_id: Name, history: str = "", saved: bool = False) -> Response:
    return _form(visit, drafts.get(visit.database, visit.actor, draft_id), history, is_saved=saved)


@router.get("/workbench/drafts/{draft_id}/checks")
@calculating()
def show_checks(visit: Visitor, draft_id: Name) -> Response:
    draft = drafts.get(visit.database, visit.actor, draft_id)
    return visit.page("workbench/checks_page.html", draft=draft, **_checks(visit, draft))


def _checks(visit: Visit, draft: Draft) -> dict[str, Any]:
    why_not = explain_no_checks(draft.design)
    checks = None if why_not else draft_checks.read_or_begin(visit.database, visit.actor, draft)
    return {"checks": checks, "why_no_checks": why_not}


@router.post("/workbench/drafts/{draft_id}")
def save_draft(visit: Visitor, draft_id: Name) -> Response:
    """Every button saves first, so that no edit is left behind. `then` says where to go."""
    draft, then = drafts.get(visit.database, visit.actor, draft_id), visit.text("then")
    with form_faults.faults_caught() as faults:
        document = design_form.filled_with(draft.design, visit.texts()).read(visit.texts())
        content = Content.model_validate({"name": visit.text("name"), "design": document})
        try:
            if then == "copy":
                return _copy(visit, draft, content)
            drafts.save(visit.database, visit.actor, draft.id, content, visit.number("version"))
        except RefusedError as error:
            return _form(visit, draft, visit.text("history"), error)
        following = {
            "compare": f"/workbench/compare?draft={draft.id}",
            "calibrate": f"{address(draft.id)}/calibrate",
            "start": f"{address(draft.id)}/start",
        }
        again = f"{address(draft.id)}?{urlencode({'saved': 'true', **visit.filled('history')})}"
        return redirect(following.get(then, again))
    return _form(visit, draft, visit.text("history"), faults[0], faults)


def _copy(visit: Visit, draft: Draft, content: Content) -> Response:
    """The edits go to the copy alone."""
    name = _unused(content.name, {each.name for each in drafts.every(visit.database, visit.actor)})
    copy = drafts.create(visit.database, visit.actor, content.model_copy(update={"name": name}), draft.scenarios)
    return redirect(f"{address(copy)}?saved=true")


@router.post("/workbench/drafts/{draft_id}/delete")
def delete_draft(visit: Visitor, draft_id: Name) -> Response:
    drafts.delete(visit.database, visit.actor, draft_id)
    return redirect("/workbench")


def _form(
    visit: Visit,
    draft: Draft,
    history: str,
    error: Refusal | None = None,
    faults: list[InvalidInputError] | None = None,
    is_saved: bool = False,
) -> Response:
    form = design_form.filled_with(draft.design, visit.texts())
    with form_faults.faults_caught() as stored_faults:  # an earlier release stored designs that are refused
        engine_for(draft.design)
    return visit.page(
        "workbench/draft.html",
        error,
        draft=draft,
        about=ENGINES[draft.design.kind].about,
        form=form,
        faults=form_faults.by_field(faults or stored_faults, ["name", *form.names]),
        stored_faults=stored_faults,
        jobs=store.list_by_id(visit.database, visit.actor, draft.jobs),
        is_saved=is_saved,
        history=history,
        **({} if stored_faults else _explain(visit, draft, history)),
    )


def _explain(visit: Visit, draft: Draft, history: str) -> dict[str, Any]:
    shown = {"display": display_for(draft.design), "prior_plots": charts.prior_plots(draft.design)}
    return shown | _checks(visit, draft) | _answer(draft, history)


@calculating()
def _answer(draft: Draft, history: str) -> dict[str, Any]:
    try:
        return {"answer": evaluate(draft.design, history) if history else None, "history_fault": None}
    except InvalidInputError as fault:
        return {"answer": None, "history_fault": fault.problem}
