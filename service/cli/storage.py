"""Commands that work on the database itself."""

import re
from pathlib import Path
from typing import Annotated

import typer

from service import preload_scipy
from service.cli import shared


def migrate(
    check: Annotated[
        bool, typer.Option("--check", help="List the trials whose advice would change, and change nothing.")
    ] = False,
) -> None:
    """Create the database, or bring it and its trials' decisions up to date."""
    from migrations import as_if_migrated
    from service.conduct import upgrading

    if check:
        with shared.database(migrate=False, any_version=True) as database, as_if_migrated(database) as session:
            changed = list(upgrading.changed_advice(session, shared.operator()))
        shared.print_changed_advice(changed)
        typer.echo(f"Trials whose advice would change: {len(changed)}. Nothing was changed.")
        return
    with shared.database(migrate=True) as database:
        shared.print_changed_advice(upgrading.store_changed_advice(database, shared.operator()))
        typer.echo(f"{database.location} is up to date.")


def demo() -> None:
    """Load the worked example of every design, as a trial in progress."""
    from service.cli.demo import load_demo

    preload_scipy()
    with shared.database(migrate=True) as database:
        for trial_id, summary in load_demo(database, shared.operator()):
            typer.echo(f"{trial_id}: {summary}")


def verify(
    trial: Annotated[str | None, typer.Argument(help="One trial's id. By default, everything.")] = None,
    anchors: Annotated[
        Path | None, typer.Option(help="What an earlier run printed. Its heads must still be there.")
    ] = None,
) -> None:
    """Check the audit chains, recompute every decision and derive every assignment again."""
    from service import audit, verification

    failed, heads = False, _heads_in(anchors) if anchors else set()
    with shared.database(migrate=False) as database:
        actor = shared.operator()
        if trial is None:
            results = verification.verify_everything(database, actor)
        else:
            results = iter([(audit.chain_of(trial), verification.verify_trial(database, actor, trial))])
        for chain, result in results:
            failed |= not result.valid
            if result.valid:
                counts = f"{result.entries} entries, {result.decisions} decisions, {result.assignments} assignments"
                typer.echo(f"ok      {chain}: {counts}; head {result.head}")
                if numbers := ", ".join(map(str, result.earlier_rules)):
                    typer.echo(f"        made under earlier rules, and would differ now: decisions {numbers}")
                for warning in result.clock_warnings:
                    typer.echo(f"        {warning}")
            else:
                place = f" at entry {result.first_broken_entry}" if result.first_broken_entry else ""
                typer.echo(f"BROKEN  {chain}{place}: {result.problem}")
        if heads:
            missing = verification.missing_anchors(database, actor, heads)
            failed |= bool(missing)
            for head in missing:
                typer.echo(f"BROKEN  anchor {head}: no trail holds it, so one was rewritten, cut short or deleted.")
            typer.echo(f"{len(heads) - len(missing)} of {len(heads)} anchors are in the trails.")
    raise typer.Exit(int(failed))


def _heads_in(file: Path) -> set[str]:
    from decision_engines import InvalidInputError
    from service.intake.formats.decoding import decode

    try:
        text, _ = decode(shared.read_bytes(file), "latin-1")
    except InvalidInputError as error:
        raise InvalidInputError(str(file), error.problem) from None
    # A head that has been cut short counts too, so that it is reported and not passed over.
    heads = set(re.findall(r"\b[0-9a-f]{64}\b|(?<=; head )[0-9a-f]+\b", text.lower()))
    if not heads:
        raise InvalidInputError(
            str(file), "it holds no hash of an audit trail; give what `trialhelm verify` printed earlier."
        )
    return heads


def backup(target: Annotated[Path, typer.Argument(help="A file that does not exist yet.")]) -> None:
    """Copy the database while the service runs: a SQLite file, or a pg_dump archive."""
    from models.backup import back_up

    with shared.database(migrate=False, any_version=True) as database:
        back_up(database, target)
        typer.echo(f"Backed up {database.location} to {target}.")


def copy_database(
    url: Annotated[str, typer.Argument(help="An empty PostgreSQL database: postgresql://user@host/database.")],
) -> None:
    """Copy everything to PostgreSQL, and verify the copy. Stop the service first."""
    from sqlalchemy.exc import DBAPIError

    from models.errors import StorageError, cause_of
    from service.cli.copying import advice_on_the_key, copy_everything

    with shared.database(migrate=False, any_version=True) as source:
        try:
            copy = copy_everything(source, url, shared.operator())
        except StorageError as error:
            raise StorageError(f"Nothing was copied. {error}") from None
        except DBAPIError as error:
            raise StorageError(f"The copy failed: {cause_of(error)}. Check the target's URL and rights.") from None
        for chain, head in sorted(copy.heads.items()):
            typer.echo(f"ok      {chain}; head {head}")
        typer.echo(f"Copied {sum(copy.rows.values())} rows of {len(copy.rows)} tables from {source.location}.")
        typer.echo("Every row and every head is the same, and every trail verifies.")
        for advice in advice_on_the_key(copy.sealed_secrets, shared.settings(), source):
            typer.echo(advice)
        typer.echo("Now set TRIALHELM_DATABASE_URL to the copy. Never serve from the source again.")
