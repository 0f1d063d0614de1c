"""What one page shows and no later one, such as a new secret.

It crosses a redirect in a sealed cookie. So reloading the page sends no form again, and the service stores nothing.
"""

import base64
import hmac
import json
from collections.abc import Callable, Mapping
from typing import Any

from cryptography.fernet import Fernet, InvalidToken
from fastapi import Request, Response

from service.console.visit import Visit, redirect

_COOKIE = "trialhelm_once"
_LIFETIME_S = 120


def send(request: Request, visit: Visit, address: str, shown: Mapping[str, Any]) -> Response:
    """Lead to the page at `address`, which calls `show`."""
    response, is_secure = redirect(address), request.url.scheme == "https"
    sealed = _cipher(visit, address).encrypt(json.dumps(shown, ensure_ascii=False).encode()).decode()
    response.set_cookie(_COOKIE, sealed, _LIFETIME_S, httponly=True, samesite="strict", secure=is_secure)
    return response


def show(request: Request, visit: Visit, address: str, page: Callable[[dict[str, Any]], Response]) -> Response:
    """`page` is given what was sent to this address in this session, or an empty dictionary."""
    try:
        shown = _cipher(visit, address).decrypt(request.cookies.get(_COOKIE, "").encode(), _LIFETIME_S)
    except InvalidToken:
        return page({})
    response = page(json.loads(shown))
    response.delete_cookie(_COOKIE)
    return response


def _cipher(visit: Visit, address: str) -> Fernet:
    return Fernet(base64.urlsafe_b64encode(hmac.digest(visit.secret.encode(), f"once {address}".encode(), "sha256")))
