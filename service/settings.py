"""Settings, each read from a TRIALHELM_* environment variable."""

import re
from typing import Annotated, Literal
from urllib.parse import urlsplit

from platformdirs import user_data_path
from pydantic import BeforeValidator, Field, SecretStr, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

SHORTEST_TOKEN = 20
LOOPBACK = ("localhost", "127.0.0.1", "::1")
# Under a prefix that began like a route, a path that the proxy had stripped could not be told from one that it had not.
OWN_PATHS = frozenset(
    (
        *("v1", "docs", "openapi.json", "static-offline-docs", "healthz", "readyz", "metrics"),
        *("static", "sign-in", "sign-on", "sign-out", "time-zone", "access", "trials", "new-trial", "workbench"),
    )
)


def is_private_channel(address: str) -> bool:
    """Whether it is a usable address that a secret may be sent to: over TLS, or on this machine."""
    try:
        parts = urlsplit(address)
        is_usable = bool(parts.hostname) and parts.port != 0 and address.isprintable() and " " not in address
    except ValueError:
        return False
    return is_usable and (parts.scheme == "https" or (parts.scheme == "http" and parts.hostname in LOOPBACK))


def _default_database() -> str:
    return f"sqlite:///{user_data_path('trialhelm', appauthor=False) / 'trialhelm.db'}"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="TRIALHELM_", env_ignore_empty=True, hide_input_in_errors=True)

    database_url: str = Field(default_factory=_default_database, repr=False)
    admin_token: SecretStr | None = None
    log_level: Annotated[Literal["DEBUG", "INFO", "WARNING", "ERROR"], BeforeValidator(str.upper)] = "INFO"
    max_body_bytes: int = Field(default=10_000_000, gt=0)
    simulation_processes: int | None = Field(default=None, ge=0, le=1024)
    dask_scheduler: str | None = None
    outbound_hosts: str = ""
    trusted_proxies: str = "127.0.0.1,::1"
    path_prefix: str = ""
    secret_key: Annotated[SecretStr, Field(min_length=32)] | None = None
    oidc_issuer: str | None = None
    oidc_client_id: str | None = None
    oidc_client_secret: SecretStr | None = None

    @field_validator("admin_token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        text = token.get_secret_value().strip() if token else ""
        if not (text.isascii() and text.isprintable()):
            raise ValueError("it must be printable ASCII, since it is sent in an HTTP header")
        return SecretStr(text) if text else None

    @field_validator("admin_token")
    @classmethod
    def _refuse_a_short_token(cls, token: SecretStr | None) -> SecretStr | None:
        if token is not None and len(token) < SHORTEST_TOKEN:
            raise ValueError(
                f"it is short enough to guess; use {SHORTEST_TOKEN} or more characters, "
                "such as the output of `openssl rand -hex 24`"
            )
        return token

    @field_validator("dask_scheduler")
    @classmethod
    def _refuse_a_login(cls, address: str | None) -> str | None:
        if address and "@" in address:  # Dask would take it for part of the host, and quote it in its errors
            raise ValueError("it must hold no user name or password")
        return address

    @field_validator("path_prefix")
    @classmethod
    def _is_a_prefix(cls, prefix: str) -> str:
        prefix = prefix.removesuffix("/")
        if not re.fullmatch(r"(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*", prefix):
            raise ValueError("it must be a path such as /trialhelm, of letters, digits, and - . _ ~ between slashes")
        if prefix and (first := prefix.split("/")[1]) in OWN_PATHS:
            raise ValueError(f"it cannot begin with /{first}, as some of the service's own paths do; choose another")
        return prefix

    @field_validator("oidc_issuer")
    @classmethod
    def _is_an_issuer(cls, issuer: str | None) -> str | None:
        if issuer is None:
            return None
        if not is_private_channel(issuer):
            raise ValueError("it must be an address with no space that begins with https://, or http://localhost")
        if set(issuer) & set("?#@"):  # an @ in the path may be the end of a password that holds a slash
            raise ValueError("it must hold no query, fragment, user name or password")
        if "/.well-known/" in issuer:
            raise ValueError("it must be the issuer itself, so leave out /.well-known/ and what follows")
        return issuer

    @field_validator("oidc_client_id", "oidc_client_secret")
    @classmethod
    def _goes_with_the_issuer(cls, value: str | SecretStr | None, info: ValidationInfo) -> str | SecretStr | None:
        if "oidc_issuer" not in info.data:  # it has been refused itself
            return value
        text = value.get_secret_value() if isinstance(value, SecretStr) else value
        if info.data["oidc_issuer"] and not text:
            raise ValueError("it is needed, since TRIALHELM_OIDC_ISSUER is set")
        if text and not info.data["oidc_issuer"]:
            raise ValueError("it is set, but TRIALHELM_OIDC_ISSUER is not; set both or neither")
        if text and not (text.isascii() and text.isprintable() and text == text.strip()):
            raise ValueError("it must be printable ASCII, with no space or line break at either end")
        return value
