"""A rule's count, and its firing, in words."""

from decision_engines.conduct.state import TrialState
from decision_engines.conduct.stopping.counts import Count
from decision_engines.trial import wording
from decision_engines.trial.adverse_events import fold_term
from decision_engines.trial.decision import Reason
from decision_engines.trial.stopping_rules import STATISTICS, MeasureRule, StoppingRule


def explain_firing(state: TrialState, rule: StoppingRule, found: Count, arm: int | None) -> Reason:
    """A term is a site's own text, so it comes last and after a colon, as a typed reason does."""
    consequence = rule.describe_consequence(state.design.name(arm or 0) if arm else "that dose")
    ids = wording.listing([state.patients[position].patient_id for position in found.positions], most=20)
    message = f"The stopping rule {rule.title} has fired, so {consequence}. {_describe(state, rule, found, ids)}"
    if term := find_term(state, found):
        message += f" The term is: {term}"
    return Reason(code="stopping_rule", arm=arm, value=found.value, cutoff=found.limit, message=message)


def find_term(state: TrialState, found: Count) -> str | None:
    """Return the count's term as it was first typed."""
    terms = (event.term for event in state.adverse_events.columns.events) if found.group.term else ()
    return next((term for term in terms if fold_term(term) == found.group.term), None)


def _describe(state: TrialState, rule: StoppingRule, found: Count, ids: str) -> str:
    place, name = found.group.place, state.design.name
    if rule.scope == "trial":
        where = "In the trial"
    elif rule.scope == "dose":
        where = f"At {name(place)}"
    else:
        where = f"In cohort {place}" if place > 0 else f"Outside the cohorts at {name(-place)}"
    if isinstance(rule, MeasureRule):
        figure = f"the {STATISTICS[rule.statistic]} {rule.measure} is {found.value:.6g}"
        return f"{where}, {figure} ({ids}), and the limit is {found.limit:.15g}."
    counted, limit = wording.patients(int(found.value)), wording.patients(int(found.limit))
    return f"{where}, it counts {counted} ({ids}), and its limit is {limit}."
