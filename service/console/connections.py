"""A trial's REDCap link and webhooks. A secret is shown on the page that follows its making, and on no later one."""

from collections.abc import Callable
from typing import Any

from fastapi import Request, Response

from decision_engines import InvalidInputError, RefusedError
from decision_engines.trial.fields import Name, validated
from service.access.roles import Right
from service.common.errors import NotFoundError
from service.conduct import trials
from service.console import form_faults, once
from service.console.rendering import trial_url
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect
from service.intake import stored_mapping
from service.intake.redcap import link, sync
from service.webhooks import registration

router = page_router()

_PATH = "/trials/{trial}/connections"
_LINK_FIELDS = ["url", "project_id", "token", "sync_every_minutes", "write_back.field", "write_back.event"]

_Step = Callable[[Visit, Request, str], dict[str, Any] | None]
"""It may give what the page is to show this once, such as a secret."""


@router.get(_PATH)
def connections_page(request: Request, visit: Visitor, trial: Name) -> Response:
    return once.show(request, visit, _address(trial), lambda shown: _page(visit, trial, **shown))


def _address(trial: str) -> str:
    return f"{trial_url(trial)}/connections"


def _page(visit: Visit, trial: str, error: Refusal | None = None, failed: str = "", **shown: Any) -> Response:
    webhooks = registration.list_webhooks(visit.database, visit.actor, trial).items
    try:
        linked = link.get_link(visit.database, visit.actor, trial)
    except NotFoundError:
        linked = None
    faults = [error] if failed == "link" and isinstance(error, InvalidInputError) else []
    return visit.page(
        "connections.html",
        error,
        trial=trials.get(visit.database, visit.actor, trial),
        link=linked,
        mapping=stored_mapping.get_mapping(visit.database, visit.actor, trial),
        webhooks=webhooks,
        failed=failed,
        faults=form_faults.by_field(faults, _LINK_FIELDS),
        **{"trigger": None, "synced": None, "webhook_secret": None} | shown,
    )


def _step(name: str) -> Callable[[_Step], None]:
    def add(step: _Step) -> None:
        @router.post(f"{_PATH}/{name}", name=step.__name__)
        def route(visit: Visitor, request: Request, trial: Name) -> Response:
            visit.actor.require(Right.DIRECT, trial)
            try:
                shown = step(visit, request, trial)
            except (InvalidInputError, RefusedError) as error:
                return _page(visit, trial, error, failed=name)
            if shown and "synced" in shown:  # too long for a cookie, and harmless to ask for again
                return _page(visit, trial, **shown)
            return once.send(request, visit, _address(trial), shown) if shown else redirect(_address(trial))

    return add


@_step("link")
def link_redcap(visit: Visit, request: Request, trial: str) -> dict[str, Any]:
    fields = visit.filled("url", "token")
    fields |= {name: visit.figure(name) for name in visit.filled("project_id", "sync_every_minutes")}
    fields["write_back"] = None
    if write_back := visit.filled("write_back.field", "write_back.value", "write_back.event"):
        if "write_back.value" not in write_back:
            raise InvalidInputError("write_back.field", "choose what to write back, or clear the field and the event.")
        fields["write_back"] = {name.partition(".")[2]: text for name, text in write_back.items()}
    made = link.link(visit.database, request.app.state.outbound, visit.actor, trial, validated(link.NewLink, fields))
    return {"trigger": f"{str(request.base_url).rstrip('/')}{made.trigger_path}"}


@_step("sync")
def sync_redcap(visit: Visit, request: Request, trial: str) -> dict[str, Any]:
    return {"synced": sync.sync_now(visit.database, request.app.state.outbound, visit.actor, trial)}


@_step("unlink")
def unlink_redcap(visit: Visit, request: Request, trial: str) -> None:
    link.unlink(visit.database, visit.actor, trial)


@_step("add-webhook")
def add_webhook(visit: Visit, request: Request, trial: str) -> dict[str, Any]:
    new = validated(registration.NewWebhook, {"url": visit.text("webhook_url")})
    if any(each.url == new.url for each in registration.list_webhooks(visit.database, visit.actor, trial).items):
        raise InvalidInputError("url", "that webhook is here already. For a new secret, remove it and add it again.")
    added = registration.add(visit.database, request.app.state.outbound, visit.actor, trial, new)
    return {"headline": "The webhook is added.", "webhook_secret": added.secret}


@_step("rotate-secret")
def rotate_secret(visit: Visit, request: Request, trial: str) -> dict[str, Any]:
    outbound, webhook_id = request.app.state.outbound, visit.text("webhook_id")
    rotated = registration.rotate_secret(visit.database, outbound, visit.actor, trial, webhook_id)
    return {"headline": "The webhook has a new secret.", "webhook_secret": rotated.secret}


@_step("remove-webhook")
def remove_webhook(visit: Visit, request: Request, trial: str) -> None:
    registration.remove(visit.database, visit.actor, trial, visit.text("webhook_id"))
