"""The templates, and what they may call. Everything that they print is escaped."""

import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from decision_engines import ENGINES
from decision_engines.trial.decision import graded
from decision_engines.trial.wording import percent, write_amount
from service import __version__
from service.access.roles import Right
from service.console import times
from service.console.drawing import Canvas
from service.console.typed_values import as_typed

_STORED_TIME = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+(Z|\+00:00)")
_UNSET = {"given_amount": "none", "incomplete_dose": False}
"""A record leaves these fields out once they are cleared."""


def trial_url(trial_id: str) -> str:
    return f"/trials/{quote(trial_id, safe='')}"


def flattened(document: dict[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested fields under dotted names."""
    for name, value in document.items():
        yield from flattened(value, f"{prefix}{name}.") if isinstance(value, dict) else [(f"{prefix}{name}", value)]


def label(name: str) -> str:
    """A design's dotted field, as its form names it."""
    words = name.removeprefix("design.").replace(".", ": ").replace("_", " ").capitalize()
    return re.sub(r"(?i)\b(ess|med|mtd|mud|poc)\b", lambda found: found[0].upper(), words)


def plain(value: object) -> str:
    """A recorded value in a person's words."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return f"({', '.join(f'{name} {plain(each)}' for name, each in flattened(value) if each is not None)})"
    if isinstance(value, list | tuple):
        return ", ".join(f"[{plain(each)}]" if isinstance(each, list | tuple) else plain(each) for each in value)
    return "pending" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


def _figure(value: float | None, name: str, is_binary: bool) -> str:
    is_share = name.startswith(("prob_", "toxicity")) or (is_binary and name.startswith(("efficacy", "response")))
    return "" if value is None else percent(value) if is_share else f"{value:.3g}"


def _differences(old: object, new: object) -> str:
    before, after = (dict(flattened(each)) if isinstance(each, dict) else {} for each in (old, new))
    after = {name: value for name, value in _UNSET.items() if before.get(name)} | after
    return "; ".join(
        f"{name.replace('_', ' ')}: "
        + (f"{_recorded(name, before[name])} → " if before.get(name) is not None else "")
        + _recorded(name, value)
        for name, value in after.items()
        if value != before.get(name) and name not in ("patient_id", "cohort_given")
    )


def _recorded(name: str, value: object) -> str:
    """A field is known for a time by its name, since a user's text may look like one."""
    if isinstance(value, str) and name.endswith(("_at", "_until")) and _STORED_TIME.fullmatch(value):
        show = times.day_or_time if name in ("started_at", "followed_until") else times.when
        return show(datetime.fromisoformat(value), seconds=True)
    return times.localized(value) if name == "summary" else plain(value)


templates = Environment(
    loader=PackageLoader("service.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
templates.globals |= {
    "Canvas": Canvas,
    "Right": Right,
    "engines": ENGINES,
    "differences": _differences,
    "version": __version__,
    "reader": times.reader,
    "zones": times.zones,
}
templates.filters |= {
    "url": trial_url,
    "plain": plain,
    "as_typed": as_typed,
    "amount": write_amount,
    "percent": percent,
    "figure": _figure,
    "label": label,
    "when": times.when,
    "day": times.day,
    "day_or_time": times.day_or_time,
    "localized": times.localized,
    "flattened": flattened,
    "zip": zip,
    "graded": graded,
    "dose_label": lambda arm, design: design.dose(arm).label,
}
