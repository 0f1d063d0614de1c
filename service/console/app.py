"""The console's place in the application."""

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles

from service.console import creation, emergency, outcomes, review, signing_in, simulations, steps, trials

PAGES = (signing_in, trials, steps, review, outcomes, emergency, creation, simulations)


def add_console(app: FastAPI) -> None:
    app.mount("/static", StaticFiles(packages=[("service.console", "static")]), name="console")
    for pages in PAGES:
        app.include_router(pages.router)
