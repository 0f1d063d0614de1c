"""Whether to believe an ID token (OpenID Connect Core 1.0, section 3.1.3.7), and the email that comes with it."""

from contextlib import suppress
from typing import Any

from authlib.oidc.core import CodeIDToken
from joserfc import jwt
from joserfc.errors import ClaimError, ExpiredTokenError, JoseError, UnsupportedAlgorithmError
from joserfc.jwk import KeySet, import_key
from joserfc.jws import JWSRegistry

from service.common.errors import ForbiddenError

# Public keys only. Authlib's own client takes whichever the provider lists, and a provider may list `none`.
_ALGORITHMS = [*(f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)), "EdDSA", "Ed25519"]
_CLOCKS_MAY_DIFFER_S = 60
_LONGEST_HEADER = 32_000  # it may hold a chain of certificates
_UNREADABLE = (JoseError, KeyError, TypeError, ValueError)
# Microsoft Entra ID has only the second claim. Providers differ in how they write a truth value.
_VERIFIED_BY, _YES = ("email_verified", "xms_edov"), (True, "true", "1")
_FAULTS = {
    "iss": "comes from another issuer",
    "aud": "is meant for another application",
    "azp": "is meant for another application",
    "nonce": "belongs to another sign-in",
    "iat": "is not dated, or is dated in the future; a clock may be wrong",
    "nbf": "is not valid yet; a clock may be wrong",
}


def believed(
    tokens: dict[str, Any], keys: dict[str, Any], *, issuer: str, client_id: str, nonce: str
) -> dict[str, Any]:
    """The claims of the ID token in the provider's reply."""
    token = _signed(tokens.get("id_token"), keys)
    # Authlib compares the issuer and the audience only if it is told to.
    wanted = {"iss": {"value": issuer}, "aud": {"value": client_id}}
    known = {"client_id": client_id, "nonce": nonce, "access_token": tokens.get("access_token")}
    try:
        CodeIDToken(token.claims, token.header, wanted, known).validate(leeway=_CLOCKS_MAY_DIFFER_S)
    except ExpiredTokenError:
        raise _refusal("has expired; a clock may be wrong") from None
    except ClaimError as error:
        raise _refusal(_FAULTS.get(error.claim, f"has no usable {error.claim} claim")) from None
    if not _is_text(token.claims["sub"]):
        raise _refusal("has no usable sub claim")
    return token.claims


def says_if_verified(claims: dict[str, Any]) -> bool:
    return "email" in claims and any(name in claims for name in _VERIFIED_BY)


def verified_email(claims: dict[str, Any]) -> str:
    email = claims.get("email")
    if not _is_text(email):
        message = "The identity provider did not give your email. Ask its administrator to release it to trialhelm."
        raise ForbiddenError("no_email", message)
    if not says_if_verified(claims):
        message = (
            f"The identity provider does not say that {email} is verified. Ask its administrator to release "
            "the claim email_verified to trialhelm, or in Microsoft Entra ID, the optional claim xms_edov."
        )
        raise ForbiddenError("unverified_email", message)
    if not all(claims[name] in _YES for name in _VERIFIED_BY if name in claims):
        message = f"The identity provider does not say that {email} is verified. Verify it there, and sign in again."
        raise ForbiddenError("unverified_email", message)
    return str(email)


def _signed(id_token: object, keys: dict[str, Any]) -> jwt.Token:
    if not isinstance(id_token, str):
        raise _refusal("holds no ID token")
    registry = JWSRegistry(algorithms=_ALGORITHMS, strict_check_header=False)
    registry.max_header_length = _LONGEST_HEADER
    try:
        return jwt.decode(id_token, _usable(keys), registry=registry)
    except UnsupportedAlgorithmError:
        raise _refusal("is not signed, or not by an accepted algorithm") from None
    except _UNREADABLE:
        raise _refusal("has a signature that the provider's keys do not confirm") from None


def _usable(keys: dict[str, Any]) -> KeySet:
    """RFC 7517, section 5 has a key that is not understood passed over. joserfc does so only for an unknown type."""
    usable = []
    for each in keys["keys"]:
        with suppress(*_UNREADABLE):
            usable.append(import_key(each))
    return KeySet(usable)


def _is_text(value: object) -> bool:
    return isinstance(value, str) and 0 < len(value) <= 255 and value.isprintable()


def _refusal(fault: str) -> ForbiddenError:
    message = f"The identity provider's answer {fault}. Sign in again, and tell an admin if this recurs."
    return ForbiddenError("invalid_id_token", message)
