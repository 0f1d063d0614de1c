"""A trial's webhooks: adding, listing and removing them."""

import base64
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from urllib.parse import urlsplit

from sqlalchemy import func, select, update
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

_MOST = 10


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
    """For checking signatures. Shown only when the webhook is added."""
    disabled_at: datetime | None = None
    """When the receiver answered 410 Gone. Nothing more is sent to it."""
    paused_until: datetime | None = None
    """The receiver has asked for a rest, so messages wait until then."""


def add(database: Database, outbound: Outbound, actor: Actor, trial_id: str, request: NewWebhook) -> Webhook:
    secret = "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()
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
        row = next((row for row in active(session, trial_id) if row.id == webhook_id), None)
        if row is None:
            raise NotFoundError("webhook_not_found", f"This trial has no webhook {show(webhook_id)}.")
        row.removed_at = audit.now()
        drop_pending(session, row)
        audit.append(session, chain, actor, [Record("webhook_removed", row.id)], row.removed_at)


def drop_pending(session: Session, row: WebhookRow) -> None:
    session.execute(update(DeliveryRow).filter_by(webhook_id=row.id, status="pending").values(status="failed"))


def active(session: Session, trial_id: str) -> Sequence[WebhookRow]:
    query = select(WebhookRow).filter_by(trial_id=trial_id, removed_at=None).order_by(WebhookRow.created_at)
    return session.scalars(query).all()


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
    is_paused = row.paused_until > database_time(session)
    return Webhook(
        id=row.id,
        url=row.url,
        created_at=row.created_at,
        deliveries=deliveries,
        last_error=row.error,
        disabled_at=row.disabled_at,
        paused_until=datetime.fromtimestamp(row.paused_until, UTC) if is_paused else None,
    )
