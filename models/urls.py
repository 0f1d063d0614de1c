"""Database URLs. One that is refused is never quoted, since any part of it may be the password."""

import re
from pathlib import Path
from urllib.parse import urlencode

from sqlalchemy import URL, exc, make_url

from models.errors import StorageError

_FORMS = "Use sqlite:///path/to/file.db or postgresql://user:password@host/database."
# Split as SQLAlchemy splits it: the password ends at its first @.
_POSTGRESQL = re.compile(
    r"(?P<scheme>postgres(?:ql)?(?:\+\w+)?://)(?P<login>[^:/]*(?::[^@]*)?@)?"
    r"(?P<hosts>[^/?]*)(?P<database>[^?]*)\??(?P<query>.*)",
    re.DOTALL,
)
_HOST = re.compile(r"(?:\[(?P<ipv6>.+)\]|(?P<name>[^:]*))(?::(?P<port>\d*))?")


def parse(text: str) -> URL:
    try:
        if parts := _POSTGRESQL.fullmatch(text):
            _refuse_a_bare_at(parts)
            url = make_url(_with_hosts_in_query(parts))
            _refuse_unknown_options(url)
            return url.set(drivername="postgresql+psycopg")
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        raise StorageError(f"The database URL cannot be read. {_FORMS}") from None
    if url.get_backend_name() != "sqlite":
        raise StorageError(f"The {url.get_backend_name()} database is not supported. {_FORMS}")
    if url.database in (None, "", ":memory:"):
        raise StorageError(f"An in-memory database would lose the trial. {_FORMS}")
    has_a_server = url.username or url.password or url.host or url.port
    if has_a_server or set(url.query) - {"check_same_thread"} or str(url.database).startswith("file:"):
        raise StorageError(f"A SQLite URL takes a plain path, and no options. {_FORMS}")
    return url.set(database=str(Path(str(url.database)).expanduser()), query={})


def without_secrets(url: URL) -> str:
    """Of the query, which may hold a password too, only what says where the data are."""
    places = {name: url.query[name] for name in ("host", "port", "dbname") if name in url.query}
    address = url.set(drivername="postgresql", query={}).render_as_string(hide_password=True)
    return f"{address}?{urlencode(places, doseq=True, safe=',:/')}" if places else address


def _refuse_a_bare_at(parts: re.Match[str]) -> None:
    """What follows it would be taken for the host or the database, looked up, and shown in errors."""
    option, login = f"(?:{'|'.join(_list_options())})=", parts["login"] or ""
    # In user:a@b?sslmode=c@host, the password may be a, or may run to the last @. So may one with any other option.
    has_password = ":" in login
    in_doubt = parts["query"] if has_password else re.sub(rf"(?:^|&){option}[^&]*", "", parts["query"])
    # In host:5432/trials?password=a@b, all before the @ passes for a user name and password.
    login_holds_options = re.search(rf"[?&]{option}", login)
    if login_holds_options or "@" in parts["hosts"] + parts["database"] + in_doubt:
        raise StorageError(
            "The database URL has an @ that is not the one before the host. "
            "Write it as %40, or leave the password out and set PGPASSWORD."
        )


def _refuse_unknown_options(url: URL) -> None:
    """The driver would quote its name, which in ?password=a&b=c is part of the password."""
    if set(url.query) - set(_list_options()):
        raise StorageError(
            "The database URL has an option that PostgreSQL does not know. "
            "Check the spelling of each, and write an & in a password as %26."
        )


def _list_options() -> list[str]:
    from psycopg.pq import Conninfo  # slow to load, and SQLite has no need of it

    return [option.keyword.decode() for option in Conninfo.get_defaults()]


def _with_hosts_in_query(parts: re.Match[str]) -> str:
    """SQLAlchemy cannot read PostgreSQL's own form for several hosts, `one:5432,two:5432`."""
    if "," not in parts["hosts"]:
        return parts[0]
    names, ports = [], []
    for host in map(_HOST.fullmatch, parts["hosts"].split(",")):
        if host is None:
            raise ValueError("not a host and port")
        names.append(host["ipv6"] or host["name"])
        ports.append(host["port"] or "")
    if not any(ports) and "[" not in parts["hosts"]:
        return parts[0]
    query = urlencode({"host": ",".join(names), "port": ",".join(ports)})
    return f"{parts['scheme']}{parts['login'] or ''}{parts['database'] or '/'}?{query}&{parts['query']}"
