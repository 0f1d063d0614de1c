"""Jobs and drafts belong to no trial, but may hold any trial's design."""

from typing import TypeVar

from sqlalchemy import Select, select

from service.access.roles import Actor

RowT = TypeVar("RowT")


def visible(actor: Actor, table: type[RowT]) -> Select[RowT]:
    """A token that is limited to some trials sees only its own."""
    query = select(table)
    return query if actor.trials is None else query.filter_by(token_id=actor.token_id)
