"""When each token was last used, to the hour. Noting it never holds up or fails a request."""

from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from datetime import datetime
from typing import Any

from sqlalchemy import Row, update

from models.database import OUTAGES, Database
from models.tables import TokenRow
from service import audit

_PATIENCE_S = 0.25  # on SQLite the write may have to queue behind an import
_writer = ThreadPoolExecutor(1, "last-use")
_queued: dict[str, Future[None]] = {}


def is_outdated(token: TokenRow | Row[Any]) -> bool:
    return token.last_used_at is None or token.last_used_at < _this_hour()


def note(database: Database, token: TokenRow | Row[Any]) -> None:
    if is_outdated(token) and (token.id not in _queued or _queued[token.id].done()):
        _queued[token.id] = _writer.submit(_write, database, token.id, _this_hour())
        wait([_queued[token.id]], _PATIENCE_S)


def _write(database: Database, token_id: str, hour: datetime) -> None:
    with suppress(*OUTAGES), database.write() as session:  # the next request tries again
        session.execute(update(TokenRow).filter_by(id=token_id).values(last_used_at=hour))


def _this_hour() -> datetime:
    return audit.now().replace(minute=0, second=0, microsecond=0)
