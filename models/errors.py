"""How storage reports a failure."""

from sqlalchemy.exc import DBAPIError


class StorageError(Exception):
    """The database cannot be used as configured. The message says what to do, and holds no password."""


def cause_of(error: DBAPIError) -> str:
    """The driver's first line. The later ones may quote a row."""
    return str(error.orig).partition("\n")[0].rstrip(".")
