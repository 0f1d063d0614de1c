"""Signing in through the identity provider."""

import re
from typing import TYPE_CHECKING

from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool

from decision_engines import RefusedError
from service.access import sessions
from service.access.sign_on import attempts
from service.common.errors import ForbiddenError, NotFoundError
from service.common.logs import log
from service.console.signing_in import SIGN_ON_PATH, SIGNED_OUT_COOKIE, end_old_session, sign_in_form, with_session
from service.console.visit import COOKIE, page, page_router, redirect

if TYPE_CHECKING:
    from service.access.sign_on.provider import Provider

router = page_router()

_COOKIE = "trialhelm_sign_on"


def _provider(request: Request) -> "Provider":
    """Made on first use, in a thread, so that loading Authlib delays neither the start nor other requests."""
    state, settings = request.app.state, request.app.state.settings
    if settings.oidc_issuer is None:
        raise NotFoundError("no_sign_on", "Sign-on is not set up here. Sign in with a token.")
    if not hasattr(state, "provider"):
        from service.access.sign_on.provider import Provider

        state.provider = Provider(settings.oidc_issuer, settings.oidc_client_id, settings.oidc_client_secret)
    provider: Provider = state.provider
    return provider


# A link leads here, and not a form: the policy's `form-action` would stop a form's redirect to another site.
@router.get("/sign-on")
async def leave_for_provider(request: Request, fresh: bool = False) -> Response:
    provider, attempt = await run_in_threadpool(_provider, request), attempts.begin()
    await end_old_session(request)
    # The provider may still have the last person signed in, and would let the next one in under their name.
    prompt = "login" if fresh or {COOKIE, SIGNED_OUT_COOKIE} & request.cookies.keys() else None
    try:
        response = redirect(await provider.address_for(attempt, _callback(request), prompt))
    except RefusedError as error:
        return _refused(request, error)
    # Lax, since it must come back with a visit that the provider's site starts.
    response.set_cookie(
        _COOKIE, attempt.secret, path=SIGN_ON_PATH, httponly=True, samesite="lax", secure=request.url.scheme == "https"
    )
    return response


@router.get("/sign-on/callback")
async def return_from_provider(request: Request, state: str = "", code: str = "", error: str = "") -> Response:
    provider, database = await run_in_threadpool(_provider, request), request.app.state.database
    try:
        if error or not code:
            raise _turned_away(error)
        attempt = await run_in_threadpool(attempts.resume, database, request.cookies.get(_COOKIE, ""), state)
        identity = await provider.identify(attempt, _callback(request), code)
        actor = await run_in_threadpool(attempts.finish, database, attempt, identity)
    except RefusedError as refusal:
        return _refused(request, refusal)
    secret = await run_in_threadpool(sessions.begin, database, actor, is_person=True)
    # A redirect would still count as the provider's, so the browser would withhold the Strict cookie. A page is ours.
    response = with_session(request, page("signed_on.html", name=actor.name), secret)
    for name in (_COOKIE, SIGNED_OUT_COOKIE):
        response.delete_cookie(name, SIGN_ON_PATH)
    return response


def _callback(request: Request) -> str:
    return str(request.url_for(return_from_provider.__name__))


def _turned_away(error: str) -> ForbiddenError:
    # Anyone can write this address, so no more of it is shown than a code.
    cause = f" ({error})" if re.fullmatch(r"[a-z_]{1,40}", error) else ""
    return ForbiddenError("turned_away", f"The identity provider did not sign you in{cause}. Try again.")


def _refused(request: Request, error: RefusedError) -> Response:
    # The other messages may hold an email.
    cause = {"cause": str(error)} if error.code in ("provider_failed", "invalid_id_token") else {}
    log.warning("a sign-on was refused", extra={"fields": {"code": error.code, **cause}})
    return sign_in_form(request, error)
