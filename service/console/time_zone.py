"""The page where a reader chooses their time zone."""

from urllib.parse import quote

from fastapi import Request, Response

from decision_engines import InvalidInputError
from decision_engines.trial.errors import show
from service import audit
from service.console import times
from service.console.rendering import trial_url
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect

router = page_router()

_YEAR_S = 365 * 24 * 3600


@router.get("/time-zone")
def time_zone_page(visit: Visitor, back_to: str = "") -> Response:
    return _page(visit, back_to)


def _page(visit: Visit, back_to: str, error: Refusal | None = None) -> Response:
    return visit.page("time_zone.html", error, now=audit.now(), back=_back(back_to))


@router.post("/time-zone")
def choose_time_zone(visit: Visitor, request: Request, back_to: str = "") -> Response:
    name, response = visit.text("zone"), redirect(_back(back_to))
    if not name:
        response.delete_cookie(times.CHOSEN_COOKIE)
    elif name in times.zones():
        is_secure = request.url.scheme == "https"
        response.set_cookie(times.CHOSEN_COOKIE, quote(name, safe="+"), _YEAR_S, httponly=True, secure=is_secure)
    else:
        return _page(visit, back_to, InvalidInputError("zone", f"there is no zone {show(name)}; choose from the list."))
    return response


def _back(trial_id: str) -> str:
    return trial_url(trial_id) if trial_id else "/"
