"""Reading and filling the form of a stopping rule, in `rule.html`."""

import re
from typing import Any, Literal

from decision_engines import InvalidInputError
from decision_engines.trial.errors import show
from decision_engines.trial.fields import validated
from decision_engines.trial.stopping_rules import CountRule, MeasureRule, StoppingRule
from service.console.recorded import flattened
from service.console.typed_values import as_typed
from service.console.visit import Visit
from service.intake.meaning import values

Kind = Literal["events", "toxicity", "measure"]
_OF_A_NEW_RULE = {"events.related_only": "yes", "events.min_grade": "1"}


def kind_of(rule: StoppingRule) -> Kind:
    return "measure" if isinstance(rule, MeasureRule) else "toxicity" if rule.events == "toxicity" else "events"


def fill(rule: StoppingRule | None) -> dict[str, str]:
    if rule is None:
        return _OF_A_NEW_RULE
    fields = dict(flattened(rule.model_dump()))
    terms, rows = fields.pop("events.terms", None) or (), fields.pop("boundary", None) or ()
    texts = {name: "yes" if value is True else as_typed(value) for name, value in fields.items() if value is not False}
    texts |= {f"boundary.{column}": ", ".join(str(row[column]) for row in rows) for column in ("patients", "at_least")}
    return texts | {"events.terms": "\n".join(" ".join(term.split()) for term in terms)}


def read(visit: Visit, kind: Kind) -> StoppingRule:
    fields = visit.filled("scope", "then") | {"name": visit.text("name")} | _read_numbers(visit, "size")
    if kind == "measure":
        fields |= visit.filled("measure", "statistic") | _read_numbers(visit, "above", "below", "min_patients")
        return validated(MeasureRule, fields)
    fields |= _read_numbers(visit, "at_least") | {"boundary": _read_boundary(visit), "events": "toxicity"}
    if kind == "events":
        events = {
            name: visit.figure(f"events.{name}")
            for name in ("min_grade", "within_days")
            if visit.text(f"events.{name}")
        }
        flags = {name: bool(visit.text(f"events.{name}")) for name in ("serious_only", "related_only")}
        terms = list(filter(None, map(str.strip, visit.text("events.terms").splitlines()))) or None
        fields |= {"events": events | flags | {"terms": terms}, "same_term": bool(visit.text("same_term"))}
    return validated(CountRule, fields)


def _read_numbers(visit: Visit, *names: str) -> dict[str, Any]:
    numbers = {}
    for name, text in visit.filled(*names).items():
        try:
            numbers[name] = values.number(text, None)
        except ValueError:
            raise InvalidInputError(name, f"got {show(text)}; write a plain number, such as 1234.5") from None
    return numbers


def _read_boundary(visit: Visit) -> list[dict[str, int | str]] | None:
    patients, limits = (
        re.findall(r"[^,;\s]+", visit.text(f"boundary.{column}")) for column in ("patients", "at_least")
    )
    if len(patients) != len(limits):
        raise InvalidInputError(
            "boundary", f"it has {len(patients)} numbers dosed and {len(limits)} limits; give as many of each."
        )
    rows = ({"patients": dosed, "at_least": limit} for dosed, limit in zip(patients, limits, strict=True))
    return [
        {name: int(text) if re.fullmatch("[0-9]{1,9}", text) else text for name, text in row.items()} for row in rows
    ] or None
