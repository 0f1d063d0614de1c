"""The templates, and what they may call. Everything that they print is escaped."""

from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from decision_engines import ENGINES
from decision_engines.trial.decision import graded
from decision_engines.trial.wording import percent, write_amount
from service import __version__
from service.access.roles import Right
from service.console import grids, recorded, tables, times, words
from service.console.drawing import Canvas
from service.console.recorded import flattened, plain
from service.console.typed_values import as_typed
from service.console.words import label

__all__ = ["flattened", "label", "plain", "templates", "trial_url"]


def trial_url(trial_id: str) -> str:
    return f"/trials/{quote(trial_id, safe='')}"


def _figure(value: float | None, name: str, is_binary: bool) -> str:
    is_share = name.startswith(("prob_", "toxicity")) or (is_binary and name.startswith(("efficacy", "response")))
    return "" if value is None else percent(value) if is_share else f"{value:.3g}"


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
    "heat_map": grids.heat_map,
    "lay_out": grids.lay_out,
    "engines": ENGINES,
    "differences": recorded.differences,
    "name_doses": recorded.name_doses,
    "actions": words.ACTIONS,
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
    "localized": recorded.localized,
    "worded": lambda error: times.localized(words.error(error)),
    "code": words.code,
    "headline": recorded.headline,
    "with_headings": tables.with_headings,
    "flattened": flattened,
    "zip": zip,
    "graded": graded,
    "dose_headings": grids.list_dose_headings,
    "dose_label": lambda arm, design: design.dose(arm).label,
}
