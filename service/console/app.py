"""The console's place in the application."""

from collections.abc import Awaitable, Callable
from typing import cast

from fastapi import FastAPI, Request, Response
from fastapi.routing import APIRoute
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from service.console import (
    access,
    adverse_events,
    amending,
    connections,
    creation,
    emergency,
    mapping,
    outcomes,
    records,
    review,
    signing_in,
    signing_on,
    simulations,
    steps,
    stopping_rules,
    time_zone,
    trials,
    uploads,
)
from service.console.prefix import own_path, under_prefix
from service.console.visit import error_page, explain_http_error
from service.console.workbench import calibrating, comparing, drafts, starting

PAGES = (
    *(signing_in, signing_on, time_zone, access),
    *(trials, steps, review, outcomes, uploads, emergency, creation, simulations, amending, connections),
    *(adverse_events, stopping_rules, mapping, records),
    *(drafts, comparing, calibrating, starting),
)


def add_console(app: FastAPI) -> None:
    app.mount("/static", StaticFiles(packages=[("service.console", "static")]), name="console")
    for pages in PAGES:
        app.include_router(pages.router)
    as_problem = cast(Callable[..., Awaitable[Response]], app.exception_handlers[HTTPException])
    routes = [route for pages in PAGES for route in pages.router.routes if isinstance(route, APIRoute)]
    app.state.page_patterns = [route.path_regex for route in routes if "GET" in (route.methods or ())]
    sections = {route.path.split("/")[1] for route in routes}

    @app.exception_handler(HTTPException)
    async def as_page_for_a_person(request: Request, error: HTTPException) -> Response:
        """An address that no route takes is answered in JSON, unless it is the console's or a browser opened it."""
        section, problem = f"{own_path(request)}/".split("/")[1], await as_problem(request, error)
        if section not in sections and (section == "v1" or "text/html" not in request.headers.get("accept", "")):
            return problem
        response = error_page(request, error.status_code, explain_http_error(request, error))
        if "allow" in problem.headers:
            response.headers["Allow"] = problem.headers["allow"]
        return under_prefix(response, app.state.settings.path_prefix)
