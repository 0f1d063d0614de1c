"""Settings, each read from a TRIALHELM_* environment variable."""

from typing import Annotated, Literal

from platformdirs import user_data_path
from pydantic import BeforeValidator, Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict


def _default_database() -> str:
    return f"sqlite:///{user_data_path('trialhelm', appauthor=False) / 'trialhelm.db'}"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="TRIALHELM_", env_ignore_empty=True)

    database_url: str = Field(default_factory=_default_database, repr=False)
    admin_token: SecretStr | None = None
    log_level: Annotated[Literal["DEBUG", "INFO", "WARNING", "ERROR"], BeforeValidator(str.upper)] = "INFO"
    max_body_bytes: int = Field(default=10_000_000, gt=0)
    simulation_processes: int | None = Field(default=None, ge=0, le=1024)
    dask_scheduler: str | None = None
    outbound_hosts: str = ""
    trusted_proxies: str = "127.0.0.1,::1"
    secret_key: Annotated[SecretStr, Field(min_length=32)] | None = None

    @field_validator("admin_token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        text = token.get_secret_value().strip() if token else ""
        if not (text.isascii() and text.isprintable()):
            raise ValueError("it must be printable ASCII, to travel in a header")
        return SecretStr(text) if text else None
