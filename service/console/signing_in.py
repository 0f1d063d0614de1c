"""Signing in with a token, and out again."""

from typing import Annotated

from fastapi import Depends, Request, Response
from starlette.datastructures import FormData

from service.conduct import sessions
from service.conduct.errors import UnauthenticatedError
from service.console.visit import COOKIE, Visitor, page, page_router, posted, redirect

router = page_router()


@router.get("/sign-in")
def sign_in_page() -> Response:
    return page("sign_in.html")


@router.post("/sign-in")
def sign_in(request: Request, form: Annotated[FormData, Depends(posted)]) -> Response:
    try:
        secret = sessions.sign_in(request.app.state.database, str(form.get("token", "")))
    except UnauthenticatedError as error:
        return page("sign_in.html", 401, error=error)
    response = redirect("/")
    response.set_cookie(COOKIE, secret, httponly=True, samesite="strict", secure=request.url.scheme == "https")
    return response


@router.post("/sign-out")
def sign_out(visit: Visitor) -> Response:
    sessions.sign_out(visit.database, visit.secret)
    response = redirect("/sign-in")
    response.delete_cookie(COOKIE)
    return response
