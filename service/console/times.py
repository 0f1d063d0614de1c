"""Times as the reader's clock shows them. Outside a console page, the zone is UTC."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import UTC, datetime, time
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from service.conduct import stored_sentences

CHOSEN_COOKIE = "trialhelm_zone"
BROWSER_COOKIE = "trialhelm_browser_zone"
"""Set by console.js."""


@dataclass(frozen=True)
class Reader:
    chosen: str | None = None
    browser: str | None = None

    @property
    def zone(self) -> str:
        return self.chosen or self.browser or "UTC"


# Imported macros cannot see a page's context, and a page that forgot to pass the zone would show the wrong one.
_reader: ContextVar[Reader] = ContextVar("reader")


def reader() -> Reader:
    return _reader.get(Reader())


@cache
def zones() -> frozenset[str]:
    """`localtime` would be the server's own clock, under no name."""
    return frozenset(available_timezones() - {"localtime", "Factory"})


@contextmanager
def read_by(cookies: Mapping[str, str]) -> Iterator[None]:
    """A name that is no zone is passed over."""
    names = (cookies.get(cookie, "").replace("%2F", "/") for cookie in (CHOSEN_COOKIE, BROWSER_COOKIE))
    token = _reader.set(Reader(*(name if name in zones() else None for name in names)))
    try:
        yield
    finally:
        _reader.reset(token)


def clock_name(local: datetime) -> str:
    """Such as CET. Many zones have only an offset."""
    name, offset = local.tzname() or "", f"{local:%z}"
    return name if name.isalpha() else f"UTC{offset[:3]}:{offset[3:5]}"


def when(moment: datetime | str, seconds: bool = False) -> str:
    local = _local(moment)
    clock = local.time().isoformat("seconds" if seconds and local.second else "minutes")
    return f"{local.date()} {clock} {clock_name(local)}"


def is_bare_date(moment: datetime) -> bool:
    """A date with no time is stored as midnight UTC."""
    return moment.astimezone(UTC).time() == time()


def day(moment: datetime) -> str:
    return str((moment.astimezone(UTC) if is_bare_date(moment) else _local(moment)).date())


def clock(moment: datetime) -> str:
    """The time of day, as a form's input takes it. A bare date has none."""
    return "" if is_bare_date(moment) else f"{_local(moment):%H:%M}"


def day_or_time(moment: datetime, seconds: bool = False) -> str:
    """For a field that may have been given as a bare date."""
    return day(moment) if is_bare_date(moment) else when(moment, seconds)


def localized(sentence: object) -> str:
    """One of the service's own sentences. Whatever it quotes from a user is left as it is."""
    return stored_sentences.replace_times(str(sentence), when)


def _local(moment: datetime | str) -> datetime:
    moment = datetime.fromisoformat(moment) if isinstance(moment, str) else moment
    try:
        return moment.astimezone(ZoneInfo(reader().zone))
    except OverflowError:  # within hours of the calendar's ends
        return moment.astimezone(UTC)
