"""Coming back after a sign-in: to the link that was opened, or to the form that was sent and not carried out.

Every way of signing in ends at the list of trials, which sends the browser on from there.
"""

import re
from pathlib import PurePosixPath
from urllib.parse import parse_qsl, quote, unquote, urlsplit

from fastapi import Request, Response
from starlette.datastructures import FormData

from service.access import unsent_forms
from service.access.roles import Actor
from service.access.unsent_forms import UnsentForm
from service.console.prefix import own_path

LINK_COOKIE, FORM_COOKIE = "trialhelm_link", "trialhelm_unsent_form"
NEVER_KEPT = ("file", "token")
_LINK_SECONDS = 3600
_AUTHOR_IN_CSRF = re.compile(r"[0-9a-f]{64}([0-9a-f]{1,64})")


def remember_link(request: Request, response: Response) -> None:
    if (address := _address(request)) != "/":
        _set_cookie(request, response, LINK_COOKIE, quote(address, safe=""), _LINK_SECONDS)


def keep_form(request: Request, response: Response, form: FormData) -> bool:
    """Say whether it was kept. Either way, the cookie makes the next pages say that it was not carried out."""
    author = _AUTHOR_IN_CSRF.fullmatch(str(form.get("csrf")))
    fields = [(name, "" if name in NEVER_KEPT else str(value)) for name, value in form.multi_items() if name != "csrf"]
    unsent = UnsentForm(_address(request), _find_page(request), fields)
    secret = author and unsent_forms.keep(request.app.state.database, author[1], unsent)
    _set_cookie(request, response, FORM_COOKIE, secret or "not-kept", None)
    return bool(secret)


def find_way_back(request: Request, reader: Actor) -> str | None:
    if FORM_COOKIE in request.cookies:
        form = _find_form(request, reader)
        return form.page if form else None
    link = unquote(request.cookies.get(LINK_COOKIE, ""))
    return link if re.fullmatch(r"/\w[!-~]*", link) else None


def take_form(request: Request, reader: Actor) -> UnsentForm | None:
    """Return the reader's unsent form, once, if this is its page."""
    form = _find_form(request, reader) if FORM_COOKIE in request.cookies else None
    if form is None or _parse(form.page) != _parse(_address(request)):
        return None
    unsent_forms.forget(request.app.state.database, request.cookies[FORM_COOKIE])
    return form


def _find_form(request: Request, reader: Actor) -> UnsentForm | None:
    return unsent_forms.find(request.app.state.database, request.cookies[FORM_COOKIE], reader)


def _find_page(request: Request) -> str:
    """A form is on the page at its own address, or on the one that sent it, or else on the nearest above it."""

    def is_page(path: str) -> bool:
        return any(pattern.match(path) for pattern in request.app.state.page_patterns)

    if is_page(own_path(request)):
        return _address(request)
    above = next(filter(is_page, map(str, PurePosixPath(own_path(request)).parents)))
    sender, _, query = re.sub(r"^\w+://[^/]*", "", request.headers.get("referer", "")).partition("?")
    sender = unquote(sender).removeprefix(request.app.state.settings.path_prefix)
    # The query of the page above would only repeat its last confirmation.
    return _join(sender, query) if sender != above and is_page(sender) else quote(above)


def _address(request: Request) -> str:
    return _join(own_path(request), request.scope["query_string"].decode("latin-1"))


def _join(path: str, query: str) -> str:
    return f"{quote(path)}?{query}" if query else quote(path)


def _parse(address: str) -> tuple[str, list[tuple[str, str]]]:
    parts = urlsplit(address)
    return parts.path, parse_qsl(parts.query)


def _set_cookie(request: Request, response: Response, name: str, value: str, seconds: int | None) -> None:
    response.set_cookie(name, value, seconds, httponly=True, samesite="lax", secure=request.url.scheme == "https")
