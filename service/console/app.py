"""The console's place in the application."""

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles

from service.console import creation, outcomes, signing_in, simulations, trials

PAGES = (signing_in, trials, outcomes, creation, simulations)


def add_console(app: FastAPI) -> None:
    app.mount("/static", StaticFiles(packages=[("service.console", "static")]), name="console")
    for pages in PAGES:
        app.include_router(pages.router)
