"""Coming back after a sign-in: to the link that was opened, or to the form that was sent and not carried out.

Every way of signing in ends at the list of trials, which sends the browser on from there.
"""

import re
from collections.abc import Iterator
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
_MOST_FORMS = 10  # more than are kept, so that the loss of one is always told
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
    _set_secrets(request, response, [*list_secrets(request), secret or "not-kept"][-_MOST_FORMS:])
    return bool(secret)


def list_secrets(request: Request) -> list[str]:
    """There is one for each form that has not come back yet, as several tabs may have sent one. The first is oldest."""
    secrets = re.findall(r"[\w-]+", request.cookies.get(FORM_COOKIE, ""), re.ASCII)[-_MOST_FORMS:]
    return [secret for secret in secrets if secret != getattr(request.state, "taken_form", None)]


def drop_taken_form(request: Request, response: Response) -> None:
    if hasattr(request.state, "taken_form"):
        _set_secrets(request, response, list_secrets(request))


def _set_secrets(request: Request, response: Response, secrets: list[str]) -> None:
    if secrets:
        _set_cookie(request, response, FORM_COOKIE, ".".join(secrets), None)
    else:
        response.delete_cookie(FORM_COOKIE)


def find_way_back(request: Request, reader: Actor) -> str | None:
    if FORM_COOKIE in request.cookies:
        return next((form.page for _, form in _find_forms(request, reader)), None)
    link = unquote(request.cookies.get(LINK_COOKIE, ""))
    return link if re.fullmatch(r"/\w[!-~]*", link) else None


def take_form(request: Request, reader: Actor) -> UnsentForm | None:
    """Return the reader's unsent form, once, if this is its page."""
    for secret, form in _find_forms(request, reader):
        if _parse(form.page) == _parse(_address(request)):
            unsent_forms.forget(request.app.state.database, secret)
            request.state.taken_form = secret
            return form
    return None


def _find_forms(request: Request, reader: Actor) -> Iterator[tuple[str, UnsentForm]]:
    for secret in list_secrets(request):
        if form := unsent_forms.find(request.app.state.database, secret, reader):
            yield secret, form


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
