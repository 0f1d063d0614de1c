"""Amending a trial's design: the form, a preview, and its confirmation. The draft travels in the forms."""

from dataclasses import dataclass
from typing import Any

from fastapi import Response
from pydantic import ValidationError

from decision_engines import ENGINES, Design, InvalidInputError, RefusedError
from decision_engines.designs.registry import AnyDesign
from decision_engines.trial.derived_values import DerivedValues
from decision_engines.trial.errors import explain
from decision_engines.trial.fields import Document, Name, validated
from decision_engines.trial.wording import listing
from service.access.roles import Right
from service.common.errors import StaleError
from service.conduct import amendment_preview, blinding, trials
from service.conduct.amendment_preview import Preview
from service.conduct.views import Trial
from service.console import design_form, form_faults
from service.console.design_form import DesignForm
from service.console.rendering import flattened, label, trial_url
from service.console.typed_values import as_typed
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect

router = page_router()


class _Proposed(Document):
    design: AnyDesign


@dataclass(frozen=True)
class _Draft:
    trial: Trial
    form: DesignForm
    edits: dict[str, str]
    """The inputs that differ from what the form was filled with, even if that design has since been amended."""

    @property
    def texts(self) -> dict[str, str]:
        return {each.name: self.edits.get(each.name, each.text) for each in self.form.inputs}

    def design(self, derived: DerivedValues) -> Design:
        document = derived.follow_sources(self.form.read(self.texts))
        return _Proposed.model_validate({"design": document}).design


def _draft(visit: Visit, trial_id: str) -> _Draft:
    visit.actor.require(Right.DIRECT, trial_id)
    trial = trials.get(visit.database, visit.actor, trial_id)
    if trial.design is None:
        raise blinding.refusal("amend the design")
    edits = {
        name: visit.text(name)
        for name in visit.form
        if name.startswith("design.") and visit.text(name) != visit.text(f"was.{name}")
    }
    return _Draft(trial, design_form.filled_with(trial.design, edits), edits)


@router.get("/trials/{trial}/amend")
def amendment_page(visit: Visitor, trial: Name) -> Response:
    return _form(visit, _draft(visit, trial))


@router.post("/trials/{trial}/amend")
def amend(visit: Visitor, trial: Name) -> Response:
    """`step` is the button that was pressed. Only "confirm" stores anything."""
    draft, step = _draft(visit, trial), visit.text("step")
    if visit.number("design_version") != draft.trial.design_version:
        return _form(visit, draft, _overtaken(draft))
    if step == "edit":
        return _form(visit, draft)
    try:
        design = draft.design(amendment_preview.read_derived_values(visit.database, visit.actor, trial))
        error = _confirm(visit, trial, design) if step == "confirm" else None
        if step == "confirm" and error is None:
            return redirect(f"{trial_url(trial)}?amended=true")
        preview = amendment_preview.preview(visit.database, visit.actor, trial, design)
    except ValidationError as invalid:
        faults = explain(invalid.errors(), hidden=ENGINES)
        return _form(visit, draft, faults[0], faults)
    except InvalidInputError as fault:
        return _form(visit, draft, fault, [fault])
    except RefusedError as refusal:
        return _form(visit, draft, refusal)
    changes = _changes(preview)
    if not changes:
        return _form(visit, draft, error, is_unchanged=True)
    return visit.page("amendment_preview.html", error, preview=preview, changes=changes, **_carried(visit, draft))


def _confirm(visit: Visit, trial: str, design: Design) -> Refusal | None:
    try:
        request = validated(trials.Amendment, {"design": design, "reason": visit.text("reason")})
        # No decision is numbered 0, so a form that was never previewed is refused.
        trials.amend(visit.database, visit.actor, trial, request, after_decision=visit.number("after_decision") or 0)
    except (InvalidInputError, RefusedError) as error:
        return error
    return None


def _overtaken(draft: _Draft) -> StaleError:
    message = (
        "The design has been amended since you opened this form. "
        f"It now shows version {draft.trial.design_version}, with your edits. Check it, and preview again."
    )
    if gone := [f"{label(name)} ({text})" for name, text in draft.edits.items() if name not in draft.texts]:
        message += f" It no longer has {listing(gone, most=len(gone))}."
    return StaleError("stale_version", message)


def _changes(preview: Preview) -> list[tuple[str, str, str]]:
    """Each field, with its old and new value."""
    old, new = (dict(flattened(each.model_dump(mode="json"))) for each in (preview.earlier, preview.design))
    return [
        (name, as_typed(old.get(name)), as_typed(new.get(name))) for name in new | old if old.get(name) != new.get(name)
    ]


def _carried(visit: Visit, draft: _Draft) -> dict[str, Any]:
    return {"trial": draft.trial, "form": draft.form, "texts": draft.texts, "reason": visit.text("reason")}


def _form(
    visit: Visit,
    draft: _Draft,
    error: Refusal | None = None,
    faults: list[InvalidInputError] | None = None,
    is_unchanged: bool = False,
) -> Response:
    by_field = form_faults.by_field(faults or (), draft.form.names)
    return visit.page("amend.html", error, faults=by_field, is_unchanged=is_unchanged, **_carried(visit, draft))
