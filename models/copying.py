"""Every row of one database, put into another that has the same schema."""

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import JSON, Connection, DateTime, MetaData, Row, Table, exc, func, select, text

from models import postgresql_silence
from models.errors import StorageError, cause_of
from models.tables import ChainRow, UtcTime

_BATCH = 500


class Contents(NamedTuple):
    rows: int
    digest: int
    """Of every value, in any order of the rows."""


def tables_in(target: Connection) -> list[Table]:
    """Parents first. They are read from the schema, since an older release's differ from those in `models.tables`."""
    metadata = MetaData()
    metadata.reflect(target, only=lambda name, _: name != "alembic_version")
    for table in metadata.sorted_tables:
        for column in table.columns:  # types that read alike from either database
            if isinstance(column.type, DateTime):
                column.type = UtcTime()
            elif isinstance(column.type, JSON):
                column.type = JSON(none_as_null=True)
    return metadata.sorted_tables


def allow_a_long_transaction(connection: Connection) -> None:
    if connection.dialect.name == "postgresql":
        postgresql_silence.allow_a_long_transaction(connection)
        connection.execute(text("SET LOCAL idle_in_transaction_session_timeout = 0"))


def copy_rows(source: Connection, target: Connection, tables: Sequence[Table]) -> None:
    for table in reversed(tables):
        if target.execute(table.select().limit(1)).first():  # a migration's first rows, which the source has too
            target.execute(table.delete())
    for table in tables:
        for batch in _batches(source, table):
            try:
                target.execute(table.insert(), [row._asdict() for row in batch])
            except (exc.DataError, exc.IntegrityError) as error:
                raise StorageError(f"PostgreSQL refuses a row of the table {table.name}: {cause_of(error)}.") from None
        if (counter := table.autoincrement_column) is not None:
            sequence = func.pg_get_serial_sequence(table.name, counter.name)
            target.execute(select(func.setval(sequence, func.max(counter))))  # does nothing for an empty table


def contents(connection: Connection, tables: Sequence[Table]) -> dict[str, Contents]:
    found = {}
    for table in tables:
        rows = digest = 0
        for batch in _batches(connection, table):
            rows += len(batch)
            digest += sum(int.from_bytes(hashlib.sha256(repr(tuple(row)).encode()).digest()) for row in batch)
        found[table.name] = Contents(rows, digest)
    return found


def heads(connection: Connection) -> dict[str, str]:
    """A chain with no entry has none: it holds only the value that its first entry will follow."""
    query = select(ChainRow.name, ChainRow.head).where(ChainRow.length > 0)
    return {row.name: row.head for row in connection.execute(query)}


def sealed_secrets(connection: Connection, tables: Sequence[Table]) -> list[str]:
    columns = [column for table in tables for column in table.columns if column.name.startswith("sealed_")]
    return [secret for column in columns for secret in connection.scalars(select(column)) if secret]


def _batches(connection: Connection, table: Table) -> Iterator[Sequence[Row[Any]]]:
    with connection.execute(table.select().execution_options(yield_per=_BATCH)) as result:
        yield from result.partitions()
