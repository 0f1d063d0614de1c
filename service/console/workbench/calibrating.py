"""Finding the value of a draft's cutoff that holds an error rate."""

from fastapi import Response

from decision_engines import ENGINES, CalibrationRequest, RefusedError, parse_design
from decision_engines.designs.registry import engine_for
from decision_engines.simulation.calibration import cutoffs_of
from decision_engines.simulation.suggestions import suggested
from decision_engines.trial.design import are_alike
from decision_engines.trial.fields import Name
from service.common.errors import StaleError
from service.console import form_faults
from service.console.typed_values import number
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect
from service.console.workbench.drafts import address
from service.console.workbench.scenario_form import ScenarioForm
from service.jobs import drafts, store
from service.jobs.drafts import Content, Draft
from service.jobs.store import CalibrationJob

router = page_router()
_NUMBERS = ("target", "low", "high", "step", "trials", "seed")


@router.get("/workbench/drafts/{draft_id}/calibrate")
def calibration_form(visit: Visitor, draft_id: Name) -> Response:
    draft = drafts.get(visit.database, visit.actor, draft_id)
    usual = ENGINES[draft.design.kind].about.example_calibration or {}
    texts = {name: str(usual.get(name, CalibrationRequest.model_fields[name].default)) for name in _NUMBERS}
    null = ScenarioForm([draft.design]).texts(suggested(draft.design)[-1:])
    return _form(visit, draft, texts | null | {"cutoff": usual.get("cutoff", "")})


def _form(visit: Visit, draft: Draft, texts: dict[str, str], error: Refusal | None = None) -> Response:
    cutoffs = [each for each in cutoffs_of(engine_for(draft.design).design) if each.endswith("cutoff")]
    form, rates = ScenarioForm([draft.design]), ENGINES[draft.design.kind].about.error_rates
    return visit.page(
        "workbench/calibrate.html", error, draft=draft, form=form, texts=texts, cutoffs=cutoffs, rates=rates
    )


@router.post("/workbench/drafts/{draft_id}/calibrate")
def calibrate(visit: Visitor, draft_id: Name) -> Response:
    draft = drafts.get(visit.database, visit.actor, draft_id)
    try:
        with form_faults.faults_caught() as faults:
            request: dict[str, object] = {
                "design": draft.design,
                "scenario": ScenarioForm([draft.design]).read(visit, 0),
            }
            request |= visit.filled("cutoff", "error_rate") | {name: number(visit.text(name)) for name in _NUMBERS}
            job = store.submit(visit.database, visit.actor, CalibrationRequest.model_validate(request))
            return redirect(f"{address(draft.id)}/calibrations/{job['id']}")
        error: Refusal = faults[0]
    except RefusedError as refusal:
        error = refusal
    return _form(visit, draft, visit.filled(*visit.form), error)


@router.get("/workbench/drafts/{draft_id}/calibrations/{job_id}")
def show_calibration(visit: Visitor, draft_id: Name, job_id: Name) -> Response:
    draft = drafts.get(visit.database, visit.actor, draft_id)
    job = CalibrationJob(**store.get(visit.database, visit.actor, "calibration", job_id))
    return visit.page("workbench/calibration.html", draft=draft, job=job)


@router.post("/workbench/drafts/{draft_id}/calibrations/{job_id}")
def finish_calibration(visit: Visitor, draft_id: Name, job_id: Name) -> Response:
    """Cancels it; or, with `use`, puts its value in the draft."""
    draft = drafts.get(visit.database, visit.actor, draft_id)
    job = CalibrationJob(**store.cancel(visit.database, visit.actor, "calibration", job_id))
    if job.result is None or not visit.text("use"):
        return redirect(f"{address(draft.id)}/calibrations/{job.id}")
    design = parse_design(draft.design.model_dump(mode="json") | {job.result.cutoff: job.result.value})
    if not are_alike(engine_for(design).design, engine_for(job.result.design).design):
        raise StaleError("stale_version", "The draft has changed since this calibration. Calibrate it again.")
    drafts.save(visit.database, visit.actor, draft.id, Content(name=draft.name, design=design), draft.version)
    return redirect(f"{address(draft.id)}?saved=true")
