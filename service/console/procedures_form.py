"""Reading the fields of `procedures.html`."""

from typing import Any

from decision_engines.trial.procedures import Procedures, Sentinel
from service.console import typed_values
from service.console.visit import Visit


def read(visit: Visit) -> dict[str, Any]:
    procedures = visit.filled("procedures.review") | _numbers(
        visit, "procedures", "observation_days", "reservation_days"
    )
    sentinel = _numbers(visit, "procedures.sentinel", "patients", "hours", "gap_hours")
    if visit.text("procedures.sentinel.needs_approval") == "yes":
        sentinel["procedures.sentinel.needs_approval"] = True
    sentinel |= visit.filled("procedures.sentinel.gap_applies", "procedures.sentinel.counted_from")
    if arms := visit.text("procedures.sentinel.arms"):
        sentinel["procedures.sentinel.arms"] = [*map(typed_values.number, typed_values.entries(arms))]
    for state in ("open", "closed"):  # a site in both lists is closed
        if names := list(filter(None, map(str.strip, visit.text(f"procedures.{state}_sites").splitlines()))):
            procedures["sites"] = procedures.get("sites", {}) | dict.fromkeys(names, state)
    return _undotted(procedures) | ({"sentinel": _undotted(sentinel)} if sentinel else {})


def read_changes(visit: Visit) -> dict[str, Any]:
    """The form shows every field but the stopping rules, so one that is left blank is cleared."""
    given = read(visit)
    sentinel = {"sentinel": dict.fromkeys(Sentinel.model_fields) | given["sentinel"]} if "sentinel" in given else {}
    return dict.fromkeys(Procedures.model_fields.keys() - {"stopping_rules"}) | given | sentinel


def _numbers(visit: Visit, prefix: str, *names: str) -> dict[str, Any]:
    return {name: visit.figure(name) for name in visit.filled(*(f"{prefix}.{each}" for each in names))}


def _undotted(fields: dict[str, Any]) -> dict[str, Any]:
    return {name.rpartition(".")[2]: value for name, value in fields.items()}
