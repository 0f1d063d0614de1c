"""A trial's webhooks: adding, listing and removing them."""

import base64
import secrets
from datetime import datetime
from urllib.parse import urlsplit

from sqlalchemy import func, select, update

from decision_engines import InvalidInputError
from decision_engines.trial.decision import Result
from decision_engines.trial.errors import show
from decision_engines.trial.fields import Document
from models.database import Database
from models.tables import DeliveryRow, WebhookRow
from service.access.roles import Actor, Right
from service.audit import Event
from service.common.errors import NotFoundError
from service.common.outbound import Address, Outbound
from service.common.paging import Page
from service.conduct.stored import StoredTrial, changing, reading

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


def add(database: Database, outbound: Outbound, actor: Actor, trial_id: str, request: NewWebhook) -> Webhook:
    secret = "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()
    with changing(database, actor, trial_id, Right.DIRECT) as trial:
        outbound.check(request.url)
        if len(_rows(trial)) >= _MOST:
            raise InvalidInputError("url", f"a trial has at most {_MOST} webhooks; remove one.", "limit_exceeded")
        row = WebhookRow(
            id=secrets.token_hex(8),
            trial_id=trial_id,
            url=request.url,
            sealed_secret=outbound.sealer.seal(secret),
            created_at=trial.now,
        )
        trial.session.add(row)
        trial.log(Event("webhook_added", row.id, new=record(row)))
        return _view(trial, row).model_copy(update={"secret": secret})


def record(row: WebhookRow) -> dict[str, str | None]:
    """A webhook as the trail holds it. All but the host of its address may be a secret."""
    return {"host": urlsplit(row.url).hostname}


def list_webhooks(database: Database, actor: Actor, trial_id: str) -> Page[Webhook]:
    with reading(database, actor, trial_id, Right.DIRECT, unblinds=None) as trial:
        return Page(items=[_view(trial, row) for row in _rows(trial)], next=None)


def remove(database: Database, actor: Actor, trial_id: str, webhook_id: str) -> None:
    with changing(database, actor, trial_id, Right.DIRECT) as trial:
        row = next((row for row in _rows(trial) if row.id == webhook_id), None)
        if row is None:
            raise NotFoundError("webhook_not_found", f"This trial has no webhook {show(webhook_id)}.")
        row.removed_at = trial.now
        trial.session.execute(
            update(DeliveryRow).filter_by(webhook_id=row.id, status="pending").values(status="failed")
        )
        trial.log(Event("webhook_removed", row.id))


def _rows(trial: StoredTrial) -> list[WebhookRow]:
    return [row for row in trial.all(WebhookRow, WebhookRow.created_at) if row.removed_at is None]


def _view(trial: StoredTrial, row: WebhookRow) -> Webhook:
    counts = select(DeliveryRow.status, func.count()).filter_by(webhook_id=row.id).group_by(DeliveryRow.status)
    deliveries = dict.fromkeys(("pending", "delivered", "failed"), 0) | dict(trial.session.execute(counts).all())
    return Webhook(id=row.id, url=row.url, created_at=row.created_at, deliveries=deliveries, last_error=row.error)
