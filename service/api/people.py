"""People who sign on to the console, for admins."""

from typing import Annotated

from decision_engines.trial.fields import Name
from service.access import people
from service.access.roles import Right
from service.api.dependencies import EXAMPLE_TRIAL, Caller, Db, Paging, body, needs
from service.api.routing import guarded_router
from service.common.paging import Page

router = guarded_router("People", dependencies=needs(Right.MANAGE_TOKENS))

_EXAMPLE = {"email": "coordinator@example.org", "role": "coordinator", "trials": [EXAMPLE_TRIAL]}


@router.post("/v1/people", status_code=201, summary="Grant a role to an email")
def grant_person(
    database: Db, actor: Caller, request: Annotated[people.NewPerson, body(example=_EXAMPLE)]
) -> people.Person:
    return people.grant(database, actor, request)


@router.get("/v1/people", summary="List the people, revoked ones included")
def list_people(database: Db, actor: Caller, window: Paging) -> Page[people.Person]:
    return people.list_people(database, actor, window)


@router.delete("/v1/people/{id}", status_code=204, summary="Revoke a person's access, and end their sessions")
def revoke_person(database: Db, actor: Caller, id: Name) -> None:
    people.revoke(database, actor, id)
