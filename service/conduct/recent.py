"""Current decisions as they were last sent. One is sent again only after the database has vouched for it."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from cachetools import LRUCache
from sqlalchemy import Row, bindparam, literal, select

from models.database import Database
from models.tables import ChainRow, RedcapRow, TokenRow, TrialRow
from service.conduct import audit, tokens
from service.conduct.access import Actor, Right
from service.conduct.stored import reading

_State = Row[str, bool, str, datetime | None, str | None]
_MOST_BYTES = 32_000_000
_WHILE_TIME_COUNTS = timedelta(seconds=1)
_TOKENS = select(TokenRow.__table__).where(
    TokenRow.secret_hash.in_(bindparam("hashes", expanding=True)), TokenRow.revoked_at.is_(None)
)
# Whatever changes a decision moves its trial's chain on, but for the state of a REDCap link.
_STATES = (
    select(TrialRow.trial_id, TrialRow.blinded, ChainRow.head, RedcapRow.synced_at, RedcapRow.error)
    .join(ChainRow, ChainRow.name == literal(audit.chain_of("")) + TrialRow.trial_id)
    .outerjoin(RedcapRow, RedcapRow.trial_id == TrialRow.trial_id)
    .where(TrialRow.trial_id.in_(bindparam("trials", expanding=True)))
)


@dataclass(frozen=True)
class _Sent:
    document: bytes
    state: _State
    as_of: datetime | None
    """Set where time alone can change the reply."""


class RecentDecisions:
    def __init__(self, database: Database) -> None:
        self._database, self._lock = database, threading.Lock()
        self._sent: LRUCache[str, _Sent] = LRUCache(_MOST_BYTES, getsizeof=lambda each: len(each.document))

    def read(self, actor: Actor, trial_id: str) -> bytes:
        """The current decision as JSON, read in full."""
        with reading(self._database, actor, trial_id, Right.READ_DATA, unblinds="decision") as trial:
            decision = trial.decision()
            document = decision.model_dump_json().encode()
            state = trial.session.connection().execute(_STATES, {"trials": [trial_id]}).first()
            if state is not None and _may_share(actor, state):
                time_counts = trial.design.window_days is not None or decision.sync is not None
                with self._lock:
                    self._sent[trial_id] = _Sent(document, state, trial.now if time_counts else None)
        return document

    def has(self, trial_id: str) -> bool:
        return trial_id in self._sent

    def again(self, requests: Sequence[tuple[str, str]]) -> list[bytes | None]:
        """For each token and trial, what `read` would give; or None if only `read` can say."""
        hashes = [tokens.digest(secret) for secret, _ in requests]
        with self._database.glance() as connection:
            found = connection.execute(_TOKENS, {"hashes": list(set(hashes))})
            actors = {row.secret_hash: tokens.actor_of(row) for row in found}
            found = connection.execute(_STATES, {"trials": list({trial_id for _, trial_id in requests})})
            states = {row.trial_id: row for row in found}
        now = audit.now()
        with self._lock:
            return [
                self._vouched_for(actors.get(hashed), states.get(trial_id), now)
                for hashed, (_, trial_id) in zip(hashes, requests, strict=True)
            ]

    def _vouched_for(self, actor: Actor | None, state: _State | None, now: datetime) -> bytes | None:
        if actor is None or state is None or not _may_share(actor, state):
            return None
        sent = self._sent.get(state.trial_id)
        if sent is None or sent.state != state or (sent.as_of and abs(now - sent.as_of) > _WHILE_TIME_COUNTS):
            return None
        return sent.document


def _may_share(actor: Actor, state: _State) -> bool:
    """So a trial has one shared reply. In a blinded trial that is the blinded one, as any other read is audited."""
    return actor.knows(state.trial_id) and actor.may(Right.READ_DATA) and actor.is_blind(state.blinded) == state.blinded
