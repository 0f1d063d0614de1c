"""One attempt at a message, signed as the Standard Webhooks specification says."""

import base64
import hmac
import time
from dataclasses import dataclass, replace

from models.tables import DeliveryRow, WebhookRow
from service.common.logs import log
from service.common.outbound import Outbound, OutboundError
from service.webhooks.registration import old_secrets

_OVERLOADED = (429, 502, 504)  # the specification asks a sender to slow down for these
_ABOUT_THE_MESSAGE = (400, 409, 413, 422)
_LONGEST_WAIT_S = 86_400


@dataclass(frozen=True)
class Outcome:
    error: str | None = None
    is_gone: bool = False
    is_refusal: bool = False
    """The receiver is up, and objects to this message. So it might take another."""
    is_unclear: bool = False
    """The answer, such as 404 or 500, may be about this message or may mean that the receiver is down."""
    wait_s: int | None = None
    """Where the receiver wants a rest: the seconds that it asked for, or 0 if it named none."""


def send(outbound: Outbound, hook: WebhookRow, message: DeliveryRow, last_taken: DeliveryRow | None = None) -> Outcome:
    """A repeat of `last_taken` shows whether the receiver is up, and tells it nothing out of order."""
    outcome = _call(outbound, hook, message)
    if not (outcome.is_unclear and last_taken) or _call(outbound, hook, last_taken).error:
        return outcome
    outcome = _call(outbound, hook, message)  # it may have only just come back
    return replace(outcome, is_refusal=True) if outcome.is_unclear else outcome


def _call(outbound: Outbound, hook: WebhookRow, message: DeliveryRow) -> Outcome:
    try:
        reply = outbound.post(hook.url, content=message.payload, headers=_headers(outbound, hook, message))
    except OutboundError as error:
        return Outcome(str(error))
    except Exception as error:  # or the message would stay pending for ever, with nothing to show why
        log.exception("a webhook's message could not be sent")
        return Outcome(f"The call failed unexpectedly ({type(error).__name__}); see the service's log.")
    if 200 <= reply.status < 300:
        return Outcome()
    answered = f"The receiver answered {reply.status}"
    if reply.status == 410:
        return Outcome(f"{answered}, so this webhook is disabled. To resume, remove it and add it again.", is_gone=True)
    if reply.retry_after_s:
        wait_s = min(reply.retry_after_s, _LONGEST_WAIT_S)
        return Outcome(f"{answered} with Retry-After, so deliveries pause for {wait_s:,} s.", wait_s=wait_s)
    if reply.status in _OVERLOADED:
        return Outcome(f"{answered}.", wait_s=0)
    if reply.status in _ABOUT_THE_MESSAGE:
        return Outcome(f"{answered}.", is_refusal=True)
    return Outcome(f"{answered}.", is_unclear=reply.status != 503)


def _headers(outbound: Outbound, hook: WebhookRow, message: DeliveryRow) -> dict[str, str]:
    sent_at = str(int(time.time()))
    signed = f"{message.id}.{sent_at}.{message.payload}".encode()
    # An old secret may be under a TRIALHELM_SECRET_KEY that is lost, and rotating is how that is mended.
    old = filter(None, (outbound.sealer.unseal(each["sealed"]) for each in old_secrets(hook)))
    return {
        "Content-Type": "application/json",
        "webhook-id": message.id,
        "webhook-timestamp": sent_at,
        "webhook-signature": " ".join(_sign(signed, secret) for secret in (outbound.unseal(hook.sealed_secret), *old)),
    }


def _sign(content: bytes, secret: str) -> str:
    key = base64.b64decode(secret.removeprefix("whsec_"))
    return f"v1,{base64.b64encode(hmac.digest(key, content, 'sha256')).decode()}"
