"""What the commands share: the database, the actor, input files and the wording of failures."""

import getpass
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer
from pydantic import ValidationError
from rich.console import Console
from sqlalchemy.exc import DBAPIError
from typer.core import TyperGroup

import migrations
from decision_engines import ENGINES, InvalidInputError, RefusedError
from decision_engines.trial.errors import explain
from models.database import Database, StorageError
from service.access.roles import Actor
from service.common import json_input
from service.settings import Settings


class ExplainingGroup(TyperGroup):
    """Turns each expected failure into one line on standard error."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except (InvalidInputError, RefusedError, StorageError) as error:
            message = str(error)
        except ValidationError as error:
            message = " ".join(map(str, explain(error.errors(), hidden=ENGINES)))
        except DBAPIError as error:
            message = f"The database cannot be used: {str(error.orig).splitlines()[0]}. Check TRIALHELM_DATABASE_URL."
        except PermissionError as error:
            message = f"{error.filename}: {error.strerror}."
        typer.echo(f"Error: {message}", err=True)
        raise typer.Exit(1)


def console() -> Console:
    """Users' text is printed as it is, never read as markup."""
    terminal = Console(markup=False, highlight=False, emoji=False)
    if not terminal.is_terminal:
        terminal.width = 200
    return terminal


def settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        first = error.errors()[0]  # its value is left out, since it may be a secret
        raise InvalidInputError(f"TRIALHELM_{str(first['loc'][0]).upper()}", f"{first['msg']}.") from None


@contextmanager
def database(*, migrate: bool, any_version: bool = False) -> Iterator[Database]:
    opened = Database(settings().database_url)
    try:
        if migrate:
            migrations.migrate(opened)
        else:
            migrations.require_current(opened, or_older=any_version)
        yield opened
    finally:
        opened.close()


def operator() -> Actor:
    """Whoever can run this command can open the database itself, so acts as an admin."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = "unknown user"
    return Actor(f"{user} (command line)", "admin")


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InvalidInputError(str(path), f"cannot be read: {error.strerror}.") from None


def read_json(path: Path) -> Any:
    return json_input.loads(read_bytes(path), str(path))
