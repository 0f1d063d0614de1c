"""The console's place in the application."""

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles

from service.console import (
    access,
    amending,
    connections,
    creation,
    emergency,
    outcomes,
    review,
    signing_in,
    signing_on,
    simulations,
    steps,
    time_zone,
    trials,
    uploads,
)
from service.console.workbench import calibrating, comparing, drafts, starting

PAGES = (
    *(signing_in, signing_on, time_zone, access),
    *(trials, steps, review, outcomes, uploads, emergency, creation, simulations, amending, connections),
    *(drafts, comparing, calibrating, starting),
)


def add_console(app: FastAPI) -> None:
    app.mount("/static", StaticFiles(packages=[("service.console", "static")]), name="console")
    for pages in PAGES:
        app.include_router(pages.router)
