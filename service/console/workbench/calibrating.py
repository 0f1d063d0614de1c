"""Finding the value of a draft's cutoff that holds an error rate."""

from fastapi import Response

from decision_engines import ENGINES, CalibrationRequest, InvalidInputError, RefusedError, parse_design
from decision_engines.designs.registry import display_for, engine_for
from decision_engines.simulation.calibration import range_around
from decision_engines.simulation.suggestions import all_too_toxic, list_ineffective
from decision_engines.trial.design import are_alike
from decision_engines.trial.fields import Name
from service.common.errors import NotFoundError, StaleError
from service.console import form_faults
from service.console.typed_values import number
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect
from service.console.workbench.drafts import address
from service.console.workbench.plans import Plan
from service.console.workbench.scenario_form import ScenarioForm
from service.jobs import drafts, store
from service.jobs.drafts import Content, Draft
from service.jobs.store import CalibrationJob

router = page_router()
_NUMBERS = ("target", "trials", "seed")
_RANGE = ("low", "high", "step")


@router.get("/workbench/drafts/{draft_id}/calibrate")
def calibration_form(visit: Visitor, draft_id: Name) -> Response:
    draft = drafts.get(visit.database, visit.actor, draft_id)
    if visit.unsent:
        return _form(visit, draft, visit.filled(*visit.form))
    texts = {name: str(CalibrationRequest.model_fields[name].default) for name in _NUMBERS}
    null = (list_ineffective(draft.design) or [all_too_toxic(draft.design)])[-1]
    return _form(visit, draft, texts | ScenarioForm([draft.design]).texts(Plan.of([null], draft.design)))


def _list_cutoffs(draft: Draft) -> dict[str, dict[str, float]]:
    """Each with its own value, and the range around that."""
    display = display_for(draft.design)
    values = {name: getattr(display.design, name) for name in display.error_cutoffs()}
    return {name: {"own": value} | range_around(value) for name, value in values.items()}


def _form(visit: Visit, draft: Draft, texts: dict[str, str], error: Refusal | None = None) -> Response:
    form, rates = ScenarioForm([draft.design]), ENGINES[draft.design.kind].about.error_rates
    cutoffs = _list_cutoffs(draft)
    return visit.page(
        "workbench/calibrate.html", error, draft=draft, form=form, texts=texts, cutoffs=cutoffs, rates=rates
    )


@router.post("/workbench/drafts/{draft_id}/calibrate")
def calibrate(visit: Visitor, draft_id: Name) -> Response:
    draft = drafts.get(visit.database, visit.actor, draft_id)
    try:
        with form_faults.faults_caught() as faults:
            job = store.submit(visit.database, visit.actor, _request(visit, draft))
            drafts.note_job(visit.database, visit.actor, job["id"], [draft.id])
            return redirect(f"{address(draft.id)}/calibrations/{job['id']}")
        error: Refusal = faults[0]
    except RefusedError as refusal:
        error = refusal
    return _form(visit, draft, visit.filled(*visit.form), error)


def _request(visit: Visit, draft: Draft) -> CalibrationRequest:
    around = _list_cutoffs(draft).get(visit.text("cutoff"))
    if around is None:
        raise InvalidInputError("Cutoff to set", "choose one of those listed.")
    request = {"design": draft.design, "scenario": ScenarioForm([draft.design]).read(visit, 0)}
    figures = {name: number(visit.text(name)) for name in (*_NUMBERS, *visit.filled(*_RANGE))}
    usual = {name: around[name] for name in _RANGE}
    return CalibrationRequest.model_validate(request | visit.filled("cutoff", "error_rate") | usual | figures)


def _job(visit: Visit, draft: Draft, job_id: str) -> CalibrationJob:
    job = CalibrationJob(**store.get(visit.database, visit.actor, "calibration", job_id))
    # One from the API or an earlier release is noted in no draft.
    if job.id not in draft.jobs and not are_alike(
        engine_for(job.request.design).design, engine_for(draft.design).design
    ):
        raise NotFoundError("job_not_found", "This draft has no such calibration.")
    return job


def _found_a_value(job: CalibrationJob) -> bool:
    """Not if every value meets the target, since the result is then only the end of the range."""
    return job.result is not None and any(each.rate > job.result.target for each in job.result.search)


@router.get("/workbench/drafts/{draft_id}/calibrations/{job_id}")
def show_calibration(visit: Visitor, draft_id: Name, job_id: Name) -> Response:
    draft = drafts.get(visit.database, visit.actor, draft_id)
    job = _job(visit, draft, job_id)
    return visit.page("workbench/calibration.html", draft=draft, job=job, found_a_value=_found_a_value(job))


@router.post("/workbench/drafts/{draft_id}/calibrations/{job_id}")
def finish_calibration(visit: Visitor, draft_id: Name, job_id: Name) -> Response:
    """Cancels it; or, with `use`, puts its value in the draft."""
    draft = drafts.get(visit.database, visit.actor, draft_id)
    job = CalibrationJob(**store.cancel(visit.database, visit.actor, "calibration", _job(visit, draft, job_id).id))
    if job.result is None or not _found_a_value(job) or not visit.text("use"):
        return redirect(f"{address(draft.id)}/calibrations/{job.id}")
    design = parse_design(draft.design.model_dump(mode="json") | {job.result.cutoff: job.result.value})
    if not are_alike(engine_for(design).design, engine_for(job.result.design).design):
        raise StaleError("stale_version", "The draft has changed since this calibration. Calibrate it again.")
    drafts.save(visit.database, visit.actor, draft.id, Content(name=draft.name, design=design), draft.version)
    return redirect(f"{address(draft.id)}?saved=true")
