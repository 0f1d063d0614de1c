"""Simulating a trial's design."""

from fastapi import Response

from decision_engines import Design, InvalidInputError, RefusedError
from decision_engines.engine.scenario import Scenario
from decision_engines.simulation.runner import SimulationRequest
from decision_engines.trial.design import are_alike
from decision_engines.trial.fields import Name, validated
from service.access.roles import Right
from service.common.errors import NotFoundError
from service.conduct import trials
from service.conduct.views import Trial
from service.console.charts import selection_plot
from service.console.rendering import trial_url
from service.console.typed_values import number
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect
from service.console.workbench.scenario_form import ScenarioForm
from service.jobs import store
from service.jobs.store import Listed, SimulationJob

router = page_router()


@router.get("/trials/{trial}/simulate")
def simulation_form(visit: Visitor, trial: Name) -> Response:
    return _form(visit, trial)


def _form(visit: Visit, trial_id: str, error: Refusal | None = None) -> Response:
    visit.actor.require(Right.DIRECT, trial_id)
    trial = trials.get(visit.database, visit.actor, trial_id)
    return visit.page("simulate.html", error, trial=trial, earlier=_list_earlier(visit, trial))


def _list_earlier(visit: Visit, trial: Trial) -> list[Listed]:
    visit.actor.require(Right.READ_UNBLINDED)
    return store.list_simulations_of(visit.database, visit.actor, trial.trial_id, trial.design) if trial.design else []


@router.post("/trials/{trial}/simulate")
def simulate(visit: Visitor, trial: Name) -> Response:
    visit.actor.require(Right.DIRECT, trial)
    design = trials.get(visit.database, visit.actor, trial).design
    assert design is not None, "a statistician is never blinded"
    try:
        fields = {
            "design": design,
            "scenarios": [_scenario(visit, design)],
            **{name: number(visit.text(name)) for name in ("trials", "seed")},
        }
        job = store.submit(visit.database, visit.actor, validated(SimulationRequest, fields), trial_id=trial)
    except (InvalidInputError, RefusedError) as error:
        return _form(visit, trial, error)
    return redirect(f"{trial_url(trial)}/simulations/{job['id']}")


def _scenario(visit: Visit, design: Design) -> Scenario:
    form = ScenarioForm([design])
    inputs = zip(form.outcomes, ("toxicity", "efficacy"), strict=False)
    try:
        return form.parse(visit, {each: [visit.text(f"{name}.{arm}") for arm in design.arms] for each, name in inputs})
    except InvalidInputError as error:
        raise InvalidInputError(f"The scenario's {error.field}", error.problem) from None


def _find(visit: Visit, trial_id: str, job_id: str) -> tuple[Trial, SimulationJob]:
    trial = trials.get(visit.database, visit.actor, trial_id)
    if all(each.job.id != job_id for each in _list_earlier(visit, trial)):
        raise NotFoundError("job_not_found", "This trial has no such simulation.")
    return trial, SimulationJob(**store.get(visit.database, visit.actor, "simulation", job_id))


@router.get("/trials/{trial}/simulations/{job_id}")
def show_simulation(visit: Visitor, trial: Name, job_id: Name) -> Response:
    found, job = _find(visit, trial, job_id)
    results = [(each, selection_plot(job.request.design, each)) for each in job.results or ()]
    is_current = found.design is not None and are_alike(found.design, job.request.design)
    return visit.page("simulation.html", trial=found, job=job, results=results, is_current=is_current)


@router.post("/trials/{trial}/simulations/{job_id}")
def cancel_simulation(visit: Visitor, trial: Name, job_id: Name) -> Response:
    visit.actor.require(Right.DIRECT, trial)
    store.cancel(visit.database, visit.actor, "simulation", _find(visit, trial, job_id)[1].id)
    return redirect(f"{trial_url(trial)}/simulations/{job_id}")
