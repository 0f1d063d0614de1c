"""Signing in with a token, and out again."""

from functools import partial
from typing import Annotated

from fastapi import Depends, Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData

from decision_engines import RefusedError
from service.access import sessions, tokens
from service.access.throttle import Throttle
from service.common.errors import BusyError, UnauthenticatedError, http_status
from service.console.returning import FORM_COOKIE
from service.console.visit import COOKIE, Visitor, page, page_router, posted, redirect

router = page_router()

SIGNED_OUT_COOKIE, SIGN_ON_PATH = "trialhelm_signed_out", "/sign-on"
_SIGNED_OUT_SECONDS = 365 * 86_400  # longer than the provider's own session can last


def sign_in_form(request: Request, error: RefusedError | None = None) -> Response:
    has_sign_on = request.app.state.settings.oidc_issuer is not None
    return page(
        "sign_in.html",
        http_status(error) if error else 200,
        error=error,
        has_sign_on=has_sign_on,
        has_unsent_form=FORM_COOKIE in request.cookies,
    )


def with_session(request: Request, response: Response, secret: str) -> Response:
    response.set_cookie(COOKIE, secret, httponly=True, samesite="strict", secure=request.url.scheme == "https")
    return response


async def end_old_session(request: Request) -> None:
    """Whoever begins to sign in may be another person, who must not fall back on the last one's access."""
    if COOKIE in request.cookies:
        await run_in_threadpool(sessions.sign_out, request.app.state.database, request.cookies[COOKIE])


@router.get("/sign-in")
def sign_in_page(request: Request) -> Response:
    return sign_in_form(request)


@router.post("/sign-in")
async def sign_in(request: Request, form: Annotated[FormData, Depends(posted)]) -> Response:
    database, token = request.app.state.database, str(form.get("token", "")).strip()
    await end_old_session(request)
    throttle: Throttle = request.app.state.throttle
    check = partial(run_in_threadpool, tokens.authenticate, database, token)
    try:
        actor = await throttle.attempt(request.client.host if request.client else None, token, check)
    except (UnauthenticatedError, BusyError) as error:
        return sign_in_form(request, error)
    return with_session(request, redirect("/"), await run_in_threadpool(sessions.begin, database, actor))


@router.post("/sign-out")
def sign_out(visit: Visitor, request: Request) -> Response:
    sessions.sign_out(visit.database, visit.secret)
    response = redirect("/sign-in")
    response.delete_cookie(COOKIE)
    if request.app.state.settings.oidc_issuer is not None:
        response.set_cookie(SIGNED_OUT_COOKIE, "yes", _SIGNED_OUT_SECONDS, path=SIGN_ON_PATH, httponly=True)
    return response
