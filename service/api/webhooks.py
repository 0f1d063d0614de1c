"""Webhooks, sent when a trial's decision changes or a patient is unblinded."""

from typing import Annotated

from decision_engines.trial.fields import Name
from service.access.roles import Right
from service.api.dependencies import Caller, Calls, Db, TrialPath, body, needs
from service.api.routing import guarded_router
from service.common.paging import Page
from service.webhooks import registration
from service.webhooks.registration import NewWebhook, Webhook

router = guarded_router("Webhooks", dependencies=needs(Right.DIRECT))

_PATH = "/v1/trials/{trial}/webhooks"
_EXAMPLE = {"url": "https://edc.example.org/hooks/trialhelm"}


@router.post(_PATH, status_code=201, summary="Add a webhook")
def add_webhook(
    database: Db,
    outbound: Calls,
    actor: Caller,
    trial: TrialPath,
    request: Annotated[NewWebhook, body(example=_EXAMPLE)],
) -> Webhook:
    """The operator must first allow the host, in TRIALHELM_OUTBOUND_HOSTS."""
    return registration.add(database, outbound, actor, trial, request)


@router.get(_PATH, summary="List the webhooks, and how their deliveries went")
def list_webhooks(database: Db, actor: Caller, trial: TrialPath) -> Page[Webhook]:
    return registration.list_webhooks(database, actor, trial)


@router.post(f"{_PATH}/{{id}}/secret", status_code=201, summary="Give a webhook a new secret")
def rotate_webhook_secret(database: Db, outbound: Calls, actor: Caller, trial: TrialPath, id: Name) -> Webhook:
    """For a day, each message is signed with the old secret too, so that the receiver misses nothing."""
    return registration.rotate_secret(database, outbound, actor, trial, id)


@router.delete(f"{_PATH}/{{id}}", status_code=204, summary="Remove a webhook")
def remove_webhook(database: Db, actor: Caller, trial: TrialPath, id: Name) -> None:
    registration.remove(database, actor, trial, id)
