"""Routes for operators. They need no token, and say nothing of any trial."""

import os

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, REGISTRY, CollectorRegistry, generate_latest, multiprocess
from starlette.responses import PlainTextResponse

from decision_engines.trial.decision import Result
from migrations import require_current
from service import __version__
from service.api.dependencies import Db
from service.api.guard import promptly

router = APIRouter(tags=["Operations"])


class Health(Result):
    status: str = "ok"
    version: str = __version__


@router.get("/healthz", summary="Is the process alive?")
async def liveness() -> Health:
    return Health()


@router.get("/readyz", summary="Does the database answer, with this release's schema?")
async def readiness(database: Db) -> Health:
    await promptly(require_current, database)
    return Health()


@router.get("/metrics", summary="Prometheus metrics", response_class=PlainTextResponse)
def metrics() -> Response:
    registry = REGISTRY
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        registry = CollectorRegistry()
        multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)
