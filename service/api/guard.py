"""The first thing done for a request: finding out who sent it, before any of its body is read."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from sqlalchemy import exc
from starlette.requests import Request

from service.access import tokens
from service.access.roles import Actor
from service.access.throttle import Throttle
from service.common.errors import UnauthenticatedError

PATIENCE_S = 10.0
Answer = TypeVar("Answer")
_threads = ThreadPoolExecutor(8, "quick-reads")  # their own, so that long computations cannot take them all


async def promptly(read: Callable[..., Answer], *arguments: Any) -> Answer:
    """A small read of the database. One that hangs counts as an outage, so the request gets no further."""
    try:
        async with asyncio.timeout(PATIENCE_S):
            return await asyncio.get_running_loop().run_in_executor(_threads, read, *arguments)
    except TimeoutError:
        raise exc.TimeoutError("the database did not answer") from None


def bearer_token(request: Request) -> str:
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not (secret := secret.strip()):
        raise UnauthenticatedError("missing_token", "Send a token in the header Authorization: Bearer TOKEN.")
    return secret


async def identify(request: Request) -> Actor:
    secret = bearer_token(request)
    throttle: Throttle = request.app.state.throttle
    check = partial(promptly, tokens.authenticate, request.app.state.database, secret)
    return await throttle.attempt(request.client.host if request.client else None, secret, check)
