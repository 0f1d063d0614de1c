"""Creating a trial from a design's example. The form comes from the design's own schema."""

from fastapi import Response

from decision_engines import ENGINES, InvalidInputError, RefusedError
from service.access.roles import Right
from service.conduct import trials
from service.console import design_form, procedures_form
from service.console.rendering import trial_url
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect

router = page_router()


def _form(
    visit: Visit, kind: str, error: Refusal | None = None, faults: list[InvalidInputError] | None = None
) -> Response:
    visit.actor.require(Right.DIRECT)
    inputs = design_form.for_new_trial(kind)
    by_field = design_form.by_field(faults or (), ["trial_id", "title", *(each.name for each in inputs)])
    return visit.page("new_trial.html", error, kind=kind, inputs=inputs, faults=by_field)


@router.get("/new-trial")
def new_trial_page(visit: Visitor, kind: str = next(iter(ENGINES))) -> Response:
    return _form(visit, kind)


@router.post("/new-trial")
def create_trial(visit: Visitor, kind: str) -> Response:
    visit.actor.require(Right.DIRECT)
    inputs = design_form.for_new_trial(kind)
    with design_form.faults_caught() as faults:
        return create(visit, design_form.read(kind, inputs, visit.filled(*(each.name for each in inputs))))
    return _form(visit, kind, faults[0], faults)


def create(visit: Visit, design: object, study_id: str | None = None) -> Response:
    """From the fields of `trial_fields.html`."""
    fields = {name: visit.text(name) for name in ("trial_id", "title")}
    blinded = {"yes": True, "no": False}.get(visit.text("blinded"))
    documents = {"design": design, "procedures": procedures_form.read(visit) or None, "study_id": study_id}
    request = trials.NewTrial.model_validate({**fields, "blinded": blinded, **documents})
    try:
        trials.create(visit.database, visit.actor, request)
    except RefusedError as error:
        raise InvalidInputError("trial_id", str(error).removeprefix("trial_id: "), error.code) from None
    return redirect(trial_url(request.trial_id))
