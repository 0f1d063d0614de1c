"""Whether the dose is about to rise, which several cautions hold."""

from typing import NamedTuple

from decision_engines.conduct.state import TrialState, once_per_state
from decision_engines.engine import cohorts


class Rise(NamedTuple):
    base: int
    """The dose of the cohort before."""
    arms: tuple[int, ...]
    cohort: int


@once_per_state
def find_rise(state: TrialState) -> Rise | None:
    """Describe escalation's opening, if its dose may be above that of the cohort before."""
    ladder, data = state.design.ladder, state.roster.evaluable()
    for opening in () if state.stored.ending else state.offer.openings:
        previous = opening.escalates and cohorts.last_escalation_dose(ladder, data.before(opening.cohort or 0))
        if previous and any(ladder.may_be_above(arm, previous) for arm in opening.arms):
            return Rise(previous, tuple(opening.arms), opening.cohort or 0)
    return None
