"""What PostgreSQL needs to behave the same whatever its defaults are, and behind a pooler.

PgBouncer in transaction mode gives each transaction another session. So nothing here may outlive a transaction,
but for the settings that PgBouncer carries from one session to the next: the encoding, DateStyle and TimeZone.
"""

from typing import Any

from sqlalchemy import URL, Connection, Engine, event, text
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.pool import ConnectionPoolEntry

from models.errors import StorageError

# Without these, a connection to a server that has vanished would hang for a quarter of an hour.
_PATIENCE = {"connect_timeout": 5, "tcp_user_timeout": 15_000, "keepalives_idle": 5, "keepalives_interval": 2}
# The driver reads times only in ISO style.
_SET_UP = (
    "SELECT current_setting('extra_float_digits')::int < 1, "
    "set_config('DateStyle', 'ISO', false), set_config('TimeZone', 'UTC', false)"
)
_READ_ONLY_STATE, _DISK_FULL_STATE, _ABANDONED_STATE = "25006", "53100", "25P03"
_READ_ONLY = (
    "The database is read-only: it is a standby, or default_transaction_read_only is on. "
    "With several hosts, add target_session_attrs=read-write to the URL."
)


def connect_arguments(url: URL) -> dict[str, Any]:
    patience = {name: value for name, value in _PATIENCE.items() if name not in url.query}
    return patience | {"client_encoding": "UTF8", "prepare_threshold": None}


def configure(engine: Engine, *, has_transactions: bool) -> None:
    from models import postgresql_silence  # the driver is slow to load, and SQLite has no need of it

    postgresql_silence.configure(engine)

    @event.listens_for(engine, "connect", insert=True)
    def connect(connection: Any, record: ConnectionPoolEntry) -> None:
        record.info["rounds_floats"] = connection.execute(_SET_UP).fetchone()[0]
        connection.commit()

    @event.listens_for(engine, "handle_error")
    def name_the_outage(context: ExceptionContext) -> None:
        state = getattr(context.original_exception, "sqlstate", None)
        if state == _DISK_FULL_STATE:
            raise StorageError("The PostgreSQL server's disk is full. Free some space there.")
        if state == _ABANDONED_STATE:
            raise StorageError("PostgreSQL undid a write, since it had heard nothing from this server for too long.")
        if state == _READ_ONLY_STATE:
            context.is_disconnect = True  # after a failover, a new connection finds the new primary
            raise StorageError(_READ_ONLY)

    if has_transactions:

        @event.listens_for(engine, "begin")
        def begin(connection: Connection) -> None:
            if connection.info["rounds_floats"]:  # a rounded outcome would no longer match the audit trail
                connection.exec_driver_sql("SET LOCAL extra_float_digits = 3")


def require_fit_for_writing(connection: Connection) -> None:
    """Refuse now what would otherwise fail at some later request."""
    read_only, encoding, schema, path = connection.execute(
        text(
            "SELECT current_setting('transaction_read_only')::bool, current_setting('server_encoding'), "
            "current_schema(), current_setting('search_path')"
        )
    ).one()
    if read_only:
        raise StorageError(_READ_ONLY)
    if encoding not in ("UTF8", "SQL_ASCII"):  # SQL_ASCII keeps the bytes that it is given, and ours are UTF-8
        raise StorageError(
            f"The database's encoding is {encoding}, which cannot hold every character. Create one with "
            "`createdb --encoding UTF8 --template template0`. `trialhelm copy-database` moves any trials into it."
        )
    if schema is None:
        raise StorageError(
            f"The database's search_path ({path}) names no schema that exists and that this user may use. "
            "Create the schema, grant USAGE on it, or change the search_path."
        )


def shares_sessions(engine: Engine) -> bool:
    """Whether a pooler passes sessions from client to client. If not, two clients keep to one session each."""
    with engine.connect() as one, engine.connect() as other:
        seen: dict[Connection, set[int]] = {one: set(), other: set()}
        for connection in (one, one, other) * 10:
            seen[connection].add(connection.execute(text("SELECT pg_backend_pid()")).scalar_one())
            connection.rollback()
    return seen[one] == seen[other] or len(seen[one]) + len(seen[other]) > 2
