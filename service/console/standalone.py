"""A page that needs nothing else, so that it can be saved, mailed or printed."""

import base64
import hashlib
from importlib.resources import files
from typing import Any

from fastapi.responses import HTMLResponse
from markupsafe import Markup

from service.console.rendering import templates

_STYLE = (files("service.console") / "static" / "console.css").read_text(encoding="utf-8")
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
_POLICY = f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; base-uri 'none'; form-action 'none'"


def render(template: str, **context: Any) -> str:
    return templates.get_template(template).render(style=Markup(_STYLE), policy=_POLICY, **context)


def response(page: str) -> HTMLResponse:
    return HTMLResponse(page, headers={"Content-Security-Policy": _POLICY})
