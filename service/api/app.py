"""The application, put together."""

import gc
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from migrations import require_current
from models.database import Database
from service import __version__, preload_scipy
from service.access.throttle import Throttle
from service.api import (
    adverse_events,
    decisions,
    designs,
    enrollments,
    evaluation,
    health,
    imports,
    openapi,
    patients,
    people,
    problems,
    procedures,
    records,
    redcap,
    reservations,
    simulations,
    studies,
    tokens,
    trials,
    webhook_messages,
    webhooks,
)
from service.api.middleware import RequestContext
from service.api.prefix import PathPrefix
from service.common.calculators import Calculators
from service.common.logs import configure_logging
from service.common.outbound import Outbound
from service.console.app import add_console
from service.settings import Settings

_DESCRIPTION = """\
Runs adaptive dose-finding trials live. It supports the investigators' decision and does not make it.

To try it: **Authorize** with your token, then run the examples from the top, starting with *Create a trial*.
The schemas `ErrorCode`, `ReasonCode` and `WarningCode` say what each code means.
"""
_RESOURCES = (
    trials,
    enrollments,
    adverse_events,  # a patient's id may hold a slash, so their own routes would take these addresses
    patients,
    imports,
    decisions,
    records,
    reservations,
    procedures,
    evaluation,
    designs,
    simulations,
    studies,
    redcap,
    webhooks,
    tokens,
    people,
)


def create_app(settings: Settings | None = None) -> FastAPI:
    """The service, over a database that has been migrated."""
    preload_scipy()
    settings = settings or Settings()
    database = Database(settings.database_url)

    @asynccontextmanager
    async def lifespan(_app: FastAPI) -> AsyncIterator[None]:
        require_current(database)
        yield
        database.close()

    app = FastAPIOffline(
        title="trialhelm",
        version=__version__,
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        webhooks=webhook_messages.router,
        telemetry={"tracing": False, "metrics": False, "logs": False},  # it would record patients' ids and outcomes
        # Swagger's validator badge would call an outside host.
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
        generate_unique_id_function=lambda route: route.name,
        separate_input_output_schemas=False,
        responses={"4XX": {"model": problems.Problem}, "5XX": {"model": problems.Problem}},
    )
    app.state.database, app.state.outbound = database, Outbound(settings, database)
    app.state.settings = settings
    app.state.throttle = Throttle()
    app.add_middleware(Calculators)
    app.add_middleware(RequestContext, max_body_bytes=settings.max_body_bytes)
    if settings.path_prefix:
        app.add_middleware(PathPrefix, prefix=settings.path_prefix)
    problems.install(app)
    for resource in _RESOURCES:
        app.include_router(resource.router)
    app.include_router(redcap.trigger_router)
    app.include_router(health.router)
    add_console(app)
    openapi.install(app)
    return app


def create_worker() -> FastAPI:
    """What each server process runs."""
    settings = Settings()
    configure_logging(settings.log_level)
    app = create_app(settings)
    gc.freeze()  # or each full collection would walk every imported library, in the middle of a request
    return app
