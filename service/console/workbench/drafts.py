"""The list of drafts, and a draft's form beside what its values mean."""

from typing import Any
from urllib.parse import urlencode

from fastapi import Response

from decision_engines import ENGINES, InvalidInputError, RefusedError, evaluate
from decision_engines.designs.registry import display_for
from decision_engines.trial.fields import Name, validated
from service.common.calculators import calculating
from service.console import charts, design_form, form_faults
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect
from service.jobs import drafts, store
from service.jobs.drafts import Content, Draft

router = page_router()


def address(draft_id: str) -> str:
    return f"/workbench/drafts/{draft_id}"


@router.get("/workbench")
def workbench(visit: Visitor) -> Response:
    return list_page(visit)


def list_page(visit: Visit, error: Refusal | None = None) -> Response:
    found = drafts.every(visit.database, visit.actor)
    return visit.page(
        "workbench/drafts.html", error, drafts=found, studies=store.latest_studies(visit.database, visit.actor)
    )


@router.post("/workbench/drafts")
def begin_draft(visit: Visitor) -> Response:
    taken = {each.name for each in drafts.every(visit.database, visit.actor)}
    about = design_form.about(visit.text("kind"))
    content = {"name": _unused(about.title.partition(":")[0], taken), "design": about.first_draft or about.example}
    return redirect(address(drafts.create(visit.database, visit.actor, validated(Content, content))))


def _unused(name: str, taken: set[str]) -> str:
    names = (name if number == 1 else f"{name[:90].strip()} {number}" for number in range(1, len(taken) + 2))
    return next(each for each in names if each not in taken)


@router.get("/workbench/drafts/{draft_id}")
@calculating()
def show_draft(visit: Visitor, draft_id: Name, history: str = "", saved: bool = False) -> Response:
    return _form(visit, drafts.get(visit.database, visit.actor, draft_id), history, is_saved=saved)


@router.post("/workbench/drafts/{draft_id}")
def save_draft(visit: Visitor, draft_id: Name) -> Response:
    """Every button saves first, so that no edit is left behind. `then` says where to go."""
    draft, then = drafts.get(visit.database, visit.actor, draft_id), visit.text("then")
    with form_faults.faults_caught() as faults:
        document = design_form.filled_with(draft.design).read(visit.texts())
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
    form = design_form.filled_with(draft.design)
    return visit.page(
        "workbench/draft.html",
        error,
        draft=draft,
        about=ENGINES[draft.design.kind].about,
        form=form,
        faults=form_faults.by_field(faults or (), ["name", *form.names]),
        display=display_for(draft.design),
        prior_plots=charts.prior_plots(draft.design),
        is_saved=is_saved,
        history=history,
        **_answer(draft, history),
    )


@calculating()
def _answer(draft: Draft, history: str) -> dict[str, Any]:
    try:
        return {"answer": evaluate(draft.design, history) if history else None, "history_fault": None}
    except InvalidInputError as fault:
        return {"answer": None, "history_fault": fault.problem}
