"""When each token, or person's grant, was last used, to the hour. Noting it never holds up or fails a request."""

from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from datetime import datetime
from typing import Any

from sqlalchemy import Row, update

from models.database import OUTAGES, Database
from models.tables import PersonRow, TokenRow
from service import audit

_PATIENCE_S = 0.25  # on SQLite the write may have to queue behind an import
_writer = ThreadPoolExecutor(1, "last-use")
_queued: dict[str, Future[None]] = {}


def note(database: Database, row: TokenRow | PersonRow | Row[Any], table: type[TokenRow | PersonRow]) -> None:
    is_outdated = row.last_used_at is None or row.last_used_at < _this_hour()
    if is_outdated and (row.id not in _queued or _queued[row.id].done()):
        _queued[row.id] = _writer.submit(_write, database, table, row.id, _this_hour())
        wait([_queued[row.id]], _PATIENCE_S)


def _write(database: Database, table: type[TokenRow | PersonRow], row_id: str, hour: datetime) -> None:
    with suppress(*OUTAGES), database.write() as session:  # the next request tries again
        session.execute(update(table).filter_by(id=row_id).values(last_used_at=hour))


def _this_hour() -> datetime:
    return audit.now().replace(minute=0, second=0, microsecond=0)
