"""The admin's page of people and tokens."""

from collections.abc import Callable
from typing import Any, get_args

from fastapi import Request, Response

from decision_engines import InvalidInputError, RefusedError
from decision_engines.trial.fields import Document, Name, validated
from models.database import Database
from service.access import grants, people, tokens
from service.access.roles import Actor, Right, Role
from service.common.paging import EVERYTHING
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect

router = page_router()


class _Chosen(Document):
    id: Name


@router.get("/access")
def access_page(request: Request, visit: Visitor) -> Response:
    return _page(request, visit)


@router.post("/access/people")
def grant_person(request: Request, visit: Visitor) -> Response:
    visit.actor.require(Right.MANAGE_TOKENS)
    try:
        people.grant(visit.database, visit.actor, validated(people.NewPerson, _grant(visit, "email")))
    except (InvalidInputError, RefusedError) as error:
        return _page(request, visit, error, failed="person")
    return redirect("/access")


@router.post("/access/tokens")
def issue_token(request: Request, visit: Visitor) -> Response:
    visit.actor.require(Right.MANAGE_TOKENS)
    try:
        issued = tokens.issue(visit.database, visit.actor, validated(tokens.NewToken, _grant(visit, "name")))
    except (InvalidInputError, RefusedError) as error:
        return _page(request, visit, error, failed="token")
    return visit.page("issued.html", issued=issued)  # no redirect, since the secret is kept nowhere


@router.post("/access/people/revoke")
def revoke_person(visit: Visitor) -> Response:
    return _revoke(visit, people.revoke)


@router.post("/access/tokens/revoke")
def revoke_token(visit: Visitor) -> Response:
    return _revoke(visit, tokens.revoke)


def _revoke(visit: Visit, revoke: Callable[[Database, Actor, str], None]) -> Response:
    visit.actor.require(Right.MANAGE_TOKENS)
    revoke(visit.database, visit.actor, validated(_Chosen, visit.filled("id")).id)
    return redirect("/access")


def _grant(visit: Visit, holder: str) -> dict[str, Any]:
    blinded = {"yes": True, "no": False}.get(visit.text("blinded"))
    fields = visit.filled(holder, "role", "expires_at") | {"blinded": blinded}
    for name, text in visit.filled("trials", "sites").items():  # one a line, since a name may hold a comma
        fields[name] = [line.strip() for line in text.splitlines() if line.strip()]
    return fields


def _page(request: Request, visit: Visit, error: Refusal | None = None, failed: str = "") -> Response:
    return visit.page(
        "access.html",
        error,
        failed=failed,
        people=people.list_people(visit.database, visit.actor, EVERYTHING).items,
        tokens=tokens.list_tokens(visit.database, visit.actor, EVERYTHING).items,
        roles=sorted(get_args(Role)),
        is_in_force=grants.is_in_force,
        has_sign_on=request.app.state.settings.oidc_issuer is not None,
    )
