"""Routes that ignore nothing: not a repeated JSON field, a misspelt query parameter, nor a guard on a write."""

from collections.abc import Callable, Coroutine, Iterator, Sequence
from typing import Any, get_args, get_origin

from fastapi import APIRouter, Depends, Request, Response
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException

from decision_engines import InvalidInputError
from service.api.dependencies import authenticated
from service.api.guard import identify
from service.api.idempotency import at_most_once
from service.common import json_input

_Handler = Callable[[Request], Coroutine[Any, Any, Response]]


class _StrictRequest(Request):
    async def json(self) -> Any:
        return json_input.loads(await self.body(), "body")


class _StrictRoute(APIRoute):
    def get_route_handler(self) -> _Handler:
        handle = super().get_route_handler()
        takes_several = dict(_find_query_parameters(self.dependant))
        known = sorted(takes_several)
        heeded = {each.alias for each in self.dependant.header_params}

        async def strictly(request: Request) -> Response:
            for name in request.query_params:
                if name not in known:
                    fix = f"use {' or '.join(known)}" if known else "this route takes none"
                    raise InvalidInputError(name[:60], f"no such query parameter; {fix}.")
                if len(set(request.query_params.getlist(name))) > 1 and not takes_several[name]:
                    raise InvalidInputError(name, "it is given twice, with different values; keep one.")
            if request.method in ("PUT", "PATCH") and "if-none-match" in set(request.headers) - heeded:
                raise InvalidInputError("If-None-Match", "this route does not take it; remove it.")
            try:
                return await self.answer(_StrictRequest(request.scope, request.receive), handle)
            except HTTPException as error:
                # FastAPI turns whatever the body's parser raises into a bare 400.
                raise error.__cause__ if isinstance(error.__cause__, InvalidInputError) else error from None

        return strictly

    async def answer(self, request: Request, handle: _Handler) -> Response:
        return await handle(request)


class _GuardedRoute(_StrictRoute):
    def get_route_handler(self) -> _Handler:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            request.state.actor = await identify(request)
            return await handle(request)

        return guarded

    async def answer(self, request: Request, handle: _Handler) -> Response:
        return await at_most_once(request, handle)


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
