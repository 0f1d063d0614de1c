"""Neither end of a connection waits long for the other, however the network or a host has failed."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import psycopg
from psycopg.abc import RV, PQGen
from psycopg.pq import TransactionStatus
from sqlalchemy import Connection, Engine, event, exc, text
from sqlalchemy.orm import Session
from sqlalchemy.pool import ConnectionPoolEntry

ANSWER_S = 10.0
"""A server that is silent for this long is given up."""
ABANDONED_S = 15.0
"""A writer that is silent for this long loses its transaction, and so its locks."""
LOCK_WAIT_S = 4.0
"""One wait for a lock. It is short, so that a writer who vanishes in the queue does not get the lock next."""

Locked = TypeVar("Locked")
_WRITER = "trialhelm writer"
_LIMITS = text(
    "SELECT set_config('lock_timeout', :lock_ms, true), set_config('application_name', :writer, true), "
    "set_config('idle_in_transaction_session_timeout', :abandoned_ms, true)"
)
_END_STALLED = text(
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
    "WHERE datname = current_database() AND usename = current_user AND application_name = :writer "
    "AND wait_event_type = 'Client' AND state_change < clock_timestamp() - make_interval(secs => :abandoned_s)"
)


class _Connection(psycopg.Connection[Any]):
    """TCP's own timeouts miss a frozen server and a stuck proxy, since their hosts still acknowledge each packet."""

    is_patient = False

    def wait(self, gen: PQGen[RV], *arguments: Any, **options: Any) -> RV:
        return super().wait(gen if self.is_patient else self._until_silent(gen), *arguments, **options)

    def _until_silent(self, exchange: PQGen[RV]) -> PQGen[RV]:
        try:
            awaited, heard_at = next(exchange), time.monotonic()
            while True:
                if ready := (yield awaited):
                    heard_at = time.monotonic()
                elif time.monotonic() - heard_at > ANSWER_S:
                    self.pgconn.finish()
                    raise psycopg.OperationalError(f"the server did not answer for {ANSWER_S:g} seconds")
                awaited = exchange.send(ready)
        except StopIteration as end:
            answer: RV = end.value
            return answer


def configure(engine: Engine) -> None:
    @event.listens_for(engine, "do_connect")
    def connect(_dialect: object, _record: object, arguments: list[Any], options: dict[str, Any]) -> _Connection:
        return _Connection.connect(*arguments, **options)

    @event.listens_for(engine, "checkin")
    def end_patience(connection: _Connection | None, _record: ConnectionPoolEntry) -> None:
        if connection is not None:
            connection.is_patient = False


def allow_a_long_transaction(connection: Connection) -> None:
    """For a migration or a copy, one statement of which may take minutes."""
    _driver_of(connection).is_patient = True
    for name in ("statement_timeout", "lock_timeout"):
        connection.execute(text(f"SET LOCAL {name} = 0"))


@contextmanager
def showing_life(connection: Connection) -> Iterator[None]:
    """For a write. While it computes, it tells the server that it is still there."""
    limits = {"lock_ms": f"{1000 * LOCK_WAIT_S:.0f}", "abandoned_ms": f"{1000 * ABANDONED_S:.0f}"}
    connection.execute(_LIMITS, limits | {"writer": _WRITER})
    driver, is_over = _driver_of(connection), threading.Event()

    def beat() -> None:
        while not is_over.wait(ABANDONED_S / 5):
            with suppress(psycopg.Error):  # the write's next statement meets the same fault
                if driver.info.transaction_status == TransactionStatus.INTRANS:
                    driver.execute("SELECT 1")

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield
    finally:
        is_over.set()
        heart.join()


def wait_for_lock(session: Session, take: Callable[[], Locked], most_s: float) -> Locked:
    last_try_at = time.monotonic() + most_s - LOCK_WAIT_S
    while True:
        try:
            with session.begin_nested():
                return take()
        except exc.OperationalError as error:
            if not isinstance(error.orig, psycopg.errors.LockNotAvailable) or time.monotonic() > last_try_at:
                raise
        _end_stalled_writers(session.connection())


def _end_stalled_writers(connection: Connection) -> None:
    """The server's own timeout misses a writer that fell silent in the middle of a statement."""
    connection.execute(text("SELECT pg_stat_clear_snapshot()"))
    connection.execute(_END_STALLED, {"writer": _WRITER, "abandoned_s": ABANDONED_S})


def _driver_of(connection: Connection) -> _Connection:
    driver = connection.connection.driver_connection
    assert isinstance(driver, _Connection)
    return driver
