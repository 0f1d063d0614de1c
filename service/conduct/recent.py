"""Current decisions as they were last sent. One is sent again only after the database has vouched for it.

Every change to a trial or a token moves the head of its audit chain, so one small query shows what still holds.
Only rows are remembered: whether a token is valid, and what it may see, are decided as for any other request.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from cachetools import LRUCache
from sqlalchemy import Row, bindparam, func, select

from decision_engines.trial.errors import RefusedError
from models.database import Database
from models.tables import ChainRow, RedcapRow
from service import audit
from service.access import last_use, tokens
from service.access.roles import Actor, Right, Sight, admit
from service.conduct.transactions import reading

_MOST_BYTES, _MOST_TOKENS = 32_000_000, 10_000
_WHILE_TIME_COUNTS = timedelta(seconds=1)
# How a sync went is shown beside the decision, but is not audited.
_STATES = (
    select(ChainRow.name, ChainRow.head, RedcapRow.synced_at, RedcapRow.error)
    .outerjoin(RedcapRow, RedcapRow.trial_id == func.substr(ChainRow.name, len(audit.chain_of("")) + 1))
    .where(ChainRow.name.in_(bindparam("names", expanding=True)))
)


@dataclass(frozen=True)
class _Sent:
    document: bytes
    state: object
    is_blinded: bool
    sight: Sight
    as_of: datetime | None
    """Set where time alone can change the reply."""


class RecentDecisions:
    def __init__(self, database: Database) -> None:
        self._database, self._lock = database, threading.Lock()
        self._sent: LRUCache[str, _Sent] = LRUCache(_MOST_BYTES, getsizeof=lambda each: len(each.document))
        self._tokens: LRUCache[str, tuple[object, Row[Any] | None]] = LRUCache(_MOST_TOKENS)

    def read(self, actor: Actor, trial_id: str) -> bytes:
        """The current decision as JSON, read in full."""
        with reading(self._database, actor, trial_id, Right.READ_DATA, unblinds="decision") as trial:
            decision = trial.decision()
            document = decision.model_dump_json().encode()
            if not trial.sight.is_audited:
                state = trial.session.connection().execute(_STATES, {"names": [audit.chain_of(trial_id)]}).first()
                as_of = trial.now if trial.moves_with_time or decision.sync else None
                with self._lock:
                    self._sent[trial_id] = _Sent(document, state, trial.row.blinded, trial.sight, as_of)
        return document

    def has(self, trial_id: str) -> bool:
        return trial_id in self._sent

    def again(self, requests: Sequence[tuple[str, str]]) -> list[bytes | None]:
        """For each token and trial, what `read` would give; or None if only `read` can say."""
        names = [audit.TOKENS, *{audit.chain_of(trial_id) for _, trial_id in requests}]
        states = {row.name: row for row in self._database.glance(_STATES, names=names)}
        rows = {secret: self._token(secret, states[audit.TOKENS]) for secret in {secret for secret, _ in requests}}
        now = audit.now()
        return [
            self._vouched_for(rows[secret], trial_id, states.get(audit.chain_of(trial_id)), now)
            for secret, trial_id in requests
        ]

    def _token(self, secret: str, state: object) -> Row[Any] | None:
        key = tokens.digest(secret)
        with self._lock:
            known = self._tokens.get(key)
        if known is None or known[0] != state or (known[1] and last_use.is_outdated(known[1])):
            known = state, tokens.find(self._database, secret)
            with self._lock:
                self._tokens[key] = known
        return known[1]

    def _vouched_for(self, token: Row[Any] | None, trial_id: str, state: object, now: datetime) -> bytes | None:
        with self._lock:
            sent = self._sent.get(trial_id)
        if sent is None or state is None or token is None or last_use.is_outdated(token):
            return None
        try:
            sight = admit(tokens.actor_of(token), Right.READ_DATA, trial_id, sent.is_blinded)
        except RefusedError:
            return None
        is_current = sent.state == state and (sent.as_of is None or abs(now - sent.as_of) <= _WHILE_TIME_COUNTS)
        return sent.document if is_current and sight == sent.sight else None
