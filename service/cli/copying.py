"""The steps of `copy-database`. The copy is committed only once every check has passed."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import inspect
from sqlalchemy.orm import Session

import migrations
from models import copying, sqlite
from models.database import Database
from models.errors import StorageError
from service import verification
from service.access.roles import Actor
from service.common.sealing import Sealer, key_file
from service.settings import Settings

_STOP = "Stop every server and worker, or what they write from now on would be left behind."


@dataclass(frozen=True)
class Copy:
    rows: dict[str, int]
    heads: dict[str, str]
    sealed_secrets: list[str]


def copy_everything(source: Database, url: str, actor: Actor) -> Copy:
    with closing(Database(url)) as target:
        if target.is_sqlite:
            raise StorageError("The target must be PostgreSQL. For a copy of a SQLite file, use `trialhelm backup`.")
        _require_unused(source)
        with target.write() as session:
            return _copy(source, target, session, actor)


def _copy(source: Database, target: Database, session: Session, actor: Actor) -> Copy:
    new = session.connection()
    copying.allow_a_long_transaction(new)
    migrations.lock_schema(new)
    if found := sorted(inspect(new).get_table_names()):
        raise StorageError(f"{target.location} is not empty: it has the table {found[0]}. Give a new database.")
    with source.read() as snapshot:
        old = snapshot.connection()
        copying.allow_a_long_transaction(old)
        # An older source is never migrated: the copy is made at its revision, and migrated afterwards.
        migrations.upgrade(new, target, to=str(migrations.revision_of(old, source)))
        tables = copying.tables_in(new)
        copying.copy_rows(old, new, tables)
        contents, heads = copying.contents(old, tables), copying.heads(old)
    if differing := [name for name, each in copying.contents(new, tables).items() if each != contents[name]]:
        raise StorageError(f"The copy of the table {differing[0]} differs from the source.")
    secrets = copying.sealed_secrets(new, tables)
    migrations.upgrade(new, target)
    if copying.heads(new) != heads:
        raise StorageError("The heads of the copy's audit trails differ from the source's.")
    for chain, result in verification.check_everything(session, actor):
        if not result.valid:
            raise StorageError(f"{chain} does not verify: {result.problem} Run `trialhelm verify` on the source.")
    with source.read() as snapshot:
        if copying.contents(snapshot.connection(), tables) != contents:
            raise StorageError(f"The source changed while it was being copied. {_STOP}")
    return Copy({name: each.rows for name, each in contents.items()}, heads, secrets)


def _require_unused(source: Database) -> None:
    """Only SQLite can tell of a server that is idle."""
    source.close()  # or our own connections would count
    if source.is_sqlite and sqlite.is_in_use(Path(source.location)):
        raise StorageError(f"Another program has {source.location} open. {_STOP}")


def advice_on_the_key(sealed: list[str], settings: Settings, source: Database) -> Iterator[str]:
    """Secrets are copied still sealed, and PostgreSQL has no key file, so say which key opens them."""
    file, sealers = key_file(source), {}
    if settings.secret_key:
        sealers["Keep TRIALHELM_SECRET_KEY as it is"] = Sealer(settings, source)
    if file and file.exists():
        without_key = settings.model_copy(update={"secret_key": None})
        sealers[f"Set TRIALHELM_SECRET_KEY to the contents of {file}"] = Sealer(without_key, source)
    closed = sealed
    for advice, sealer in sealers.items():
        opened = {each for each in closed if sealer.unseal(each) is not None}
        closed = [each for each in closed if each not in opened]
        if opened:
            yield f"{advice}: that key opens {len(opened)} of the {len(sealed)} REDCap tokens and webhook secrets."
    if closed:
        yield (
            f"No key here opens {len(closed)} of the {len(sealed)} REDCap tokens and webhook secrets. "
            "Give the servers the TRIALHELM_SECRET_KEY that encrypted them, or set those links and webhooks again."
        )
