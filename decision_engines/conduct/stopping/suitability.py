"""Refusing a rule that could never fire in this design, or never act."""

from decision_engines.conduct.state import TrialState
from decision_engines.designs.registry import engine_for
from decision_engines.trial import wording
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.stopping_rules import MeasureRule, StoppingRule


def check_rules(state: TrialState) -> None:
    for index, rule in enumerate(state.stored.procedures.stopping_rules):
        try:
            _check_consequence(state, rule)
            _check_limit(state, rule)
        except InvalidInputError as error:
            raise error.within(f"procedures.stopping_rules.{index}") from None


def _check_consequence(state: TrialState, rule: StoppingRule) -> None:
    design, placer = state.design, state.engine.placer
    if placer.cohort_size is None and (rule.scope == "cohort" or rule.then == "enlarge_cohort"):
        field = "scope" if rule.scope == "cohort" else "then"
        raise InvalidInputError(field, f"this design has no cohorts, so {rule.title} could never act; change it.")
    sizes = [placer.planned_size(state.roster[:0], 1, arm) or 0 for arm in design.arms if arm]
    if rule.then == "end_titration" and not _has_titration(state):
        raise InvalidInputError("then", f"this design has no titration for {rule.title} to end; change it.")
    if rule.size:
        placer.check_enlargement(rule.size, min(sizes), state.engine.max_patients)


def _has_titration(state: TrialState) -> bool:
    design = state.design.without_placebo()
    placer = engine_for(design).placer
    sizes = [placer.planned_size(state.roster[:0], 1, arm) or 0 for arm in design.arms if arm]
    return min(sizes) == 1 < (placer.cohort_size or 0)


def _check_limit(state: TrialState, rule: StoppingRule) -> None:
    engine, stored = state.engine, state.stored
    expanded = sum(stored.expansion.targets.values()) if stored.expansion else 0
    most, place = max(engine.max_patients + expanded, len(state.patients)), "the trial"
    if rule.scope == "dose" and engine.placer.most_at_a_dose + expanded < most:
        most, place = engine.placer.most_at_a_dose + expanded, "a dose"
    elif rule.scope == "cohort":
        enlarged = [other.size or 0 for other in stored.procedures.stopping_rules if other is not rule]
        most, place = max(engine.cohort_size or 0, expanded, *enlarged), "a cohort"
    if rule.fewest_patients > most:
        field = "min_patients" if isinstance(rule, MeasureRule) else "boundary" if rule.boundary else "at_least"
        problem = (
            f"{rule.title} can never fire: it needs {wording.patients(rule.fewest_patients)}, and {place} is planned "
            f"to have at most {most}. Lower it, or add the rule when an expansion is opened."
        )
        raise InvalidInputError(field, problem)
