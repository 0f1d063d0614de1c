"""Refusals that come from access and storage, beside those that the engines raise."""

from decision_engines.trial.errors import InvalidInputError, RefusedError


class UnauthenticatedError(RefusedError):
    """No token, or not a valid one."""

    def __init__(self, code: str, message: str, *, was_issued: bool = False) -> None:
        super().__init__(code, message)
        self.was_issued = was_issued


class ForbiddenError(RefusedError):
    """The caller's role does not allow it."""


class NotFoundError(RefusedError):
    """It does not exist, or not for this caller."""


class BusyError(RefusedError):
    """Too much is queued, or has been tried; a later try may succeed."""

    def __init__(self, code: str, message: str, retry_after_s: int = 30) -> None:
        super().__init__(code, message)
        self.retry_after_s = retry_after_s


class UpstreamError(RefusedError):
    """Another system failed, or sent what cannot be used."""


class StaleError(RefusedError):
    """The caller's copy is out of date."""


_STATUSES = {
    UnauthenticatedError: 401,
    ForbiddenError: 403,
    NotFoundError: 404,
    StaleError: 412,
    BusyError: 429,
    UpstreamError: 502,
}


def http_status(error: InvalidInputError | RefusedError) -> int:
    return 422 if isinstance(error, InvalidInputError) else _STATUSES.get(type(error), 409)
