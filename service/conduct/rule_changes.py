"""Changing one stopping rule under the trial's lock, so that another person's change to the list is kept."""

from decision_engines import InvalidInputError
from decision_engines.conduct import apply
from decision_engines.trial.decision import Reason
from decision_engines.trial.errors import show
from decision_engines.trial.fields import Document, Name, Prose, validated
from decision_engines.trial.procedures import Procedures
from decision_engines.trial.stopping_rules import StoppingRule
from models.database import Database
from service.access.roles import Actor, Right
from service.common.errors import StaleError
from service.conduct.procedure_events import ProceduresSet
from service.conduct.stored import StoredTrial
from service.conduct.transactions import changing, reading


class RuleChange(Document):
    earlier: Name | None
    """The name of the rule that goes, if one does."""
    rule: StoppingRule | None
    """The rule that comes, if one does."""
    reason: Prose


def find_rule(procedures: Procedures, name: str) -> StoppingRule:
    if rule := next((rule for rule in procedures.stopping_rules if rule.name == name), None):
        return rule
    raise StaleError("stale_version", f"This trial no longer has a stopping rule called {show(name)}.")


def change(database: Database, actor: Actor, trial_id: str, request: RuleChange) -> bool:
    """Say whether anything changed."""
    with changing(database, actor, trial_id, Right.DIRECT) as trial:
        event = _plan(trial, request)
        if is_new := event.procedures != trial.procedure_state.procedures:
            trial.make(event)
        return is_new


def preview(database: Database, actor: Actor, trial_id: str, request: RuleChange) -> tuple[list[Reason], int]:
    """Return how the rule would fire at once, and how many patients its scope is planned to have."""
    with reading(database, actor, trial_id, Right.DIRECT, unblinds="stopping rule") as trial:
        before, engine = trial.state.stored.standing, trial.state.engine
        try:
            after = apply(trial.state, _plan(trial, request), trial.now).stored.standing
        except InvalidInputError as error:  # the form has one rule, and not the whole list
            raise InvalidInputError(error.field.rpartition(".")[2], error.problem, error.code) from None
    sizes = {"trial": engine.max_patients, "dose": engine.placer.most_at_a_dose, "cohort": engine.cohort_size or 1}
    planned = min(sizes[request.rule.scope if request.rule else "trial"], engine.max_patients)
    return [firing.reason for firing in after if firing not in before], planned


def _plan(trial: StoredTrial, request: RuleChange) -> ProceduresSet:
    trial.actor.require_every_site("set the stopping rules, which bind every site")
    procedures = trial.procedure_state.procedures
    rules: list[StoppingRule | None] = list(procedures.stopping_rules)
    if request.earlier:
        rules[rules.index(find_rule(procedures, request.earlier))] = request.rule
    elif request.rule not in rules:
        rules.append(request.rule)
    changed = validated(Procedures, dict(procedures) | {"stopping_rules": list(filter(None, rules))})
    return ProceduresSet(changed, request.reason)
