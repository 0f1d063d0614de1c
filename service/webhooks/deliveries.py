"""Emptying the outbox. Webhooks are served side by side, and each gets one message at a time, in order.

When a message fails, those behind it wait. A new message is due at once, and so brings on a try at the oldest.
"""

import math
import random
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Select, func, select, update
from sqlalchemy.orm import Session

from models.database import OUTAGES, Database, database_time
from models.tables import DeliveryRow, WebhookRow
from service import audit
from service.common.outbound import Outbound
from service.webhooks.registration import drop_pending, is_waiting_for
from service.webhooks.sending import Outcome, send

# For three days. The gaps stay short, since a receiver that has come back may be missing a halt.
RETRY_DELAYS_S = (5, 10, 20, 40, *[60] * 60, *[300] * 852)
TRIES_BEFORE_PASSING_OVER = 5
LEASE_S = 60
_JITTER = 0.1
_MOST_AT_ONCE = 100
_LONGEST_UNASKED_PAUSE_S = 60
_POLL_S = 0.25


@dataclass(frozen=True)
class Turn:
    """Until the hook's `busy_until`, no other server sends it anything."""

    hook: WebhookRow
    message: DeliveryRow
    newest: int
    """The number of the last message that was waiting. One that comes during the call brings on another try."""
    last_taken: DeliveryRow | None
    """The receiver's last message, if this one has long kept others waiting."""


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
            self._calls[self._threads.submit(send, self._outbound, turn.hook, turn.message, turn.last_taken)] = turn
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
        if not _has_one_due(session, hook, time):
            return None
        pending = select(DeliveryRow).filter_by(webhook_id=hook.id, status="pending")
        message = session.scalar(pending.order_by(DeliveryRow.number).limit(1))
        if message is None:  # the webhook has just been removed
            return None
        waiting = select(func.max(DeliveryRow.number), func.max(DeliveryRow.attempts)).where(is_waiting_for(hook))
        newest, attempts = session.execute(waiting).one()
        taken = select(DeliveryRow).filter_by(webhook_id=hook.id, status="delivered")
        is_in_the_way = (attempts or 0) >= TRIES_BEFORE_PASSING_OVER and newest > message.number
        last_taken = session.scalar(taken.order_by(DeliveryRow.number.desc()).limit(1)) if is_in_the_way else None
        hook.busy_until = math.ceil(time + LEASE_S)  # whole, since it is compared when the turn ends
    return Turn(hook, message, newest, last_taken)


def end_turn(database: Database, turn: Turn, outcome: Outcome) -> None:
    with database.write() as session:
        hook = session.get_one(WebhookRow, turn.hook.id, with_for_update={"key_share": True})
        if hook.busy_until != turn.hook.busy_until:  # the turn lapsed, and another has been taken
            return
        hook.busy_until, hook.error = 0, outcome.error
        if outcome.error is None:
            _note_delivery(session, hook, turn)
        elif outcome.is_gone:
            hook.disabled_at = audit.now()
            drop_pending(session, hook)
        else:
            _note_failure(session, hook, turn, outcome)


def _note_delivery(session: Session, hook: WebhookRow, turn: Turn) -> None:
    """The backlog goes at once. A message that was passed over is given up, as it would now come out of order."""
    session.get_one(DeliveryRow, turn.message.number).status = "delivered"
    session.execute(update(DeliveryRow).filter_by(webhook_id=hook.id, status="passed_over").values(status="failed"))
    session.execute(update(DeliveryRow).where(is_waiting_for(hook), DeliveryRow.due > 0).values(due=0))


def _note_failure(session: Session, hook: WebhookRow, turn: Turn, outcome: Outcome) -> None:
    time = database_time(session)
    oldest = session.scalar(select(DeliveryRow).where(is_waiting_for(hook)).order_by(DeliveryRow.number).limit(1))
    if oldest is None:  # the webhook was removed during the call
        return
    # The receiver may object to this message alone, which must not keep a halt from it.
    is_stuck = outcome.is_refusal and oldest.attempts >= TRIES_BEFORE_PASSING_OVER
    if is_stuck and _has_one_due(session, hook, time, after=turn.message.number):
        session.get_one(DeliveryRow, turn.message.number).status = "passed_over"
        return
    if oldest.due <= time:  # a try that a new message brought on does not count
        _schedule_retry(oldest, time)
    held_up = update(DeliveryRow).where(is_waiting_for(hook), DeliveryRow.number <= turn.newest)
    session.execute(held_up.values(status="pending", due=oldest.due))
    if outcome.wait_s is not None:
        hook.paused_until = time + max(outcome.wait_s, min(oldest.due - time, _LONGEST_UNASKED_PAUSE_S))


def _schedule_retry(message: DeliveryRow, time: float) -> None:
    message.attempts += 1
    if message.attempts > len(RETRY_DELAYS_S):
        message.status = "failed"
    else:
        message.due = time + RETRY_DELAYS_S[message.attempts - 1] * random.uniform(1 - _JITTER, 1 + _JITTER)


def _has_one_due(session: Session, hook: WebhookRow, time: float, after: int = 0) -> bool:
    due = select(DeliveryRow.number).filter_by(webhook_id=hook.id).where(_is_due(time), DeliveryRow.number > after)
    return session.scalar(due.limit(1)) is not None


def _is_due(time: float) -> ColumnElement[bool]:
    return (DeliveryRow.status == "pending") & (DeliveryRow.due <= time)


def _ready(time: float) -> Select[WebhookRow]:
    """The free webhook whose message has waited longest."""
    free = (WebhookRow.busy_until <= time) & (WebhookRow.paused_until <= time)
    return select(WebhookRow).join(DeliveryRow).where(free, _is_due(time)).order_by(DeliveryRow.number).limit(1)
