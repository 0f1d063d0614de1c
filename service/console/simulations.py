"""Simulating a trial's design."""

from typing import Any

from fastapi import Response

from decision_engines import Design, InvalidInputError, RefusedError
from decision_engines.simulation.runner import SimulationRequest
from decision_engines.trial.fields import Name, validated
from service.access.roles import Right
from service.conduct import trials
from service.console.charts import selection_plot
from service.console.rendering import trial_url
from service.console.typed_values import number, numbers
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect
from service.jobs import store
from service.jobs.store import SimulationJob

router = page_router()


@router.get("/trials/{trial}/simulate")
def simulation_form(visit: Visitor, trial: Name) -> Response:
    return _form(visit, trial)


def _form(visit: Visit, trial: str, error: Refusal | None = None) -> Response:
    visit.actor.require(Right.DIRECT, trial)
    return visit.page("simulate.html", error, trial=trials.get(visit.database, visit.actor, trial))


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
        job = store.submit(visit.database, visit.actor, validated(SimulationRequest, fields))
    except (InvalidInputError, RefusedError) as error:
        return _form(visit, trial, error)
    return redirect(f"{trial_url(trial)}/simulations/{job['id']}")


def _scenario(visit: Visit, design: Design) -> dict[str, Any]:
    scenario: dict[str, Any] = {
        name: number(visit.text(name))
        for name in ("correlation", "efficacy_sd", "accrual_per_month")
        if visit.text(name)
    }
    scenario["toxicity"] = [number(visit.text(f"toxicity.{arm}")) for arm in design.arms]
    efficacy = [visit.text(f"efficacy.{arm}") for arm in design.arms]
    if design.efficacy_scale.type == "ordinal":
        scenario["efficacy_levels"] = [numbers(text, "efficacy_levels") for text in efficacy]
    elif design.reads_efficacy:
        scenario["efficacy"] = list(map(number, efficacy))
    return scenario


@router.get("/trials/{trial}/simulations/{job_id}")
def show_simulation(visit: Visitor, trial: Name, job_id: Name) -> Response:
    job = SimulationJob(**store.get(visit.database, visit.actor, "simulation", job_id))
    results = [(each, selection_plot(job.request.design, each)) for each in job.results or ()]
    return visit.page("simulation.html", trial=trials.get(visit.database, visit.actor, trial), job=job, results=results)


@router.post("/trials/{trial}/simulations/{job_id}")
def cancel_simulation(visit: Visitor, trial: Name, job_id: Name) -> Response:
    store.cancel(visit.database, visit.actor, "simulation", job_id)
    return redirect(f"{trial_url(trial)}/simulations/{job_id}")
