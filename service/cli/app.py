"""The list of commands."""

from typing import Annotated

import typer

from service import __version__
from service.cli import evaluate, importing, serve, simulate, storage, tokens
from service.cli.shared import DiscreetGroup, ExplainingCommand

app = typer.Typer(
    name="trialhelm",
    cls=DiscreetGroup,
    help="Run adaptive dose-finding trials live. Settings are TRIALHELM_* environment variables.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (
    *(serve.serve, storage.demo),
    *(evaluate.evaluate, simulate.simulate, simulate.study, simulate.calibrate),
    *(serve.worker, storage.migrate, storage.verify, storage.backup),
):
    app.command(cls=ExplainingCommand)(command)
app.command("import", cls=ExplainingCommand)(importing.import_file)
app.command("copy-database", cls=ExplainingCommand)(storage.copy_database)
app.add_typer(tokens.app, name="token")


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"trialhelm {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Holds the options that come before a command."""
