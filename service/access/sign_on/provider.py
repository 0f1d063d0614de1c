"""Talking to the identity provider: the code flow with PKCE. Waiting for it holds no thread and no transaction."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any
from urllib.parse import quote

import httpx
from authlib.oauth2.rfc6749.parameters import prepare_grant_uri
from authlib.oauth2.rfc7636 import create_s256_code_challenge
from pydantic import SecretStr

from decision_engines.trial.errors import show
from service.access.people import Identity
from service.access.sign_on import id_tokens
from service.access.sign_on.attempts import Attempt
from service.common import network
from service.common.errors import UpstreamError
from service.settings import is_private_channel

PATIENCE_S = 10.0
_MOST_AT_ONCE = 20
_MAX_REPLY_BYTES = 1_000_000
_Json = dict[str, Any]


class _UnknownClientError(Exception):
    """The provider does not accept the client's id and secret, as they were sent."""


class Provider:
    """Its description and keys are read afresh each time, so a key that it changes or withdraws counts at once."""

    def __init__(self, issuer: str, client_id: str, secret: SecretStr) -> None:
        self._issuer, self._client_id, self._secret = issuer, client_id, secret
        self._turns = asyncio.Semaphore(_MOST_AT_ONCE)

    async def address_for(self, attempt: Attempt, callback: str, prompt: str | None) -> str:
        """Where the browser goes to sign in. With the prompt `login`, the provider ignores a session of its own."""
        async with self._calling():
            description = await self._describe()
        address: str = prepare_grant_uri(
            _endpoint(description, "authorization_endpoint"),
            self._client_id,
            "code",
            callback,
            "openid email",
            attempt.state,
            nonce=attempt.nonce,
            code_challenge=create_s256_code_challenge(attempt.verifier),
            code_challenge_method="S256",
            prompt=prompt,
        )
        return address

    async def identify(self, attempt: Attempt, callback: str, code: str) -> Identity:
        async with self._calling():
            description = await self._describe()
            tokens = await self._redeem(description, attempt, callback, code)
            keys = await _fetch("its keys", "GET", _endpoint(description, "jwks_uri"))
            claims = id_tokens.believed(
                tokens, keys, issuer=self._issuer, client_id=self._client_id, nonce=attempt.nonce
            )
            subject = claims["sub"]
            # In the code flow, a provider may keep the email out of the ID token.
            if not id_tokens.says_if_verified(claims) and "userinfo_endpoint" in description:
                claims = await _user_info(description, tokens, subject)
        return Identity(self._issuer, subject, id_tokens.verified_email(claims))

    @asynccontextmanager
    async def _calling(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(PATIENCE_S), self._turns:
                yield
        except TimeoutError:
            route = network.route_to(httpx.URL(self._issuer))
            raise _failure(f"did not answer within {PATIENCE_S:g} seconds{route}") from None
        except network.UnreachableError as error:
            raise _failure(f"cannot be reached: {error}") from None
        except httpx.InvalidURL:
            raise _failure("has an address that cannot be used") from None

    async def _describe(self) -> _Json:
        address = f"{self._issuer.rstrip('/')}/.well-known/openid-configuration"
        description = await _fetch("its description", "GET", address)
        if description.get("issuer") != self._issuer:
            raise _failure(f"calls itself {show(description.get('issuer'))}, which TRIALHELM_OIDC_ISSUER must equal")
        return description

    async def _redeem(self, description: _Json, attempt: Attempt, callback: str, code: str) -> _Json:
        offered, secret = description.get("token_endpoint_auth_methods_supported"), self._secret.get_secret_value()
        address = _endpoint(description, "token_endpoint")
        form = {
            "grant_type": "authorization_code",
            "code": code,
            "redirect_uri": callback,
            "code_verifier": attempt.verifier,
        }
        if not isinstance(offered, list) or "client_secret_basic" in offered:
            # RFC 6749, 2.3.1 has both escaped once. Whether Authlib would do that depends on its release.
            login = quote(self._client_id, safe=""), quote(secret, safe="")
            # The provider's list does not say which of its ways this client is registered for.
            with suppress(_UnknownClientError):
                return await _fetch("an ID token", "POST", address, data=form, auth=login)
        form |= {"client_id": self._client_id, "client_secret": secret}
        try:
            return await _fetch("an ID token", "POST", address, data=form)
        except _UnknownClientError:
            raise _failure("does not accept TRIALHELM_OIDC_CLIENT_ID with TRIALHELM_OIDC_CLIENT_SECRET") from None


async def _user_info(description: _Json, tokens: _Json, subject: str) -> _Json:
    access = tokens.get("access_token")
    if not (isinstance(access, str) and access.isascii()):
        raise _failure("gave no access token with which to ask for your email")
    address = _endpoint(description, "userinfo_endpoint")
    claims = await _fetch("your email", "GET", address, headers={"Authorization": f"Bearer {access}"})
    if claims.get("sub") != subject:
        raise _failure("gave the details of another account")
    return claims


def _endpoint(description: _Json, name: str) -> str:
    address = description.get(name)
    if not (isinstance(address, str) and is_private_channel(address)):
        raise _failure(f"has no {name} that begins with https://")
    return address


async def _fetch(what: str, method: str, address: str, **request: Any) -> _Json:
    # Authlib's own client would read a reply of any size, and is deprecated for httpx.
    body, headers = bytearray(), {"Accept": "application/json", **request.pop("headers", {})}
    async with (
        network.client_for(httpx.URL(address)) as client,
        client.stream(method, address, headers=headers, **request) as reply,
    ):
        async for chunk in reply.aiter_bytes():
            body += chunk
            if len(body) > _MAX_REPLY_BYTES:
                raise _failure(f"sent over {_MAX_REPLY_BYTES:,} bytes when asked for {what}")
    try:
        document = json.loads(body)
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict):
        raise _failure(f"sent no JSON object when asked for {what} (HTTP {reply.status_code})")
    # Its own words are left out, since they may quote the code or the secret.
    is_unknown = reply.status_code == 401 or document.get("error") in ("invalid_client", "unauthorized_client")
    if method == "POST" and is_unknown:
        raise _UnknownClientError
    if document.get("error") == "invalid_grant":
        raise _failure("does not accept this sign-in's code, which may be used up or too old")
    if reply.status_code != 200:
        raise _failure(f"refused when asked for {what} (HTTP {reply.status_code})")
    return document


def _failure(what: str) -> UpstreamError:
    return UpstreamError("provider_failed", f"The identity provider {what}. Try again, or sign in with a token.")
