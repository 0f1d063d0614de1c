"""Sending the outbox, signed as the Standard Webhooks specification says."""

import base64
import hmac
import time

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from models.database import Database, database_time
from models.tables import DeliveryRow, WebhookRow
from service.common.outbound import Outbound, OutboundError

RETRY_DELAYS_S = (5, 60, 300, 1800, 7200, 18_000, 36_000, 86_400)
_LEASE_S = 60


def deliver_next(database: Database, outbound: Outbound) -> bool:
    """Send the oldest message that is due. False if none is. A crash may send one twice, under the same id."""
    with database.read() as session:
        if session.scalar(_due(session)) is None:
            return False
    with database.write() as session:
        message = session.scalar(_due(session).with_for_update(skip_locked=True))
        if message is None:
            return False
        message.attempts, message.due = message.attempts + 1, database_time(session) + _LEASE_S
        hook = session.get_one(WebhookRow, message.webhook_id)
    error = _send(outbound, hook, message)
    with database.write() as session:
        session.get_one(WebhookRow, hook.id).error = error
        row = session.get_one(DeliveryRow, message.number)
        if error is None or row.attempts > len(RETRY_DELAYS_S):
            row.status = "failed" if error else "delivered"
        else:
            row.due = database_time(session) + RETRY_DELAYS_S[row.attempts - 1]
    return True


def _due(session: Session) -> Select[DeliveryRow]:
    waiting = select(DeliveryRow).filter_by(status="pending").where(DeliveryRow.due <= database_time(session))
    return waiting.order_by(DeliveryRow.due, DeliveryRow.number).limit(1)


def _send(outbound: Outbound, hook: WebhookRow, message: DeliveryRow) -> str | None:
    """What went wrong, if anything."""
    try:
        key, sent_at = (
            base64.b64decode(outbound.unseal(hook.sealed_secret).removeprefix("whsec_")),
            str(int(time.time())),
        )
        signature = hmac.digest(key, f"{message.id}.{sent_at}.{message.payload}".encode(), "sha256")
        headers = {
            "Content-Type": "application/json",
            "webhook-id": message.id,
            "webhook-timestamp": sent_at,
            "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
        }
        status = outbound.post(hook.url, content=message.payload, headers=headers).status
    except OutboundError as error:
        return str(error)
    return None if 200 <= status < 300 else f"The receiver answered {status}."
