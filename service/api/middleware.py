"""Around every request: its id, a limit on its body, a log line and the metrics. HEAD is answered as GET is."""

import random
import re
import time

from prometheus_client import Counter, Histogram
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.api.problems import problem
from service.common.logs import log, request_id

_REQUESTS = Counter("trialhelm_requests", "HTTP requests answered.", ["method", "route", "status"])
_SECONDS = Histogram("trialhelm_request_seconds", "Time taken to answer.", ["method", "route"])
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}
# A decision from a cache would be a wrong dose.
_ALWAYS = ((b"x-content-type-options", b"nosniff"), (b"cache-control", b"no-store"))
_USABLE_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")


class RequestContext:
    def __init__(self, app: ASGIApp, max_body_bytes: int) -> None:
        self.app = app
        self.max_body_bytes = max_body_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        method, headers = scope["method"], Headers(scope=scope)
        if method == "HEAD":  # in a copy, so that the server still knows to leave the body out
            scope = {**scope, "method": "GET"}
        given = headers.get("x-request-id", "")
        identifier = given if _USABLE_ID.fullmatch(given) else f"{random.getrandbits(128):032x}"
        context = request_id.set(identifier)
        status, started = 0, time.perf_counter()

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (b"x-request-id", identifier.encode()), *_ALWAYS]
            await send(message)

        try:
            await self.app(scope, self._limited(receive, headers), send_with_headers)
        except Exception:
            log.exception("unexpected error")
            if not status:
                detail = "The service failed. Give the operator this request_id."
                await problem(500, "internal_error", detail)(scope, receive, send_with_headers)
        finally:
            _observe(scope, method, status, time.perf_counter() - started)
            request_id.reset(context)

    def _limited(self, receive: Receive, headers: Headers) -> Receive:
        declared = headers.get("content-length", "")
        received = 0

        def check(size: int) -> None:
            if size > self.max_body_bytes:
                raise HTTPException(413, f"The body is over the limit of {self.max_body_bytes:,} bytes.")

        async def limited() -> Message:
            nonlocal received
            check(int(declared) if declared.isdecimal() else 0)
            message = await receive()
            received += len(message.get("body", b""))
            check(received)
            return message

        return limited


def _observe(scope: Scope, method: str, status: int, seconds: float) -> None:
    # The route's pattern stands in for the address, which holds patient ids and may hold secrets.
    route = getattr(scope.get("route"), "path_format", "other")
    method = method if method in _METHODS else "other"
    _REQUESTS.labels(method, route, status).inc()
    _SECONDS.labels(method, route).observe(seconds)
    fields = {"method": method, "route": route, "status": status, "ms": round(1000 * seconds, 1)}
    log.info("request", extra={"fields": fields})
