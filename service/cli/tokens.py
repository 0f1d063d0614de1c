"""`trialhelm token`: the way in when no admin token is at hand."""

from typing import Annotated

import typer
from rich import box
from rich.table import Table

from service.cli import shared

app = typer.Typer(help="Create, list and revoke tokens.", no_args_is_help=True)


@app.command(cls=shared.ExplainingCommand)
def create(
    name: Annotated[str, typer.Option(help="The person or system that will hold it.")],
    role: Annotated[str, typer.Option(help="admin, statistician, reviewer, coordinator, pharmacist or monitor.")],
    trial: Annotated[list[str] | None, typer.Option(help="Limit it to this trial. May be repeated.")] = None,
) -> None:
    """Print a new token. It is not shown again."""
    from service.access import tokens

    request = tokens.NewToken.model_validate({"name": name, "role": role, "trials": trial or None})
    with shared.database(migrate=True) as database:
        typer.echo(tokens.issue(database, shared.operator(), request).token)


@app.command("list", cls=shared.ExplainingCommand)
def list_tokens() -> None:
    """List the tokens, without their secrets."""
    from service.access import tokens
    from service.common.paging import EVERYTHING

    table = Table("Id", "Name", "Role", "Trials", "Revoked", box=box.SIMPLE_HEAD)
    with shared.database(migrate=False) as database:
        for token in tokens.list_tokens(database, shared.operator(), EVERYTHING).items:
            revoked = f"{token.revoked_at:%Y-%m-%d}" if token.revoked_at else ""
            table.add_row(token.id, token.name, token.role, ", ".join(token.trials or ["all"]), revoked)
    shared.console().print(table)


@app.command(cls=shared.ExplainingCommand)
def revoke(token_id: Annotated[str, typer.Argument(help="As `token list` shows it.")]) -> None:
    """Revoke a token at once."""
    from service.access import tokens

    with shared.database(migrate=False) as database:
        tokens.revoke(database, shared.operator(), token_id)
    typer.echo(f"Revoked {token_id}.")
