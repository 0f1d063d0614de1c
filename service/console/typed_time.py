"""A time typed on a form, in the zone that the form named."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from decision_engines import InvalidInputError
from decision_engines.trial.errors import show
from service.console import times
from service.console.visit import Visit

_TYPED = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?", re.ASCII)


class RepeatedTimeError(InvalidInputError):
    """The clocks went back, and showed that time twice."""

    def __init__(self, field: str, problem: str, choices: list[tuple[str, str]]) -> None:
        super().__init__(field, problem)
        self.choices = choices


def read(visit: Visit, field: str, text: str) -> datetime:
    """With the inputs `field_zone` and, once it has been asked for, `field_which`."""
    zone = visit.text(f"{field}_zone")
    if zone not in times.zones():
        raise InvalidInputError(field, "the form named no known time zone. Check the time, and send it again.")
    try:
        if not _TYPED.fullmatch(text):
            raise ValueError(text)
        typed = datetime.fromisoformat(text)
        first, second = (typed.replace(tzinfo=ZoneInfo(zone), fold=fold) for fold in (0, 1))
        moment, later = first.astimezone(UTC), second.astimezone(UTC)
    except (ValueError, OverflowError):
        raise InvalidInputError(field, f"got {show(text)}; give a date and a time, as in 2026-01-31 09:30.") from None
    shown = f"{typed:%Y-%m-%d %H:%M}"
    if later < moment:  # in a gap, the two readings cross
        raise InvalidInputError(field, f"the clocks in {zone} went forward and skipped {shown}; check the time.")
    if later > moment:
        # An answer holds the whole time, so it cannot be carried over to another.
        choices = [
            (first.isoformat(), f"The first, before the clocks went back ({times.clock_name(first)})"),
            (second.isoformat(), f"The second, after they went back ({times.clock_name(second)})"),
        ]
        answer = visit.text(f"{field}_which")
        if answer not in dict(choices):
            raise RepeatedTimeError(field, f"the clocks in {zone} showed {shown} twice; choose which below.", choices)
        moment = datetime.fromisoformat(answer).astimezone(UTC)
    # Midnight UTC would be stored as a bare date, and a sentinel's wait would start a day late.
    return moment + timedelta(microseconds=times.is_bare_date(moment))
