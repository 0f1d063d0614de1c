"""Emptying the outbox. Webhooks are served side by side, and each gets one message at a time, the oldest first."""

import math
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Select, select
from sqlalchemy.orm import Session

from models.database import OUTAGES, Database, database_time
from models.tables import DeliveryRow, WebhookRow
from service import audit
from service.common.outbound import Outbound
from service.webhooks.registration import drop_pending
from service.webhooks.sending import Outcome, send

RETRY_DELAYS_S = (5, 60, 300, 1800, 7200, 18_000, 36_000, 86_400)
LEASE_S = 60
_MOST_AT_ONCE = 100
_LONGEST_UNASKED_PAUSE_S = 60
_POLL_S = 0.25


@dataclass(frozen=True)
class Turn:
    """Until the hook's `busy_until`, no other server sends it anything."""

    hook: WebhookRow
    message: DeliveryRow


class Courier:
    """Only the calls have threads of their own, so it needs one connection however many receivers hang."""

    def __init__(self, database: Database, outbound: Outbound) -> None:
        self._database, self._outbound = database, outbound
        self._threads = ThreadPoolExecutor(_MOST_AT_ONCE, "webhooks")
        self._calls: dict[Future[Outcome], Turn] = {}

    def step(self) -> bool:
        """False if there is nothing to do. A crash may send a message twice, under the same id."""
        self._record_ended()
        if len(self._calls) < _MOST_AT_ONCE and (turn := take_turn(self._database)):
            self._calls[self._threads.submit(send, self._outbound, turn.hook, turn.message)] = turn
        elif self._calls:
            wait(self._calls, _POLL_S, FIRST_COMPLETED)
        return bool(self._calls)

    def close(self) -> None:
        self._threads.shutdown()
        with suppress(*OUTAGES):  # those turns lapse
            self._record_ended()

    def _record_ended(self) -> None:
        for call in [each for each in self._calls if each.done()]:
            end_turn(self._database, self._calls.pop(call), call.result())


def take_turn(database: Database) -> Turn | None:
    with database.read() as session:  # an idle server takes no write lock
        if session.scalar(_ready(database_time(session))) is None:
            return None
    with database.write() as session:
        time = database_time(session)
        hook = session.scalar(_ready(time).with_for_update(of=WebhookRow, skip_locked=True, key_share=True))
        if hook is None:
            return None
        if hook.disabled_at or hook.removed_at:  # a decision was being written at that very moment
            drop_pending(session, hook)
            return None
        # Asked again under the lock, since another server may have just sent the message that was found.
        due = select(DeliveryRow).filter_by(webhook_id=hook.id).where(_is_due(time))
        message = session.scalar(due.order_by(DeliveryRow.number).limit(1))
        if message is None:
            return None
        hook.busy_until = math.ceil(time + LEASE_S)  # whole, since it is compared when the turn ends
        message.attempts += 1
    return Turn(hook, message)


def end_turn(database: Database, turn: Turn, outcome: Outcome) -> None:
    with database.write() as session:
        hook = session.get_one(WebhookRow, turn.hook.id, with_for_update={"key_share": True})
        if hook.busy_until != turn.hook.busy_until:  # the turn lapsed, and another has been taken
            return
        hook.busy_until, hook.error = 0, outcome.error
        message = session.get_one(DeliveryRow, turn.message.number)
        if outcome.error is None:
            message.status = "delivered"
        elif outcome.is_gone:
            hook.disabled_at = audit.now()
            drop_pending(session, hook)
        else:
            _put_off(session, hook, message, outcome.wait_s)


def _put_off(session: Session, hook: WebhookRow, message: DeliveryRow, wait_s: int | None) -> None:
    """A failure holds later messages back only if the receiver wants a rest: one of them may say not to dose."""
    time = database_time(session)
    if message.attempts > len(RETRY_DELAYS_S):
        message.status, delay = "failed", _LONGEST_UNASKED_PAUSE_S
    else:
        delay = RETRY_DELAYS_S[message.attempts - 1]
        message.due = time + delay
    if wait_s is not None:
        hook.paused_until = time + max(wait_s, min(delay, _LONGEST_UNASKED_PAUSE_S))


def _is_due(time: float) -> ColumnElement[bool]:
    return (DeliveryRow.status == "pending") & (DeliveryRow.due <= time)


def _ready(time: float) -> Select[WebhookRow]:
    """The free webhook whose message has waited longest."""
    free = (WebhookRow.busy_until <= time) & (WebhookRow.paused_until <= time)
    return select(WebhookRow).join(DeliveryRow).where(free, _is_due(time)).order_by(DeliveryRow.number).limit(1)
