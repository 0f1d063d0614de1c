"""How near each rule is to its limit. Everyone who was dosed counts, on every track, evaluable or not."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from decision_engines.conduct.state import TrialState, once_per_state
from decision_engines.numerics.arrays import Bools, Floats, Ints
from decision_engines.trial.adverse_events import find_first_day
from decision_engines.trial.fields import MAX_PATIENTS
from decision_engines.trial.stopping_rules import CountRule, EventFilter, MeasureRule, Scope, StoppingRule
from decision_engines.trial.stored_state import Group

_ROUNDING = 1e-12  # a mean that equals its limit is not past it


@dataclass(frozen=True)
class Count:
    """A rule's figure in one group of patients."""

    group: Group
    value: float
    """The number of patients, or a measure's statistic."""
    limit: float
    is_met: bool
    positions: list[int]
    """The patients who count towards it."""

    def is_on_placebo(self, rule: StoppingRule) -> bool:
        """Placebo is no dose, so no rule fires for it. It is counted so that a caution can treat it alike."""
        return rule.scope == "dose" and self.group.place == 0


def count(state: TrialState, rule: StoppingRule, wanted: Collection[Group] = ()) -> list[Count]:
    """Give the groups in which the rule is met, those that are wanted, and the next nearest. The nearest come first."""
    if isinstance(rule, MeasureRule):
        return _measure(state, rule)
    if rule.events != "toxicity":
        return count_events(state, rule, select_events(state, rule.events), wanted)
    positions = [position for position, patient in enumerate(state.patients) if patient.toxicity]
    return _count_patients(state, rule, np.array(positions, dtype=np.intp), 0, wanted)


def count_events(state: TrialState, rule: CountRule, chosen: Bools, wanted: Collection[Group] = ()) -> list[Count]:
    terms = state.adverse_events.columns.term[chosen] if rule.same_term else 0
    return _count_patients(state, rule, locate_events(state)[0][chosen], terms, wanted)


def select_events(state: TrialState, events: EventFilter) -> Bools:
    """Mark the events that pass a filter."""
    columns = state.adverse_events.columns
    is_serious = columns.is_serious | (not events.serious_only)
    # A rule for every grade needs none.
    is_severe = (columns.grade >= events.min_grade) | (events.min_grade == 1)
    return np.asarray(is_severe & is_serious & _select_whatever_the_grade(state, events))


def select_if_fatal(state: TrialState, events: EventFilter) -> Bools:
    """Mark the events that have no grade, and would pass the filter with the highest."""
    return np.asarray((state.adverse_events.columns.grade == 0) & _select_whatever_the_grade(state, events))


def _select_whatever_the_grade(state: TrialState, events: EventFilter) -> Bools:
    columns, (_, days) = state.adverse_events.columns, locate_events(state)
    is_in_time = ~((days < 0) | (days > (events.within_days or math.inf)))
    is_listed = columns.has_term_among(events.terms) if events.terms else True
    return np.asarray(is_in_time & is_listed & (columns.is_related | (not events.related_only)))


@once_per_state
def locate_events(state: TrialState) -> tuple[Ints, Floats]:
    """Return the position of each event's patient, and the days from their first dose, which are NaN if not known."""
    columns, positions = state.adverse_events.columns, {each.patient_id: at for at, each in enumerate(state.patients)}
    owners = [positions[patient_id] for patient_id in columns.patient_ids]
    starts = [state.patients[at].started_at for at in owners]
    in_utc = np.array([start.toordinal() if start else math.nan for start in starts])[columns.patient]
    earliest = np.array([find_first_day(start).toordinal() if start else math.nan for start in starts])[columns.patient]
    return np.array(owners, dtype=np.intp)[columns.patient], np.where(columns.day == earliest, 0, columns.day - in_utc)


def find_places(state: TrialState, scope: Scope) -> Ints:
    """Return each patient's place. A dose's patients who are in no cohort, as in an expansion, count as one."""
    roster = state.roster
    if scope == "cohort":
        cohort = roster.cohort + roster.cohort_left
        return np.where(cohort > 0, cohort, -roster.arm)
    return roster.as_given().arm if scope == "dose" else np.zeros_like(roster.arm)


@once_per_state
def _find_dosed(state: TrialState) -> Bools:
    is_dosed = state.roster.has_toxicity_outcome.copy()
    for position in np.flatnonzero(~is_dosed).tolist():
        is_dosed[position] = not state.is_undosed(state.patients[position])
    return is_dosed


def _count_patients(
    state: TrialState, rule: CountRule, positions: Ints, terms: Ints | int, wanted: Collection[Group]
) -> list[Count]:
    """`positions` has the patient of each event that counts, and `terms` its term if they are counted separately."""
    if not len(positions):
        return []
    places, place_of = np.unique(find_places(state, rule.scope), return_inverse=True)
    is_dosed = _find_dosed(state).copy()
    is_dosed[positions] = True
    cases = np.unique((terms * len(places) + place_of[positions]) * MAX_PATIENTS + positions)
    groups, first, counts = np.unique(cases // MAX_PATIENTS, return_index=True, return_counts=True)
    limits = rule.find_limits(np.bincount(place_of[is_dosed], minlength=len(places)))[groups % len(places)]

    names: list[str | None] = [*state.adverse_events.columns.terms] if rule.same_term else [None]
    numbers = {name: number for number, name in enumerate(names)}
    is_placebo = (places[groups % len(places)] == 0) & (rule.scope == "dose")
    order = np.lexsort((-groups, -counts, limits - counts, is_placebo))
    is_given = counts >= limits
    is_given[order[0]] = True
    for place, term in wanted:
        is_given |= (groups // len(places) == numbers.get(term, -1)) & (places[groups % len(places)] == place)
    return [
        Count(
            Group(int(places[groups[at] % len(places)]), names[groups[at] // len(places)]),
            int(counts[at]),
            int(limits[at]),
            bool(counts[at] >= limits[at]),
            (cases[first[at] : first[at] + counts[at]] % MAX_PATIENTS).tolist(),
        )
        for at in order[is_given[order]].tolist()
    ]


def find_limit_with_nobody(state: TrialState, rule: StoppingRule) -> float:
    """Return the limit to show while no patient counts. With several groups, it is that of the latest patient's."""
    if isinstance(rule, MeasureRule):
        return next(limit for limit in (rule.above, rule.below) if limit is not None)
    places = find_places(state, rule.scope)
    dosed = np.count_nonzero(_find_dosed(state) & (places == places[-1])) if len(places) else 0
    return int(rule.find_limits(np.array([dosed]))[0])


def list_values(state: TrialState, rule: MeasureRule) -> Iterator[tuple[int, float]]:
    """Give the position and value of each patient on the drug who has one that the statistic can use."""
    for position, patient in enumerate(state.patients):
        value = patient.measures.get(rule.measure) if patient.measures and patient.arm else None
        if value is not None and (value > 0 or rule.statistic != "geometric_mean"):
            yield position, value


def _measure(state: TrialState, rule: MeasureRule) -> list[Count]:
    places, groups = find_places(state, rule.scope).tolist(), defaultdict[int, dict[int, float]](dict)
    for position, value in list_values(state, rule):
        groups[places[position]][position] = value
    judged = [_judge_values(rule, Group(place), values) for place, values in groups.items()]
    return [found for _, found in sorted(judged, key=lambda pair: (not pair[1].is_met, pair[0]))]


def _judge_values(rule: MeasureRule, group: Group, values: dict[int, float]) -> tuple[float, Count]:
    """Also return how far the statistic is inside its nearer limit."""
    if rule.statistic == "max":
        value = max(values.values())
    elif rule.statistic == "mean":
        value = math.fsum(values.values()) / len(values)
    else:
        value = math.exp(math.fsum(map(math.log, values.values())) / len(values))
    margins = [(rule.above - value, rule.above)] if rule.above is not None else []
    margins += [(value - rule.below, rule.below)] if rule.below is not None else []
    margin, limit = min(margins)
    is_past = margin < -_ROUNDING * abs(limit)
    if is_past and rule.statistic == "max" and value > limit:  # no value to come can bring it down
        return margin, Count(group, value, limit, True, [position for position in values if values[position] > limit])
    return margin, Count(group, value, limit, is_past and len(values) >= rule.min_patients, list(values))


def describe_data(state: TrialState, rule: StoppingRule) -> list[object]:
    """Return all that the rule reads, whatever each patient's arm."""
    if isinstance(rule, MeasureRule):
        return [each.measures.get(rule.measure) for each in state.patients if each.measures]
    if rule.events == "toxicity":
        return [each.patient_id for each in state.patients if each.toxicity]
    chosen = select_events(state, rule.events)
    return [state.adverse_events.columns.events[index][:3] for index in np.flatnonzero(chosen).tolist()]
