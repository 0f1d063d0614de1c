"""Pages write their addresses from the root. Under a path prefix, each reply is moved there on its way out."""

import re

from fastapi import Request, Response
from fastapi.responses import HTMLResponse

# A user's text cannot match, since its quotation marks are escaped.
_IN_PAGE = re.compile(rb'(\s(?:href|src|action|formaction)="|\scontent="\d+; url=)(?=/(?!/))')
_COOKIE_PATH = re.compile(rb"; Path=(?:/(?=;|$))?")


def own_path(request: Request) -> str:
    """The path as the routes write it, from the root."""
    path: str = request.scope["path"]
    return path.removeprefix(request.app.state.settings.path_prefix)


def under_prefix(response: Response, prefix: str) -> Response:
    if not prefix:
        return response
    root = prefix.encode()
    if isinstance(response, HTMLResponse):
        response.body = _IN_PAGE.sub(lambda found: found[1] + root, response.body)
        response.headers["Content-Length"] = str(len(response.body))
    if response.headers.get("Location", "").startswith("/"):
        response.headers["Location"] = prefix + response.headers["Location"]
    response.raw_headers[:] = [
        (name, _COOKIE_PATH.sub(b"; Path=" + root, value) if name == b"set-cookie" else value)
        for name, value in response.raw_headers
    ]
    return response
