"""A trial's stopping rules: reading them, and building, changing, removing or lifting one."""

from typing import Any

from fastapi import Response

from decision_engines import InvalidInputError, RefusedError
from decision_engines.conduct.events.overrides import Override
from decision_engines.conduct.tools.rule_characteristics import find_characteristics
from decision_engines.trial.fields import Name, validated
from decision_engines.trial.stopping_rules import CountRule, StoppingRule
from service.access.roles import Right
from service.conduct import rule_changes, trials
from service.conduct.rule_changes import RuleChange
from service.conduct.transactions import reading
from service.console import rule_form
from service.console.done import Done
from service.console.rule_form import Kind
from service.console.visit import Refusal, Visit, Visitor, page_router

router = page_router()

_RATES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5)
_MOST_PATIENTS = 1000


@router.get("/trials/{trial}/rules")
def show_rules(visit: Visitor, trial: Name) -> Response:
    return _list(visit, trial)


def _list(visit: Visit, trial: str, error: Refusal | None = None) -> Response:
    with reading(visit.database, visit.actor, trial, Right.READ_DATA, unblinds="decision") as stored:
        about, decision = trials.view(stored), stored.decision()
    kinds = {rule.name: rule_form.kind_of(rule) for rule in about.procedures.stopping_rules}
    return visit.page("rules.html", error, trial=about, decision=decision, kinds=kinds)


@router.post("/trials/{trial}/rules")
def lift_rule(visit: Visitor, trial: Name) -> Response:
    visit.actor.require(Right.DIRECT, trial)
    fields = {
        "rule": visit.text("rule"),
        "reason": visit.text("reason"),
        "decision_number": visit.number("decision_number"),
    }
    try:
        trials.override(visit.database, visit.actor, trial, validated(Override, fields | {"action": "lift_rule"}))
    except (InvalidInputError, RefusedError) as error:
        return _list(visit, trial, error)
    return Done(step="override").show(trial)


@router.get("/trials/{trial}/rule")
def rule_page(visit: Visitor, trial: Name, on: Kind = "events", of: Name | None = None) -> Response:
    """`on` says what the rule reads, and `of` names the rule that is to be changed."""
    return _form(visit, trial, on, of)


def _form(
    visit: Visit, trial: str, kind: Kind, of: str | None, error: Refusal | None = None, **read_back: Any
) -> Response:
    visit.actor.require(Right.DIRECT, trial)
    about = trials.get(visit.database, visit.actor, trial)
    earlier = rule_changes.find_rule(about.procedures, of) if of else None
    texts = visit.texts() or rule_form.fill(earlier)
    return visit.page("rule.html", error, trial=about, kind=kind, earlier=earlier, texts=texts, read_back=read_back)


@router.post("/trials/{trial}/rule")
def change_rule(visit: Visitor, trial: Name, on: Kind = "events", of: Name | None = None) -> Response:
    """A rule is stored only once its author has read it back, just as it will be stored."""
    visit.actor.require(Right.DIRECT, trial)
    try:
        rule = None if of and visit.text("action") == "remove" else rule_form.read(visit, on)
        if rule and (visit.text("action") != "save" or visit.text("shown") != rule.model_dump_json()):
            return _form(visit, trial, on, of, **_read_back(visit, trial, of, rule))
        change = validated(RuleChange, {"earlier": of, "rule": rule, "reason": visit.text("reason")})
        is_new = rule_changes.change(visit.database, visit.actor, trial, change)
    except (InvalidInputError, RefusedError) as error:
        return _form(visit, trial, on, of, error)
    return Done(step="rules", repeat=not is_new).show(trial)


def _read_back(visit: Visit, trial: str, of: str | None, rule: StoppingRule) -> dict[str, Any]:
    change = RuleChange(earlier=of, rule=rule, reason="It is only being tried.")
    firings, planned = rule_changes.preview(visit.database, visit.actor, trial, change)
    patients = min(visit.number("patients") or planned, _MOST_PATIENTS)
    chances = find_characteristics(rule, patients, _RATES) if isinstance(rule, CountRule) else []
    return {"rule": rule, "firings": firings, "patients": patients, "chances": chances}
