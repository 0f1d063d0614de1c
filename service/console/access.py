"""The admin's page of people and tokens."""

from collections.abc import Callable
from typing import Any, get_args

from fastapi import Request, Response

from decision_engines import InvalidInputError, RefusedError
from decision_engines.trial.fields import Document, Name, validated
from models.database import Database
from service.access import grants, limits, people, tokens
from service.access.roles import Actor, Right, Role
from service.common.paging import EVERYTHING
from service.console import once
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect

router = page_router()

_PATH = "/access"
_LIMITS = ("trials", "sites")


class _Chosen(Document):
    id: Name


@router.get(_PATH)
def access_page(request: Request, visit: Visitor) -> Response:
    return once.show(request, visit, _PATH, lambda made: _page(request, visit, made=made))


@router.post("/access/people")
def grant_person(request: Request, visit: Visitor) -> Response:
    visit.actor.require(Right.MANAGE_TOKENS)
    try:
        person = people.grant(visit.database, visit.actor, validated(people.NewPerson, _grant(visit, "email")))
    except (InvalidInputError, RefusedError) as error:
        return _page(request, visit, error)
    return once.send(request, visit, _PATH, person.model_dump(include={"email", "role", "blinded", "warnings"}))


@router.post("/access/tokens")
def issue_token(request: Request, visit: Visitor) -> Response:
    visit.actor.require(Right.MANAGE_TOKENS)
    try:
        issued = tokens.issue(visit.database, visit.actor, validated(tokens.NewToken, _grant(visit, "name")))
    except (InvalidInputError, RefusedError) as error:
        return _page(request, visit, error)
    return once.send(request, visit, _PATH, issued.model_dump(include={"name", "role", "blinded", "warnings", "token"}))


@router.post("/access/people/revoke")
def revoke_person(request: Request, visit: Visitor) -> Response:
    return _revoke(request, visit, people.revoke)


@router.post("/access/tokens/revoke")
def revoke_token(request: Request, visit: Visitor) -> Response:
    return _revoke(request, visit, tokens.revoke)


def _revoke(request: Request, visit: Visit, revoke: Callable[[Database, Actor, str], None]) -> Response:
    visit.actor.require(Right.MANAGE_TOKENS)
    chosen = validated(_Chosen, visit.filled("id")).id
    if chosen == visit.actor.token_id and not visit.text("leave_no_admin") and _is_last_admin(request, visit):
        warning = "You are the last admin. Give someone else that role first, or tick the box beside Revoke."
        return _page(request, visit, RefusedError("last_admin", warning))
    revoke(visit.database, visit.actor, chosen)
    return redirect(_PATH)


def _is_last_admin(request: Request, visit: Visit) -> bool:
    """Say whether nobody else could open this page."""
    holders: list[tokens.Token | people.Person] = [*tokens.list_tokens(visit.database, visit.actor, EVERYTHING).items]
    if _has_sign_on(request):
        holders += people.list_people(visit.database, visit.actor, EVERYTHING).items
    others = [each for each in holders if each.id != visit.actor.token_id and grants.is_in_force(each)]
    return not any(each.role == "admin" and not (each.trials or each.sites) for each in others)


def _has_sign_on(request: Request) -> bool:
    return request.app.state.settings.oidc_issuer is not None


def _grant(visit: Visit, holder: str) -> dict[str, Any]:
    blinded = {"yes": True, "no": False}.get(visit.text("blinded"))
    fields = visit.filled(holder, "role", "expires_at") | {"blinded": blinded}
    for name in _LIMITS:
        new = [line.strip() for line in visit.text(f"new_{name}").splitlines()]  # a name may hold a comma
        fields[name] = [each for each in [*visit.form.getlist(name), *new] if each] or None
    return fields


def _page(request: Request, visit: Visit, error: Refusal | None = None, made: dict[str, Any] | None = None) -> Response:
    return visit.page(
        "access.html",
        error,
        made=made,
        people=people.list_people(visit.database, visit.actor, EVERYTHING).items,
        tokens=tokens.list_tokens(visit.database, visit.actor, EVERYTHING).items,
        roles=sorted(get_args(Role)),
        known=dict(zip(_LIMITS, limits.list_known(visit.database, visit.actor), strict=True)),
        is_in_force=grants.is_in_force,
        is_last_admin=_is_last_admin(request, visit),
        has_sign_on=_has_sign_on(request),
    )
