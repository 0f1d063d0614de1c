"""What the commands share: the database, the actor, input files and the wording of failures."""

from __future__ import annotations

import getpass
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import typer
from rich.console import Console
from typer.core import TyperCommand, TyperGroup

if TYPE_CHECKING:
    from decision_engines.trial.decision import Reason
    from models.database import Database
    from service.access.roles import Actor
    from service.settings import Settings


_ADDRESS_WITH_A_SECRET = re.compile(r"(-[\w-]+=)?[\w+]+://.*(@|password=)", re.DOTALL)


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


class ExplainingCommand(TyperCommand):
    """Turns each expected failure into one line on standard error. `database` does so for its own."""

    def invoke(self, ctx: Any) -> Any:
        from pydantic import ValidationError

        from decision_engines import ENGINES, InvalidInputError, RefusedError
        from decision_engines.trial.errors import explain

        try:
            return super().invoke(ctx)
        except (InvalidInputError, RefusedError) as error:
            _fail(str(error))
        except ValidationError as error:
            _fail(" ".join(map(str, explain(error.errors(), hidden=ENGINES))))
        except PermissionError as error:
            _fail(f"{error.filename}: {error.strerror}.")


class DiscreetGroup(TyperGroup):
    """Refuses an address with a password where none belongs, since a usage error would quote it."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        is_a_copy = len(args) == 2 and args[0] == "copy-database" and not args[1].startswith("-")
        if not is_a_copy and any(map(_ADDRESS_WITH_A_SECRET.match, args)):
            _fail(
                "An argument is an address that may hold a password. Only copy-database takes one, as its one "
                "argument. Other commands read TRIALHELM_DATABASE_URL."
            )
        return super().parse_args(ctx, args)


def _fail(message: str) -> NoReturn:
    typer.echo(f"Error: {message}", err=True)
    raise typer.Exit(1)


def console() -> Console:
    """Users' text is printed as it is, never read as markup."""
    terminal = Console(markup=False, highlight=False, emoji=False)
    if not terminal.is_terminal:
        terminal.width = 200
    return terminal


def settings() -> Settings:
    from pydantic import ValidationError

    from decision_engines import InvalidInputError
    from service.settings import Settings

    try:
        return Settings()
    except ValidationError as error:
        first = error.errors()[0]  # its value is left out, since it may be a secret
        raise InvalidInputError(f"TRIALHELM_{str(first['loc'][0]).upper()}", f"{first['msg']}.") from None


@contextmanager
def database(*, migrate: bool, any_version: bool = False) -> Iterator[Database]:
    from sqlalchemy.exc import DBAPIError

    import migrations
    from models.database import Database
    from models.errors import StorageError, cause_of

    try:
        with closing(Database(settings().database_url)) as opened:
            if migrate:
                migrations.migrate(opened)
            else:
                migrations.require_current(opened, or_older=any_version)
            yield opened
    except StorageError as error:
        _fail(str(error))
    except DBAPIError as error:
        _fail(f"The database cannot be used: {cause_of(error)}. Check TRIALHELM_DATABASE_URL.")


def operator() -> Actor:
    """Whoever can run this command can open the database itself, so acts as an admin."""
    from service.access.roles import Actor

    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = "unknown user"
    return Actor(f"{user} (command line)", "admin")


def label(warning: Reason) -> str:
    return "Caution" if warning.severity == "caution" else "Warning"


def print_changed_advice(changed: list[tuple[str, str]]) -> None:
    for trial_id, what_changed in changed:
        typer.echo(f"{trial_id}: this release corrects the rules, which changes its advice. {what_changed}")


def read_bytes(path: Path) -> bytes:
    from decision_engines import InvalidInputError

    try:
        return path.read_bytes()
    except OSError as error:
        raise InvalidInputError(str(path), f"cannot be read: {error.strerror}.") from None


def read_json(path: Path) -> Any:
    from service.common import json_input

    return json_input.loads(read_bytes(path), str(path))
