"""The templates, and what they may call. Everything that they print is escaped."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from decision_engines import ENGINES
from decision_engines.trial.wording import percent
from service import __version__
from service.access.roles import Right
from service.console.drawing import Canvas


def trial_url(trial_id: str) -> str:
    return f"/trials/{quote(trial_id, safe='')}"


def flattened(document: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested fields under dotted names."""
    for name, value in document.items():
        yield from flattened(value, f"{prefix}{name}.") if isinstance(value, dict) else [(prefix + name, value)]


def plain(value: object) -> str:
    """A recorded value in a person's words."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(f"[{plain(each)}]" if isinstance(each, list | tuple) else plain(each) for each in value)
    return "pending" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


def _figure(value: float | None, name: str, is_binary: bool) -> str:
    is_share = name.startswith(("prob_", "toxicity")) or (is_binary and name.startswith(("efficacy", "response")))
    return "" if value is None else percent(value) if is_share else f"{value:.3g}"


def _differences(old: object, new: object) -> str:
    before, after = (dict(flattened(each)) if isinstance(each, dict) else {} for each in (old, new))
    return "; ".join(
        f"{name.replace('_', ' ')}: "
        + (f"{plain(before[name])} → " if before.get(name) is not None else "")
        + plain(value)
        for name, value in after.items()
        if value != before.get(name) and name not in ("patient_id", "cohort_given")
    )


def _when(moment: datetime | str) -> str:
    return f"{datetime.fromisoformat(moment) if isinstance(moment, str) else moment:%Y-%m-%d %H:%M} UTC"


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
}
templates.filters |= {
    "url": trial_url,
    "plain": plain,
    "percent": percent,
    "figure": _figure,
    "when": _when,
    "flattened": flattened,
    "zip": zip,
}
