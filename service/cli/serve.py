"""The commands that keep running: `serve` and `worker`."""

import os
import signal
import socket
import sys
import tempfile
import threading
from typing import Annotated

import typer

from service import preload_scipy
from service.cli import shared

# Longer than callers keep an idle connection (httpx 5 s, nginx 60 s). A request sent as the server closes one is lost.
KEEP_ALIVE_SECONDS = 75


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535)] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="Server processes.")] = 1,
) -> None:
    """Migrate the database and serve the API."""
    import uvicorn

    from service.access import tokens
    from service.common.logs import configure_logging
    from service.conduct import upgrading
    from service.jobs.background import in_background

    settings = shared.settings()
    _check_address(host, port)
    preload_scipy()  # the background threads take decisions too, in this process
    with shared.database(migrate=True) as database:
        configure_logging(settings.log_level)
        configured = settings.admin_token.get_secret_value() if settings.admin_token else None
        first_token = tokens.ensure_first(database, configured)
        shared.print_changed_advice(upgrading.store_changed_advice(database, shared.operator()))
    address = f"http://{f'[{host}]' if ':' in host else host}:{port}{settings.path_prefix}"
    typer.echo(f"trialhelm is serving at {address}  (API docs: {address}/docs)\nData: {database.location}")
    if first_token:
        typer.echo(f"Your admin token, shown only this once:\n\n  export TRIALHELM_TOKEN={first_token}\n")
    # Uvicorn raises the signal again once it has stopped. As an exit, that lets the jobs be handed back.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with tempfile.TemporaryDirectory(prefix="trialhelm-metrics-") as folder, in_background(settings):
        if workers > 1:
            os.environ.setdefault("PROMETHEUS_MULTIPROC_DIR", folder)
        uvicorn.run(
            "service.api.app:create_worker",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            log_config=None,
            access_log=False,
            server_header=False,
            timeout_keep_alive=KEEP_ALIVE_SECONDS,
            forwarded_allow_ips=settings.trusted_proxies,
        )


def worker() -> None:
    """Run simulations and calibrations from the database, on a host that serves no requests."""
    from decision_engines import InvalidInputError
    from service.common.logs import configure_logging
    from service.jobs.background import in_background

    settings = shared.settings()
    if settings.simulation_processes == 0:
        raise InvalidInputError("TRIALHELM_SIMULATION_PROCESSES", "it is 0, so a worker would do nothing; unset it.")
    with shared.database(migrate=True) as database:
        configure_logging(settings.log_level)
        typer.echo(f"trialhelm is running jobs from {database.location}")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with in_background(settings, calls_out=False):
        threading.Event().wait()


def _check_address(host: str, port: int) -> None:
    """Fail before announcing an address that cannot be served."""
    from decision_engines import InvalidInputError

    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        problem = f"cannot listen there ({error.strerror}); choose another --host or --port."
        raise InvalidInputError(f"{host}:{port}", problem) from None
