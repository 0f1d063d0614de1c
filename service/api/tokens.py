"""Tokens, for admins."""

from typing import Annotated

from decision_engines.trial.fields import Name
from service.access import tokens
from service.access.roles import Right
from service.api.dependencies import EXAMPLE_TRIAL, Caller, Db, Paging, body, needs
from service.api.routing import guarded_router
from service.audit import AuditEntry
from service.common.paging import Page

router = guarded_router("Tokens", dependencies=needs(Right.MANAGE_TOKENS))

_EXAMPLE = {"name": "Site 1 EDC", "role": "coordinator", "trials": [EXAMPLE_TRIAL]}


@router.post("/v1/tokens", status_code=201, summary="Issue a token")
def create_token(
    database: Db, actor: Caller, request: Annotated[tokens.NewToken, body(example=_EXAMPLE)]
) -> tokens.IssuedToken:
    return tokens.issue(database, actor, request)


@router.get("/v1/tokens", summary="List the tokens, revoked ones included")
def list_tokens(database: Db, actor: Caller, window: Paging) -> Page[tokens.Token]:
    return tokens.list_tokens(database, actor, window)


@router.get("/v1/tokens/audit", summary="The audit trail of tokens and people")
def get_token_trail(database: Db, actor: Caller, window: Paging) -> Page[AuditEntry]:
    return tokens.list_audit_entries(database, actor, window)


@router.delete("/v1/tokens/{id}", status_code=204, summary="Revoke a token")
def revoke_token(database: Db, actor: Caller, id: Name) -> None:
    tokens.revoke(database, actor, id)
