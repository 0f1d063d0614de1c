"""Cautions about adverse events and measures: what could hide a case from a stopping rule, and a firing in doubt."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from decision_engines.conduct import rises
from decision_engines.conduct.state import TrialState, once_per_state
from decision_engines.conduct.stopping import counts, firing
from decision_engines.numerics.arrays import Bools
from decision_engines.trial import wording
from decision_engines.trial.adverse_events import AdverseEvent, fold_term
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.stopping_rules import CountRule, EventFilter, MeasureRule

_SEVERE = EventFilter(min_grade=4)


@dataclass(frozen=True)
class Doubt:
    """A caution that holds a rise in dose."""

    caution: Reason
    subjects: list[str]
    """What it is about. An approval covers those that it has seen."""


@once_per_state
def list_doubts(state: TrialState) -> list[Doubt]:
    about_events = (_find_ungraded, _find_unknown_terms, _find_severe_without_toxicity) if state.adverse_events else ()
    return [doubt for find in (*about_events, _find_awaited_measures) for doubt in find(state)]


def find_cautions(state: TrialState) -> Iterator[Reason]:
    for each in state.stored.standing:
        if each.rule.then == "review":
            yield each.reason.model_copy(update={"severity": "caution"})
    yield from _find_unsupported(state)
    yield from (doubt.caution for doubt in list_doubts(state))
    yield from _find_left_out(state)


def _list_filters(state: TrialState) -> list[tuple[CountRule, EventFilter]]:
    rules = [rule for rule in state.stored.procedures.stopping_rules if isinstance(rule, CountRule)]
    return [(rule, rule.events) for rule in rules if isinstance(rule.events, EventFilter)]


def _list_events(state: TrialState, chosen: Bools) -> list[AdverseEvent]:
    return [state.adverse_events.columns.events[index] for index in np.flatnonzero(chosen).tolist()]


def _mark_none(state: TrialState) -> Bools:
    return np.zeros(len(state.adverse_events.columns.events), dtype=bool)


def _name_patients(events: list[AdverseEvent]) -> str:
    return wording.listing(list(dict.fromkeys(event.patient_id for event in events)))


def _doubt_events(code: str, message: str, events: list[AdverseEvent]) -> Iterator[Doubt]:
    if events:
        subjects = [json.dumps([*event.key, event.grade]) for event in events]
        yield Doubt(caution(code, message.format(_name_patients(events)), value=len(events)), subjects)


def _find_ungraded(state: TrialState) -> Iterator[Doubt]:
    """The events with no grade are taken as fatal together, since two may meet a limit that neither does alone."""
    in_doubt, positions = _mark_none(state), counts.locate_events(state)[0]
    for rule, events in _list_filters(state) if not state.adverse_events.columns.grade.all() else ():
        counted = counts.select_events(state, events)
        if not (supposed := counts.select_if_fatal(state, events) & ~counted).any():
            continue
        known = {found.group: found.positions for found in counts.count_events(state, rule, counted) if found.is_met}
        for found in counts.count_events(state, rule, counted | supposed):
            if found.is_met:
                in_doubt |= supposed & np.isin(positions, list(set(found.positions) - set(known.get(found.group, ()))))
    message = "An adverse event of {} has no grade, and a stopping rule would fire at grade 5. Record its grade."
    return _doubt_events("event_not_graded", message, _list_events(state, in_doubt))


def _find_unknown_terms(state: TrialState) -> Iterator[Doubt]:
    """A term that no rule lists may be a misspelling of one that some rule does."""
    filters = [events for _, events in _list_filters(state) if events.terms]
    cleared = [seen.subject or "" for seen in state.stored.accepted if seen.code == "event_term_unknown"]
    listed, otherwise_counted = [term for events in filters for term in events.terms or ()], _mark_none(state)
    for events in (events.model_copy(update={"terms": None}) for events in filters):
        otherwise_counted |= counts.select_events(state, events) | counts.select_if_fatal(state, events)
    unknown = _list_events(state, otherwise_counted & ~state.adverse_events.columns.has_term_among([*listed, *cleared]))
    if terms := {fold_term(event.term): event.term for event in unknown}:
        message = (
            f"A stopping rule would count an adverse event of {_name_patients(unknown)}, but no rule lists its term. "
            f"Correct the term, add it to the rule, or approve it as something else: {'; '.join(terms.values())}"
        )
        yield Doubt(caution("event_term_unknown", message, value=len(terms)), list(terms))


def _find_severe_without_toxicity(state: TrialState) -> Iterator[Doubt]:
    has_none = np.array([patient.toxicity is False for patient in state.patients], dtype=bool)
    events = _list_events(state, counts.select_events(state, _SEVERE) & has_none[counts.locate_events(state)[0]])
    message = (
        "No dose-limiting toxicity is recorded for {}, despite a related adverse event of grade 4 or grade 5. "
        "Check both records."
    )
    return _doubt_events("severe_event_without_toxicity", message, events)


def _find_awaited_measures(state: TrialState) -> Iterator[Doubt]:
    rules = [rule for rule in state.stored.procedures.stopping_rules if isinstance(rule, MeasureRule)]
    if not rules or (rise := rises.find_rise(state)) is None:
        return
    for rule in rules:
        have = sum(state.patients[position].arm == rise.base for position, _ in counts.list_values(state, rule))
        if have < rule.min_patients:
            message = (
                f"The stopping rule {rule.title} needs the {rule.measure} of {wording.patients(rule.min_patients)} at "
                f"{state.design.name(rise.base)} before the dose rises, and has it for {wording.patients(have)}."
            )
            yield Doubt(caution("measure_awaited", message, rise.base, have, rule.min_patients), [rule.name])


def _find_unsupported(state: TrialState) -> Iterator[Reason]:
    for each in state.stored.standing:
        found = firing.recount(state, each)
        # A boundary grows with later patients, and that is no correction.
        has_its_count = found and isinstance(each.rule, CountRule) and found.value >= (each.reason.cutoff or 0)
        if not (has_its_count or (found and found.is_met)):
            message = (
                f"The stopping rule {each.rule.title} fired, but the present data would not fire it. "
                "What it did stands until it is lifted."
            )
            yield caution("no_longer_supported", message, each.arm)


def _find_left_out(state: TrialState) -> Iterator[Reason]:
    """Say so when a record that looks as if it should count does not."""
    is_early = counts.locate_events(state)[1] < 0 if state.adverse_events else _mark_none(state)
    if early := [event for event in _list_events(state, is_early) if event.related]:
        message = (
            f"An adverse event of {_name_patients(early)} is marked as related, but began before the day of their "
            "first dose, so no stopping rule counts it. Check both dates."
        )
        yield caution("event_before_start", message, value=len(early))
    for rule in state.stored.procedures.stopping_rules:
        if isinstance(rule, MeasureRule) and rule.statistic == "geometric_mean":
            on_drug = [patient for patient in state.patients if patient.arm]
            if ids := [each.patient_id for each in on_drug if (each.measures or {}).get(rule.measure, 1) <= 0]:
                message = (
                    f"The {rule.measure} of {wording.listing(ids)} is not above zero, "
                    f"so the geometric mean of {rule.title} leaves it out."
                )
                yield caution("measure_not_positive", message, value=len(ids))
