"""`trialhelm token`: the way in when no admin token is at hand."""

from typing import Annotated

import typer
from rich import box
from rich.table import Column, Table

from service.cli import shared

app = typer.Typer(help="Create, list and revoke tokens.", no_args_is_help=True)


@app.command(cls=shared.ExplainingCommand)
def create(
    name: Annotated[str, typer.Option(help="The person or system that will hold it.")],
    role: Annotated[
        str, typer.Option(help="admin, statistician, reviewer, investigator, coordinator, pharmacist or monitor.")
    ],
    trial: Annotated[list[str] | None, typer.Option(help="Limit it to this trial. May be repeated.")] = None,
    site: Annotated[list[str] | None, typer.Option(help="Limit it to this site's patients. May be repeated.")] = None,
    expires_at: Annotated[str | None, typer.Option(help="A date, or a time with its zone.")] = None,
    blinded: Annotated[
        bool | None, typer.Option("--blinded/--unblinded", help="A monitor is blinded unless you give --unblinded.")
    ] = None,
) -> None:
    """Print a new token. It is not shown again."""
    from service.access import tokens

    limits = {"trials": trial or None, "sites": site or None, "expires_at": expires_at, "blinded": blinded}
    request = tokens.NewToken.model_validate({"name": name, "role": role, **limits})
    with shared.database(migrate=True) as database:
        issued = tokens.issue(database, shared.operator(), request)
    for warning in issued.warnings:
        typer.echo(f"Warning: {warning.message}", err=True)
    typer.echo(issued.token)


@app.command("list", cls=shared.ExplainingCommand)
def list_tokens() -> None:
    """List the tokens, without their secrets."""
    from service.access import tokens
    from service.common.paging import EVERYTHING

    table = Table(
        Column("Id", no_wrap=True),
        "Name",
        "Role",
        "Trials",
        "Sites",
        "Expires",
        "Last used",
        "Revoked",
        box=box.SIMPLE_HEAD,
    )
    with shared.database(migrate=False) as database:
        for token in tokens.list_tokens(database, shared.operator(), EVERYTHING).items:
            limits = (", ".join(each or ["all"]) for each in (token.trials, token.sites))
            days = (
                f"{each:%Y-%m-%d}" if each else "" for each in (token.expires_at, token.last_used_at, token.revoked_at)
            )
            table.add_row(
                token.id, token.name, f"blinded {token.role}" if token.blinded else token.role, *limits, *days
            )
    shared.console().print(table)


@app.command(cls=shared.ExplainingCommand)
def revoke(token_id: Annotated[str, typer.Argument(help="As `token list` shows it.")]) -> None:
    """Revoke a token at once."""
    from service.access import tokens

    with shared.database(migrate=False) as database:
        tokens.revoke(database, shared.operator(), token_id)
    typer.echo(f"Revoked {token_id}.")
