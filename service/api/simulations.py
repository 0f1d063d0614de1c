"""Simulations and calibrations: long jobs, submitted and then polled."""

from typing import Annotated

from decision_engines import ENGINES
from decision_engines.simulation.calibration import CalibrationRequest
from decision_engines.simulation.runner import SimulationRequest
from service.access.roles import Right
from service.api.dependencies import Caller, Db, body, needs
from service.api.job_routes import add_job_routes
from service.api.routing import guarded_router
from service.jobs import store
from service.jobs.store import CalibrationJob, SimulationJob

router = guarded_router("Simulations")

_SIMULATIONS = {
    kind: {"design": engine.about.example, "scenarios": [engine.about.example_scenario], "trials": 1000, "seed": 1}
    for kind, engine in ENGINES.items()
}
_CALIBRATIONS = {
    kind: {"design": engine.about.example, **engine.about.example_calibration, "target": 0.05, "trials": 2000}
    for kind, engine in ENGINES.items()
    if engine.about.example_calibration
}


@router.post("/v1/simulations", status_code=202, summary="Simulate a design", dependencies=needs(Right.DIRECT))
def submit_simulation(
    database: Db, actor: Caller, request: Annotated[SimulationRequest, body(**_SIMULATIONS)]
) -> SimulationJob:
    return SimulationJob(**store.submit(database, actor, request))


add_job_routes(router, "simulation", SimulationJob)


@router.post(
    "/v1/calibrations",
    status_code=202,
    summary="Find the cutoff that holds an error rate",
    dependencies=needs(Right.DIRECT),
)
def submit_calibration(
    database: Db, actor: Caller, request: Annotated[CalibrationRequest, body(**_CALIBRATIONS)]
) -> CalibrationJob:
    return CalibrationJob(**store.submit(database, actor, request))


add_job_routes(router, "calibration", CalibrationJob, outcome="result")
