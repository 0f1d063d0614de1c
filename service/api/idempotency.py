"""A POST that is sent again with its Idempotency-Key gets the first reply, and is not carried out twice."""

import json
from collections.abc import Awaitable, Callable
from contextlib import suppress

from fastapi import Request, Response
from python_multipart.multipart import parse_options_header
from starlette.concurrency import run_in_threadpool

from decision_engines import InvalidInputError, RefusedError
from models.database import OUTAGES
from service.access.idempotency import HEADER, KeyedRequest
from service.api.guard import bearer_token, promptly

LONGEST_KEY = 255
REPLAYED = "Idempotent-Replayed"
# These are safe to repeat as they are, and a stored reply would be worse: an assignment may since have been
# withdrawn or cancelled, each unblinding must be audited, and a sync must read what REDCap holds now.
ANSWERED_AFRESH = ("enroll", "unblind_patient", "sync_redcap")

_Handler = Callable[[Request], Awaitable[Response]]


async def at_most_once(request: Request, handle: _Handler) -> Response:
    if request.method != "POST" or HEADER not in request.headers:
        return await handle(request)
    keyed = KeyedRequest(request.app.state.database, bearer_token(request), _key(request), await _content(request))
    if not await promptly(keyed.is_repeat):
        try:
            return await _first_try(keyed, request, handle)
        except (InvalidInputError, RefusedError):
            if keyed.has_written:  # it only brought the trial up to date, or logged a read
                await run_in_threadpool(keyed.forget)
            if not await promptly(keyed.is_repeat):  # or else it has lost a race with another try
                raise
    if _is_answered_afresh(request):
        return await handle(request)
    status, headers, body = json.loads(await promptly(keyed.first_reply))
    return Response(body, status, headers | {REPLAYED: "true"})


async def _first_try(keyed: KeyedRequest, request: Request, handle: _Handler) -> Response:
    with keyed.stored_with_its_change():
        response = await handle(request)
    if keyed.has_written and not _is_answered_afresh(request):
        reply = [response.status_code, dict(response.headers), bytes(response.body).decode()]
        with suppress(*OUTAGES):  # the change is made, and the caller must hear so
            await run_in_threadpool(keyed.keep_reply, json.dumps(reply).encode())
    return response


def _is_answered_afresh(request: Request) -> bool:
    return request.scope["route"].name in ANSWERED_AFRESH


def _key(request: Request) -> str:
    key = ",".join(request.headers.getlist(HEADER)).strip('"')  # the IETF's draft quotes it, and most clients do not
    if not 0 < len(key) <= LONGEST_KEY:
        raise InvalidInputError(HEADER, f"give 1 to {LONGEST_KEY} characters, such as a UUID.")
    return key


async def _content(request: Request) -> bytes:
    # A client draws a new boundary each time that it sends a form.
    boundary = parse_options_header(request.headers.get("content-type"))[1].get(b"boundary", b"")
    address = json.dumps([request.scope["path"], request.query_params.multi_items()])
    return address.encode() + (await request.body()).replace(boundary, b"")
