"""Current decisions as they were last sent. One is sent again only after the database has vouched for it.

Every change to a trial or a token moves the head of its audit chain, so one small query shows what still holds.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from cachetools import LRUCache
from sqlalchemy import bindparam, func, select

from models.database import Database
from models.tables import ChainRow, RedcapRow
from service import audit
from service.access import tokens
from service.access.roles import Actor, Right
from service.common.errors import UnauthenticatedError
from service.conduct.stored import reading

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
    as_of: datetime | None
    """Set where time alone can change the reply."""


class RecentDecisions:
    def __init__(self, database: Database) -> None:
        self._database, self._lock = database, threading.Lock()
        self._sent: LRUCache[str, _Sent] = LRUCache(_MOST_BYTES, getsizeof=lambda each: len(each.document))
        self._actors: LRUCache[str, tuple[object, Actor]] = LRUCache(_MOST_TOKENS)

    def read(self, actor: Actor, trial_id: str) -> bytes:
        """The current decision as JSON, read in full."""
        with reading(self._database, actor, trial_id, Right.READ_DATA, unblinds="decision") as trial:
            decision = trial.decision()
            document = decision.model_dump_json().encode()
            if _may_share(actor, trial_id, trial.row.blinded):
                state = trial.session.connection().execute(_STATES, {"names": [audit.chain_of(trial_id)]}).first()
                as_of = trial.now if trial.design.window_days or decision.sync else None
                with self._lock:
                    self._sent[trial_id] = _Sent(document, state, trial.row.blinded, as_of)
        return document

    def has(self, trial_id: str) -> bool:
        return trial_id in self._sent

    def again(self, requests: Sequence[tuple[str, str]]) -> list[bytes | None]:
        """For each token and trial, what `read` would give; or None if only `read` can say."""
        names = [audit.TOKENS, *{audit.chain_of(trial_id) for _, trial_id in requests}]
        states = {row.name: row for row in self._database.glance(_STATES, names=names)}
        actors = {secret: self._actor(secret, states[audit.TOKENS]) for secret in {secret for secret, _ in requests}}
        now = audit.now()
        return [
            self._vouched_for(actors[secret], trial_id, states.get(audit.chain_of(trial_id)), now)
            for secret, trial_id in requests
        ]

    def _actor(self, secret: str, state: object) -> Actor | None:
        key = tokens.digest(secret)
        with self._lock:
            known = self._actors.get(key)
        if known is None or known[0] != state:
            try:
                known = state, tokens.authenticate(self._database, secret)
            except UnauthenticatedError:
                return None
            with self._lock:
                self._actors[key] = known
        return known[1]

    def _vouched_for(self, actor: Actor | None, trial_id: str, state: object, now: datetime) -> bytes | None:
        with self._lock:
            sent = self._sent.get(trial_id)
        if actor is None or sent is None or state is None or not _may_share(actor, trial_id, sent.is_blinded):
            return None
        is_current = sent.state == state and (sent.as_of is None or abs(now - sent.as_of) <= _WHILE_TIME_COUNTS)
        return sent.document if is_current else None


def _may_share(actor: Actor, trial_id: str, is_blinded: bool) -> bool:
    """A trial has one shared reply. In a blinded trial that is the blinded one, since any other read is audited."""
    return actor.knows(trial_id) and actor.may(Right.READ_DATA) and actor.is_blind(is_blinded) == is_blinded
