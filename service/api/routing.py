"""Routes that ignore nothing: not a repeated JSON field, nor a misspelt query parameter."""

from collections.abc import Callable, Coroutine, Iterator, Sequence
from typing import Any, get_args, get_origin

from fastapi import APIRouter, Depends, Request, Response
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException

from decision_engines import InvalidInputError
from service.api.dependencies import authenticated
from service.api.guard import identify
from service.common import json_input


class _StrictRequest(Request):
    async def json(self) -> Any:
        return json_input.loads(await self.body(), "body")


class _StrictRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        takes_several = dict(_find_query_parameters(self.dependant))
        known = sorted(takes_several)

        async def strictly(request: Request) -> Response:
            for name in request.query_params:
                if name not in known:
                    fix = f"use {' or '.join(known)}" if known else "this route takes none"
                    raise InvalidInputError(name[:60], f"no such query parameter; {fix}.")
                if len(set(request.query_params.getlist(name))) > 1 and not takes_several[name]:
                    raise InvalidInputError(name, "it is given twice, with different values; keep one.")
            try:
                return await handle(_StrictRequest(request.scope, request.receive))
            except HTTPException as error:
                # FastAPI turns whatever the body's parser raises into a bare 400.
                raise error.__cause__ if isinstance(error.__cause__, InvalidInputError) else error from None

        return strictly


class _GuardedRoute(_StrictRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            request.state.actor = await identify(request)
            return await handle(request)

        return guarded


def _find_query_parameters(dependant: Dependant) -> Iterator[tuple[str, bool]]:
    """Give each one's name, and whether it is a list."""
    for parameter in dependant.query_params:
        kind = parameter.field_info.annotation
        yield parameter.alias, list in map(get_origin, (kind, *get_args(kind)))
    for dependency in dependant.dependencies:
        yield from _find_query_parameters(dependency)


def guarded_router(tag: str, dependencies: Sequence[Any] = ()) -> APIRouter:
    """Its routes need a token."""
    return APIRouter(tags=[tag], route_class=_GuardedRoute, dependencies=[Depends(authenticated), *dependencies])


def open_router(tag: str) -> APIRouter:
    """Its routes must check a secret of their own."""
    return APIRouter(tags=[tag], route_class=_StrictRoute)
