"""Simulations and calibrations: long jobs, submitted and then polled."""

from typing import Annotated

from decision_engines import ENGINES
from decision_engines.simulation.calibration import CalibrationRequest
from decision_engines.simulation.runner import SimulationRequest
from decision_engines.trial.fields import Name
from service.access.roles import Right
from service.api.dependencies import Caller, Db, Paging, body, needs
from service.api.routing import strict_router
from service.common.paging import Page
from service.jobs import store
from service.jobs.store import CalibrationJob, Job, SimulationJob

router = strict_router("Simulations")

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


@router.get("/v1/simulations", summary="List the simulations")
def list_simulations(database: Db, actor: Caller, window: Paging) -> Page[Job]:
    return store.list_jobs(database, actor, "simulation", window)


@router.get("/v1/simulations/{id}", summary="A simulation's progress, and then its results")
def get_simulation(database: Db, actor: Caller, id: Name) -> SimulationJob:
    return SimulationJob(**store.get(database, actor, "simulation", id))


@router.delete("/v1/simulations/{id}", summary="Cancel a simulation")
def cancel_simulation(database: Db, actor: Caller, id: Name) -> SimulationJob:
    return SimulationJob(**store.cancel(database, actor, "simulation", id))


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


@router.get("/v1/calibrations", summary="List the calibrations")
def list_calibrations(database: Db, actor: Caller, window: Paging) -> Page[Job]:
    return store.list_jobs(database, actor, "calibration", window)


@router.get("/v1/calibrations/{id}", summary="A calibration's progress, and then its result")
def get_calibration(database: Db, actor: Caller, id: Name) -> CalibrationJob:
    return CalibrationJob(**store.get(database, actor, "calibration", id))


@router.delete("/v1/calibrations/{id}", summary="Cancel a calibration")
def cancel_calibration(database: Db, actor: Caller, id: Name) -> CalibrationJob:
    return CalibrationJob(**store.cancel(database, actor, "calibration", id))
