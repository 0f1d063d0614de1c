"""What every page shares: the session, the guards on its forms, and errors as pages."""

import hmac
import re
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any
from urllib.parse import urlsplit

from fastapi import APIRouter, Depends, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute
from markupsafe import escape
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData
from starlette.exceptions import HTTPException

from decision_engines import InvalidInputError, RefusedError
from models.database import OUTAGES, Database
from service.access import sessions
from service.access.roles import Actor
from service.access.unsent_forms import UnsentForm
from service.common.errors import BusyError, ForbiddenError, UnauthenticatedError, http_status
from service.common.logs import log, request_id
from service.console import returning, times
from service.console.prefix import own_path, under_prefix
from service.console.rendering import templates

COOKIE = "trialhelm_session"
Refusal = InvalidInputError | RefusedError
_UNLESS_GIVEN: dict[str, Any] = {"visit": None, "error": None, "typed": {}, "unsent": None, "is_carried": False}
_NOT_DONE = ForbiddenError("stale_form", "This form is out of date. Go back, reload the page and try again.")
_MOST_FIELDS = 4000  # an amendment sends each cell of the longest table twice
_OWN_WORDS = re.compile(r"why_\w+|reason|reference|emergency|patient_id")
_NO_PAGE = "There is no such page."
_POLICY = (
    "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)


class _EarlierSessionError(Exception):
    """A form is not of this session, as when its sender has signed in again in another tab."""


def page(template: str, status: int = 200, /, **context: Any) -> HTMLResponse:
    html = templates.get_template(template).render(_UNLESS_GIVEN | context)
    return HTMLResponse(html, status, {"Content-Security-Policy": _POLICY, "Referrer-Policy": "same-origin"})


def redirect(address: str) -> RedirectResponse:
    """After a change, so that reloading the page cannot make it again."""
    return RedirectResponse(address, 303)


@dataclass(frozen=True)
class Visit:
    database: Database
    actor: Actor
    secret: str
    form: FormData
    unsent: UnsentForm | None = None
    """A form that its session's end kept from being carried out. It is then `form` too, on the page that shows it."""
    has_more_unsent: bool = False

    @property
    def csrf(self) -> str:
        """It ends with the reader's id, so that a form's author is known after the session has gone."""
        return hmac.digest(self.secret.encode(), b"form", "sha256").hex() + str(self.actor.token_id)

    def text(self, name: str) -> str:
        value = self.form.get(name)
        return value.strip() if isinstance(value, str) else ""

    def texts(self) -> dict[str, str]:
        """Every field that was sent, blank or not."""
        return {name: self.text(name) for name in self.form}

    def filled(self, *names: str) -> dict[str, Any]:
        return {name: self.text(name) for name in names if self.text(name)}

    def group(self, name: str) -> dict[str, str]:
        """The filled fields that are called `name.part`, by part."""
        parts = self.filled(*(each for each in self.form if each.startswith(f"{name}.")))
        return {each.removeprefix(f"{name}."): text for each, text in parts.items()}

    def number(self, name: str) -> int | None:
        """A whole number, such as a version. Any other text is None."""
        text = self.text(name)
        return int(text) if text.isdecimal() and len(text) <= 10 else None

    def figure(self, name: str) -> float | str:
        """Text that is no plain number is passed on, to be refused by name."""
        text = self.text(name)
        if not re.fullmatch(r"[0-9]{0,9}\.?[0-9]{1,9}", text):
            return text
        return float(text) if "." in text else int(text)

    def page(self, template: str, error: Refusal | None = None, /, **context: Any) -> HTMLResponse:
        """With an error, the form comes back as it was typed."""
        if self.unsent:
            return self._page_with_unsent_form(self.unsent, template, context)
        typed = self.texts() if error else {}
        show = partial(page, template, http_status(error) if error else 200, visit=self, error=error, typed=typed)
        response = show(**context)
        # What refused the form, such as the trial's end, may also have taken it off the page.
        words = self.list_words() if error else []
        left_out = [text for text in words if str(escape(text)).encode() not in bytes(response.body)]
        return show(**context, left_out=left_out) if left_out else response

    def list_words(self) -> list[str]:
        """Return what the sender wrote in their own words."""
        return list(self.filled(*filter(_OWN_WORDS.fullmatch, self.form)).values())

    def _page_with_unsent_form(self, unsent: UnsentForm, template: str, context: dict[str, Any]) -> HTMLResponse:
        """As after a refusal, so no page needs more. If the page lacks some of the inputs, it carries them unseen."""
        step = urlsplit(unsent.action).path.rpartition("/")[2]
        context |= {"visit": self, "error": _NOT_DONE, "typed": self.texts(), "failed": step, "unsent": unsent}
        response = page(template, **context)
        names = (f'name="{escape(name)}"'.encode() for name, text in unsent.fields if text)
        is_whole = all(name in bytes(response.body) for name in names)
        return response if is_whole else page(template, **context, is_carried=True)


async def posted(request: Request) -> FormData:
    if request.method != "POST":
        return FormData()
    # This also covers the sign-in form, which has no session to tie a token to.
    if request.headers.get("sec-fetch-site", "same-origin") not in ("same-origin", "none"):
        raise ForbiddenError("cross_site", "This form came from another site, so it was not accepted.")
    return await request.form(max_files=1, max_fields=_MOST_FIELDS, max_part_size=2**30)  # the body has a limit


def _visit(request: Request, form: Annotated[FormData, Depends(posted)]) -> Visit:
    database, secret = request.app.state.database, request.cookies.get(COOKIE, "")
    actor = sessions.signed_in(database, secret)
    unsent = returning.take_form(request, actor) if request.method == "GET" else None
    if unsent:
        form = FormData([(name, text) for name, text in unsent.fields])
    visit = Visit(database, actor, secret, form, unsent, bool(returning.list_secrets(request)))
    if request.method == "POST" and not hmac.compare_digest(visit.text("csrf").encode(), visit.csrf.encode()):
        raise _EarlierSessionError
    request.state.visit = visit
    return visit


Visitor = Annotated[Visit, Depends(_visit)]


def error_page(request: Request, status: int, error: Refusal | str) -> Response:
    """It leads back to the trial, if the address names one that the reader may be able to open."""
    in_trial = re.match(r"/trials/([^/]+)/.", own_path(request))
    is_known = in_trial and getattr(error, "code", "") != "trial_not_found"
    visit = getattr(request.state, "visit", None)
    trial_id, left_out = in_trial[1] if in_trial and is_known else None, visit and visit.list_words()
    return page("error.html", status, error=error, visit=visit, trial_id=trial_id, left_out=left_out)


def explain_http_error(request: Request, error: HTTPException) -> str:
    if error.status_code == 413:
        most = f"{request.app.state.settings.max_body_bytes / 1e6:g} MB"
        return f"Nothing was saved, because the form or its file is over the limit of {most}. Go back, and send less."
    return {
        404: _NO_PAGE,
        405: "Nothing was done. This address belongs to a form, and opening it does not send that form.",
    }.get(error.status_code, f"Nothing was saved, because the form could not be read. {error.detail}")


async def _to_sign_in(request: Request) -> Response:
    response = redirect("/sign-in")
    if request.method == "GET":
        returning.remember_link(request, response)
    else:
        await _keep_form(request, response)
    return response


async def _keep_form(request: Request, response: Response) -> bool:
    if own_path(request) == "/sign-out":
        return False
    return await run_in_threadpool(returning.keep_form, request, response, await request.form(max_fields=_MOST_FIELDS))


class _PageRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def as_page(request: Request) -> Response:
            try:
                return await handle(request)
            except UnauthenticatedError:
                return await _to_sign_in(request)
            except _EarlierSessionError:
                response: Response = redirect("/")
                is_kept = await _keep_form(request, response)
                return response if is_kept else error_page(request, 403, _NOT_DONE)
            except RequestValidationError:
                return error_page(request, 422, _NO_PAGE)
            except BusyError as busy:
                response = error_page(request, 429, busy)
                response.headers["Retry-After"] = str(busy.retry_after_s)
                return response
            except (InvalidInputError, RefusedError) as refusal:
                return error_page(request, http_status(refusal), refusal)
            except HTTPException as error:
                return error_page(request, error.status_code, explain_http_error(request, error))
            except OUTAGES:
                log.exception("the database is unavailable")
                response = error_page(request, 503, "The database is unavailable. Try again shortly.")
                response.headers["Retry-After"] = "5"
                return response
            except Exception:
                log.exception("unexpected error")
                advice = f'Check whether your change was made, and give the operator the code "{request_id.get()}".'
                return error_page(request, 500, f"The service failed. {advice}")

        async def in_readers_zone(request: Request) -> Response:
            with times.read_by(request.cookies):
                response = await as_page(request)
            returning.drop_taken_form(request, response)
            return under_prefix(response, request.scope.get("root_path", ""))

        return in_readers_zone


def page_router() -> APIRouter:
    return APIRouter(route_class=_PageRoute, include_in_schema=False)
