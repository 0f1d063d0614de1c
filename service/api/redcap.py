"""A trial's link to REDCap."""

from typing import Annotated
from urllib.parse import parse_qs

from fastapi import Depends, Query, Request

from decision_engines.trial.decision import Result
from service.access.roles import Right
from service.api.dependencies import Caller, Calls, Db, TrialPath, body, needs
from service.api.routing import guarded_router, open_router
from service.conduct.views import ImportResult
from service.intake.redcap import link, sync
from service.intake.redcap.link import Link, NewLink

router = guarded_router("REDCap")
trigger_router = open_router("REDCap")
"""REDCap cannot send a bearer token, so this one route has a secret of its own."""

_PATH = "/v1/trials/{trial}/redcap"
_EXAMPLE = {"url": "https://redcap.example.org/api/", "project_id": 42, "token": "THE PROJECT'S API TOKEN"}
_TRIGGER_FORM = {"type": "object", "properties": {"project_id": {"type": "string"}}}
_TRIGGER = {
    "description": "The form that REDCap sends when a record is saved. Its other fields are not read.",
    "content": {"application/x-www-form-urlencoded": {"schema": _TRIGGER_FORM}},
}


class Accepted(Result):
    status: str = "accepted"


@router.put(_PATH, summary="Link the trial to a REDCap project", dependencies=needs(Right.DIRECT))
def link_redcap(
    database: Db, outbound: Calls, actor: Caller, trial: TrialPath, request: Annotated[NewLink, body(example=_EXAMPLE)]
) -> Link:
    """The operator must first allow the host, in TRIALHELM_OUTBOUND_HOSTS."""
    return link.link(database, outbound, actor, trial, request)


@router.get(_PATH, summary="The link, and how its last sync went")
def get_redcap_link(database: Db, actor: Caller, trial: TrialPath) -> Link:
    return link.get_link(database, actor, trial)


@router.post(f"{_PATH}/sync", summary="Pull the records now")
def sync_redcap(database: Db, outbound: Calls, actor: Caller, trial: TrialPath) -> ImportResult:
    return sync.sync_now(database, outbound, actor, trial)


@router.delete(_PATH, status_code=204, summary="Remove the link, and its token")
def unlink_redcap(database: Db, actor: Caller, trial: TrialPath) -> None:
    link.unlink(database, actor, trial)


async def _project_id(request: Request) -> str:
    return parse_qs((await request.body()).decode(errors="replace")).get("project_id", [""])[0]


@trigger_router.post(
    f"{_PATH}/trigger", status_code=202, summary="REDCap's Data Entry Trigger", openapi_extra={"requestBody": _TRIGGER}
)
def redcap_trigger(
    database: Db,
    trial: TrialPath,
    project_id: Annotated[str, Depends(_project_id)],
    secret: Annotated[str, Query()] = "",
) -> Accepted:
    link.trigger(database, trial, secret, project_id)
    return Accepted()
