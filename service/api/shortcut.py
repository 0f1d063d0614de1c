"""The one request that callers poll, answered before the router where nothing has changed.

Whatever this cannot answer, a refusal included, goes on to the route.
"""

import asyncio
import re

from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from service.access.throttle import Throttle
from service.api.decisions import CURRENT
from service.api.guard import bearer_token, promptly
from service.common.logs import log
from service.conduct.recent import RecentDecisions

_PATH = re.compile(CURRENT.format(trial="([^/]+)"))
_MOST_AT_ONCE = 500
_TURNS = 4  # of the event loop: enough for those just answered to be heard again, if they ask at once


class DecisionShortcut:
    def __init__(self, app: ASGIApp, recent: RecentDecisions, throttle: Throttle) -> None:
        self.app, self.recent, self.throttle = app, recent, throttle
        self.waiting: list[tuple[tuple[str, str], asyncio.Future[bytes | None]]] = []
        self.asking: asyncio.Task[None] | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_plain_get = scope.get("method") == "GET" and not scope["query_string"]
        found = is_plain_get and _PATH.fullmatch(scope["path"].removeprefix(scope.get("root_path", "")))
        secret = bearer_token(scope) if found and self.recent.has(found[1]) else None
        if found and secret and self.throttle.is_familiar(secret) and (document := await self._ask(secret, found[1])):
            scope["route_pattern"] = CURRENT
            await Response(document, media_type="application/json")(scope, receive, send)
        else:
            await self.app(scope, receive, send)

    def _ask(self, secret: str, trial_id: str) -> asyncio.Future[bytes | None]:
        answer: asyncio.Future[bytes | None] = asyncio.get_running_loop().create_future()
        self.waiting.append(((secret, trial_id), answer))
        if self.asking is None or self.asking.done():
            self.asking = asyncio.create_task(self._ask_for_all())
        return answer

    async def _ask_for_all(self) -> None:
        """Requests that wait together share one query. It starts after they came, so none gets older data."""
        while self.waiting:
            for _ in range(_TURNS):
                await asyncio.sleep(0)
            batch, self.waiting = self.waiting[:_MOST_AT_ONCE], self.waiting[_MOST_AT_ONCE:]
            documents: list[bytes | None] = [None] * len(batch)
            try:
                documents = await promptly(self.recent.again, [request for request, _ in batch])
            except Exception:  # each request then meets the fault itself, and is told
                log.exception("recent decisions could not be checked")
            for (_, answer), document in zip(batch, documents, strict=True):
                if not answer.done():
                    answer.set_result(document)
