"""Signing in with a token, and out again."""

from functools import partial
from typing import Annotated

from fastapi import Depends, Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData

from service.access import sessions, tokens
from service.access.throttle import Throttle
from service.common.errors import BusyError, UnauthenticatedError, http_status
from service.console.visit import COOKIE, Visitor, page, page_router, posted, redirect

router = page_router()


@router.get("/sign-in")
def sign_in_page() -> Response:
    return page("sign_in.html")


@router.post("/sign-in")
async def sign_in(request: Request, form: Annotated[FormData, Depends(posted)]) -> Response:
    database, token = request.app.state.database, str(form.get("token", "")).strip()
    throttle: Throttle = request.app.state.throttle
    check = partial(run_in_threadpool, tokens.authenticate, database, token)
    try:
        actor = await throttle.attempt(request.client.host if request.client else None, token, check)
    except (UnauthenticatedError, BusyError) as error:
        return page("sign_in.html", http_status(error), error=error)
    secret = await run_in_threadpool(sessions.begin, database, actor)
    response = redirect("/")
    response.set_cookie(COOKIE, secret, httponly=True, samesite="strict", secure=request.url.scheme == "https")
    return response


@router.post("/sign-out")
def sign_out(visit: Visitor) -> Response:
    sessions.sign_out(visit.database, visit.secret)
    response = redirect("/sign-in")
    response.delete_cookie(COOKIE)
    return response
