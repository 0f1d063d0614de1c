"""A trial's webhooks: adding, listing and removing them, and rotating their secrets."""

import base64
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import urlsplit

from sqlalchemy import ColumnElement, func, select, update
from sqlalchemy.orm import Session

from decision_engines import InvalidInputError
from decision_engines.trial.decision import Result
from decision_engines.trial.errors import show
from decision_engines.trial.fields import Document
from models.database import Database, database_time, lock
from models.tables import ChainRow, DeliveryRow, TrialRow, WebhookRow
from service import audit
from service.access.roles import Actor, Right, no_such_trial
from service.audit import Record
from service.common.errors import NotFoundError
from service.common.outbound import Address, Outbound
from service.common.paging import Page

_MOST, _MOST_OLD_SECRETS = 10, 10
_OLD_SECRET_SIGNS_FOR = timedelta(hours=24)


class NewWebhook(Document):
    url: Address


class Webhook(Result):
    id: str
    url: str
    created_at: datetime
    deliveries: dict[str, int]
    """How many are pending, delivered and failed."""
    last_error: str | None
    secret: str | None = None
    """For checking signatures. Shown only when the webhook is added, or its secret is rotated."""
    disabled_at: datetime | None = None
    """When the receiver answered 410 Gone. Nothing more is sent to it."""
    paused_until: datetime | None = None
    """The receiver has asked for a rest, so messages wait until then."""
    old_secret_until: datetime | None = None
    """After a rotation, messages are signed with the secret that it replaced too, until then."""


def add(database: Database, outbound: Outbound, actor: Actor, trial_id: str, request: NewWebhook) -> Webhook:
    secret = _new_secret()
    with _changing(database, actor, trial_id) as (session, chain):
        outbound.check(request.url)
        if len(active(session, trial_id)) >= _MOST:
            raise InvalidInputError("url", f"a trial has at most {_MOST} webhooks; remove one.", "limit_exceeded")
        row = WebhookRow(
            id=secrets.token_hex(8),
            trial_id=trial_id,
            url=request.url,
            sealed_secret=outbound.sealer.seal(secret),
            created_at=audit.now(),
        )
        session.add(row)
        audit.append(session, chain, actor, [Record("webhook_added", row.id, new=record(row))], row.created_at)
        return _view(session, row).model_copy(update={"secret": secret})


def rotate_secret(database: Database, outbound: Outbound, actor: Actor, trial_id: str, webhook_id: str) -> Webhook:
    """Each old secret signs for its own day, so a second rotation does not cut off a receiver that has the first."""
    secret = _new_secret()
    with _changing(database, actor, trial_id) as (session, chain):
        row, now = _find(session, trial_id, webhook_id), audit.now()
        old = old_secrets(row)
        if len(old) >= _MOST_OLD_SECRETS:
            problem = f"a secret can be rotated {_MOST_OLD_SECRETS} times a day; remove the webhook and add it again."
            raise InvalidInputError("id", problem, "limit_exceeded")
        row.old_secrets = [{"sealed": row.sealed_secret, "until": (now + _OLD_SECRET_SIGNS_FOR).timestamp()}, *old]
        row.sealed_secret = outbound.sealer.seal(secret)
        audit.append(session, chain, actor, [Record("webhook_secret_rotated", row.id)], now)
        return _view(session, row).model_copy(update={"secret": secret})


def old_secrets(row: WebhookRow) -> list[dict[str, Any]]:
    """Those that still sign, the newest first."""
    return [each for each in row.old_secrets or () if each["until"] > audit.now().timestamp()]


def _new_secret() -> str:
    return "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()


def record(row: WebhookRow) -> dict[str, str | None]:
    """A webhook as the trail holds it. All but the host of its address may be a secret."""
    return {"host": urlsplit(row.url).hostname}


def list_webhooks(database: Database, actor: Actor, trial_id: str) -> Page[Webhook]:
    actor.require(Right.DIRECT, trial_id)
    with database.read() as session:
        if session.get(TrialRow, trial_id) is None:
            raise no_such_trial(trial_id)
        webhooks = [_view(session, row) for row in active(session, trial_id)]
    if actor.sites is not None:  # the rest of an address may open every site's messages
        webhooks = [each.model_copy(update={"url": _origin(each.url)}) for each in webhooks]
    return Page(items=webhooks, next=None)


def _origin(url: str) -> str:
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}/"


def remove(database: Database, actor: Actor, trial_id: str, webhook_id: str) -> None:
    with _changing(database, actor, trial_id) as (session, chain):
        row = _find(session, trial_id, webhook_id)
        row.removed_at = audit.now()
        drop_pending(session, row)
        audit.append(session, chain, actor, [Record("webhook_removed", row.id)], row.removed_at)


def drop_pending(session: Session, row: WebhookRow) -> None:
    session.execute(update(DeliveryRow).where(is_waiting_for(row)).values(status="failed"))


def is_waiting_for(row: WebhookRow) -> ColumnElement[bool]:
    """A message is `passed_over` only while the ones behind it are being tried."""
    return (DeliveryRow.webhook_id == row.id) & DeliveryRow.status.in_(("pending", "passed_over"))


def active(session: Session, trial_id: str) -> Sequence[WebhookRow]:
    query = select(WebhookRow).filter_by(trial_id=trial_id, removed_at=None).order_by(WebhookRow.created_at)
    return session.scalars(query).all()


def _find(session: Session, trial_id: str, webhook_id: str) -> WebhookRow:
    row = next((row for row in active(session, trial_id) if row.id == webhook_id), None)
    if row is None:
        raise NotFoundError("webhook_not_found", f"This trial has no webhook {show(webhook_id)}.")
    return row


@contextmanager
def _changing(database: Database, actor: Actor, trial_id: str) -> Iterator[tuple[Session, ChainRow]]:
    actor.require(Right.DIRECT, trial_id)
    actor.require_every_site("change webhooks, which name every site's patients")
    with database.write() as session:
        chain = lock(session, audit.chain_of(trial_id))
        if chain is None:
            raise no_such_trial(trial_id)
        yield session, chain


def _view(session: Session, row: WebhookRow) -> Webhook:
    counts = select(DeliveryRow.status, func.count()).filter_by(webhook_id=row.id).group_by(DeliveryRow.status)
    deliveries = dict.fromkeys(("pending", "delivered", "failed"), 0) | dict(session.execute(counts).all())
    deliveries["pending"] += deliveries.pop("passed_over", 0)
    is_paused = row.paused_until > database_time(session)
    return Webhook(
        id=row.id,
        url=row.url,
        created_at=row.created_at,
        deliveries=deliveries,
        last_error=row.error,
        disabled_at=row.disabled_at,
        paused_until=datetime.fromtimestamp(row.paused_until, UTC) if is_paused else None,
        old_secret_until=next((datetime.fromtimestamp(each["until"], UTC) for each in old_secrets(row)), None),
    )
