"""Creating a trial from a design's starting draft. The form comes from the design's own schema."""

from fastapi import Response

from decision_engines import ENGINES, InvalidInputError, RefusedError, parse_design
from decision_engines.trial.errors import show
from service.access.roles import Right
from service.conduct import trials
from service.console import design_form, form_faults, procedures_form
from service.console.design_form import DesignForm
from service.console.rendering import trial_url
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect

router = page_router()


def _starting_form(visit: Visit, kind: str, usual: str) -> DesignForm:
    return design_form.filled_with(parse_design(design_form.find_starting_design(kind, usual)), visit.texts())


def _form(
    visit: Visit, kind: str, usual: str, error: Refusal | None = None, faults: list[InvalidInputError] | None = None
) -> Response:
    visit.actor.require(Right.DIRECT)
    form = _starting_form(visit, kind, usual)
    by_field = form_faults.by_field(faults or (), ["trial_id", "title", *form.names])
    return visit.page("new_trial.html", error, kind=kind, usual=usual, form=form, faults=by_field)


@router.get("/new-trial")
def new_trial_page(visit: Visitor, kind: str = next(iter(ENGINES)), usual: str = "") -> Response:
    return _form(visit, kind, usual)


@router.post("/new-trial")
def create_trial(visit: Visitor, kind: str, usual: str = "") -> Response:
    visit.actor.require(Right.DIRECT)
    form = _starting_form(visit, kind, usual)
    with form_faults.faults_caught() as faults:
        return create(visit, form.read(visit.texts()))
    return _form(visit, kind, usual, faults[0], faults)


def create(visit: Visit, design: object, study_id: str | None = None) -> Response:
    """From the fields of `trial_fields.html`."""
    fields = {name: visit.text(name) for name in ("trial_id", "title")}
    blinded = {"yes": True, "no": False}.get(visit.text("blinded"))
    documents = {"design": design, "procedures": procedures_form.read(visit) or None, "study_id": study_id}
    request = trials.NewTrial.model_validate({**fields, "blinded": blinded, **documents})
    try:
        trials.create(visit.database, visit.actor, request)
    except RefusedError as error:
        taken = f"{show(request.trial_id)} is taken; choose another, or amend that trial."
        raise InvalidInputError("trial_id", taken if error.code == "trial_exists" else str(error), error.code) from None
    return redirect(trial_url(request.trial_id))
