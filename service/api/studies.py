"""Studies: several designs against the same scenarios, as one job."""

from typing import Annotated

from fastapi import Response
from fastapi.responses import HTMLResponse

from decision_engines import ENGINES, StudyRequest, parse_design
from decision_engines.simulation.suggestions import suggested
from decision_engines.trial.fields import Name
from service.access.roles import Right
from service.api.dependencies import Caller, Db, body, needs
from service.api.job_routes import add_job_routes
from service.api.routing import guarded_router
from service.console import study_report
from service.jobs import store
from service.jobs.store import StudyJob

router = guarded_router("Studies")

_DESIGN = next(each.about for each in ENGINES.values() if "target_toxicity" in each.about.example).example
_EXAMPLE = {
    "designs": [{"name": "By size", "design": _DESIGN, "vary": {"max_patients": [18, 24, 30]}}],
    "scenarios": [each.model_dump(exclude_defaults=True) for each in suggested(parse_design(_DESIGN))[1:3]],
    "goal": {"correct_selection": 0.5},
}


@router.post(
    "/v1/studies", status_code=202, summary="Compare designs, or sweep their fields", dependencies=needs(Right.DIRECT)
)
def submit_study(database: Db, actor: Caller, request: Annotated[StudyRequest, body(sweep=_EXAMPLE)]) -> StudyJob:
    return StudyJob(**store.submit(database, actor, request))


add_job_routes(router, "study", StudyJob)


@router.get(
    "/v1/studies/{id}/report", summary="A study's report for a protocol, as one page", response_class=HTMLResponse
)
def get_study_report(database: Db, actor: Caller, id: Name) -> Response:
    return study_report.of_job(StudyJob(**store.get(database, actor, "study", id)))


@router.get(
    "/v1/studies/{id}/csv", summary="A study's results, a figure a row", response_class=study_report.CSVResponse
)
def get_study_csv(database: Db, actor: Caller, id: Name) -> Response:
    return study_report.csv_of_job(StudyJob(**store.get(database, actor, "study", id)))
