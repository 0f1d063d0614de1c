"""The one check that every dose passes: one that is on offer, one that is assigned, and one that is selected."""

from collections.abc import Iterator

from decision_engines.conduct import sentinels
from decision_engines.conduct.cautions import outside_design, placebo
from decision_engines.conduct.state import TrialState, once_per_state
from decision_engines.designs.registry import safety_for
from decision_engines.engine import cohorts
from decision_engines.engine.escalation import CohortEngine
from decision_engines.engine.phase_one import prob_above
from decision_engines.numerics.arrays import TIE
from decision_engines.trial import wording
from decision_engines.trial.closures import list_closed_for
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.patients import list_ids
from decision_engines.trial.roster import Roster

_BARELY_FOLLOWED = 0.25  # of the window
_SURE = 0.99999  # so strict that a design's own rule nearly always speaks first


def check_dose(state: TrialState, arm: int) -> list[Reason]:
    """Return the cautions about giving this dose, wherever it came from. They rest on the patients of every track."""
    checks = (
        _check_against_advice,
        _check_toxicity_since_look,
        _check_lower_doses,
        _check_step,
        _check_closed_doses,
        _check_own_toxicity,
        _check_against_selection,
        _check_sentinels,
        outside_design.check_rise,
    )
    return [found for check in checks for found in check(state, arm)]


@once_per_state
def check_doses_in_use(state: TrialState) -> dict[int, list[Reason]]:
    """Check each arm that a patient could be given now, or has been assigned."""
    openings = () if state.stored.is_over else state.offer.openings
    arms = {*(arm for opening in openings for arm in opening.arms), *find_assigned(state).arm.tolist()}
    return {arm: check_dose(state, arm) for arm in state.design.ladder.arms if arm in arms}


def find_cautions(state: TrialState) -> list[Reason]:
    selected = state.stored.selected_arm
    found = [reason for cautions in check_doses_in_use(state).values() for reason in cautions]
    found += check_dose(state, selected) if selected and selected not in check_doses_in_use(state) else []
    return list({(reason.code, reason.arm): reason for reason in found}.values())


@once_per_state
def find_assigned(state: TrialState) -> Roster:
    """Return those who are still to be dosed. One on an unsafe arm is withdrawn, and one off protocol was dosed."""
    data, unsafe = state.roster.counted(), {arm for arm, closure in state.closures.items() if closure.is_unsafe}

    def is_to_be_dosed(position: int) -> bool:
        patient = state.patients[position]
        return (
            patient.arm in state.offered[position]
            and state.dose_of(patient) not in unsafe
            and state.is_undosed(patient)
        )

    return data.among(list(filter(is_to_be_dosed, data.position[data.awaits_toxicity].tolist())))


@once_per_state
def _find_everyone(state: TrialState) -> Roster:
    return placebo.assume_the_worst(state, state.roster.including_expansion().evaluable())


@once_per_state
def _find_known(state: TrialState) -> Roster:
    return _find_everyone(state)[_find_everyone(state).has_toxicity_outcome]


@once_per_state
def _find_known_at_worst(state: TrialState) -> Roster:
    data = placebo.assume_the_worst(state, state.roster.including_expansion().evaluable(), of_all=True)
    return data[data.has_toxicity_outcome]


@once_per_state
def find_would_close(state: TrialState) -> list[int]:
    """Return the doses that the design would close if it took a look now, at toxicity that no look has judged."""
    has_new_toxicity = not state.stored.ending and (state.since_look.toxicity == 1).any()
    if not has_new_toxicity:
        return []
    return [*safety_for(state.engine).closes(_find_known_at_worst(state)), *placebo.list_may_be_sure_to_close(state)]


def _find_set_dose(state: TrialState) -> int | None:
    """Return the dose that people set for the cohort that is next, or is being treated."""
    stored, data = state.stored, state.roster.evaluable()
    chosen = cohorts.standing_set_dose(state.design.ladder, stored.look.next_arm, state.roster, stored)
    if chosen is None or stored.ending:
        return None
    arm, cohort = chosen
    is_being_filled = any(opening.cohort == cohort for opening in state.offer.openings)
    return arm if cohort is None or is_being_filled or data.holds_up_look[data.cohort == cohort].any() else None


def _is_chosen_by_people(state: TrialState, arm: int) -> bool:
    stored = state.stored
    is_committees = stored.ending is not None and not stored.ending.is_by_rule and arm == stored.selected_arm
    is_expanded = stored.expansion is not None and arm in stored.expansion.targets
    is_expanded |= stored.backfill is not None and stored.backfill.targets.get(arm, 0) > 0
    return is_committees or is_expanded or arm in stored.reopened or arm == _find_set_dose(state)


def _check_against_advice(state: TrialState, arm: int) -> Iterator[Reason]:
    """Warn if the data that chose this dose, for patients who are still to have it, now give a lower one or none."""
    design, advised, undosed = state.design, state.stored.look.next_arm, find_assigned(state)
    undosed = undosed[(undosed.arm == arm) & ((undosed.track == 0) | (undosed.cohort == 0))]  # backfill has no cohorts
    if state.stored.ending or not len(undosed) or arm == _find_set_dose(state):
        return
    positions, cohort = undosed.among(state.since_look.position).position, int(undosed.cohort.max())
    if not (len(positions) and advised and design.ladder.may_be_above(arm, advised)):
        # Where patients are analysed while pending, the standing look no longer shows why they got their dose.
        if not cohort or not isinstance(state.engine, CohortEngine):
            return
        positions = undosed.position[undosed.cohort == cohort]
        advised = state.engine.advise_again(state.roster, state.stored, cohorts.Cohort(cohort, arm, 0, False))
        if advised and design.ladder.is_at_or_below(arm, advised):
            return
    ids = list_ids(state.patients[position] for position in positions)
    message = (
        f"{design.name(arm)} is assigned to {wording.listing(ids)}, with no sign that it has been given. "
        f"The earlier cohorts' data call for {design.name(advised) if advised else 'no dose yet'}."
    )
    yield caution("assigned_above_advice", message, arm)


def _check_toxicity_since_look(state: TrialState, arm: int) -> Iterator[Reason]:
    if not arm or state.stored.ending or not (state.since_look.toxicity == 1).any():
        return
    known, would_close = _find_known_at_worst(state), arm in find_would_close(state)
    if would_close or safety_for(state.engine).goes_down(known, arm):
        name = state.design.name(arm)
        would = f"close {name}" if would_close else f"find {name} too toxic to stay at"
        message = f"No look is due yet, but on all the outcomes known the design would {would}."
        message += placebo.mention_supposition(state)
        yield caution("toxicity_since_look", message, arm, value=known.toxicity[known.arm == arm].sum())


def _check_lower_doses(state: TrialState, arm: int) -> Iterator[Reason]:
    name, known = state.design.name, _find_known(state)
    with_toxicity = known.arm[known.toxicity == 1]
    for lower in (lower for lower in state.design.ladder.below(arm) if lower in with_toxicity):
        own = known[known.arm == lower]
        is_unjudged = _is_chosen_by_people(state, arm) or own.is_from_expansion.any()
        if safety_for(state.engine).goes_down_alone(own, lower) or (is_unjudged and _is_past_limit(state, own)):
            message = (
                f"{name(arm)} is above {name(lower)}, whose outcomes call for a lower dose: "
                f"{int(own.toxicity.sum())} of the {len(own)} that are known are toxicities."
            )
            yield caution("lower_dose_toxic", message, lower)


def _check_step(state: TrialState, arm: int) -> Iterator[Reason]:
    """Warn of a dose that is further above the tried ones than the design would go."""
    design, start, facts = state.design, state.engine.placer.start_arm, safety_for(state.engine)
    if start is None:
        return
    tried, below = placebo.assume_the_worst(state, state.roster.counted().on_plan()), design.ladder.below(arm)
    closed_extras = set(list_closed_for(state.stored.closures, "override")).intersection(design.extra_arms)
    accounted_for = {*tried.arm.tolist(), *closed_extras}
    if facts.forbids_skipping and (skipped := design.ladder.list_skipped(arm, accounted_for, start)):
        names = wording.listing([design.name(lower) for lower in skipped])
        message = f"{design.name(arm)} {_compare(state, arm, skipped[0])} {names}, which nobody evaluable has received."
        yield caution("dose_skipped", message, arm)
    has_outcome = tried.has_toxicity_outcome if design.uses_toxicity else tried.has_efficacy_outcome
    cleared = set(tried.arm[has_outcome].tolist())
    if any(design.ladder.is_at_or_below(arm, other) for other in (start, *cleared)):
        return
    # With two drugs, the step may be from a pair that is higher in the other drug.
    others = [other for other in design.ladder.not_above(arm) if other != arm]
    bases = [base for base in others if base in tried.arm]
    if not facts.allows_step(_find_everyone(state).on_arms(others), bases, arm, state.stored):
        message = (
            f"{design.name(arm)} is a larger step above the doses given so far than the design's increments allow."
        )
        yield caution("increment_exceeded", message, arm)
    for base in design.ladder.maximal(set(bases).intersection(below)):
        if base not in cleared and tried.on_arms([base]).follow_up.max() < _BARELY_FOLLOWED:
            outcome = "a toxicity" if design.uses_toxicity else "an efficacy"
            message = f"The dose goes up although nobody at {design.name(base)} has {outcome} outcome yet."
            yield caution("escalating_without_outcomes", message, base)


def _compare(state: TrialState, arm: int, other: int) -> str:
    return "is above" if state.design.ladder.is_above(arm, other) else "may be more toxic than"


def _check_closed_doses(state: TrialState, arm: int) -> Iterator[Reason]:
    design, below = state.design, state.design.ladder.below(arm)
    # An extra dose that nobody has had is closed because it is no longer wanted, and says nothing of safety.
    unwanted = set(design.extra_arms).difference(_find_everyone(state).arm.tolist())
    by_statistician = set(list_closed_for(state.stored.closures, "override")) - unwanted
    if passed := [lower for lower in below if lower in by_statistician]:
        message = (
            f"A statistician closed {design.name(passed[-1])}, and a higher dose is offered, assigned or selected."
        )
        yield caution("above_closed_dose", message, passed[-1])
    # A model that lets toxicity fall with dose can close a lower dose alone.
    for_toxicity = list_closed_for(state.stored.in_force(), "toxicity")
    if arm not in for_toxicity and (toxic := [lower for lower in below if lower in for_toxicity]):
        message = f"{design.name(arm)} is above {design.name(toxic[-1])}, which is closed for toxicity."
        yield caution("above_closed_dose", message, toxic[-1])


def _check_own_toxicity(state: TrialState, arm: int) -> Iterator[Reason]:
    """A design has its own reasons for a dose with a high rate, but not for one that people chose, or gave in error."""
    own = _find_known(state).on_arms([arm])
    if not arm or own.toxicity.sum() < 2:
        return
    is_unjudged = _is_chosen_by_people(state, arm) or own.is_from_expansion.any() or arm not in own.on_plan().arm
    is_unjudged |= not state.design.uses_toxicity and arm == state.stored.selected_arm
    limit = _find_limit(state)
    # A model that pools its doses, or has a strong prior, can miss what one arm's own outcomes leave in no doubt.
    toxicities = own.toxicity.sum()
    is_sure = state.engine.randomizes and prob_above(1 + toxicities, 1 + len(own) - toxicities, limit) > _SURE
    if (is_sure and arm not in find_would_close(state)) or (is_unjudged and _is_past_limit(state, own)):
        message = (
            f"{int(own.toxicity.sum())} of the {len(own)} known outcomes at {state.design.name(arm)} are toxicities, "
            f"which is past the design's limit of {limit:.1%}."
        )
        yield caution("toxicity_above_limit", message, arm, own.toxicity.sum())


def _check_against_selection(state: TrialState, arm: int) -> Iterator[Reason]:
    selected, name = state.stored.selected_arm, state.design.name
    if selected and state.design.ladder.may_be_above(arm, selected):
        message = f"{name(arm)} {_compare(state, arm, selected)} the selected dose, {name(selected)}."
        yield caution("above_selected_dose", message, arm)


def _check_sentinels(state: TrialState, arm: int) -> Iterator[Reason]:
    """A patient who was dosed during the wait is as good as a sentinel."""
    first = (*sentinels.find_sentinels(state).get(arm, ()), *sentinels.list_dosed_before_release(state))
    toxic = list_ids(patient for patient in first if patient.toxicity and state.dose_of(patient) == arm)
    if toxic and (
        sentinels.list_rest(state, arm)
        or any(sentinels.is_opening_for_rest(state, opening, arm) for opening in state.offer.openings)
    ):
        message = f"At {state.design.name(arm)}, the sentinel {wording.listing(toxic)} had a dose-limiting toxicity."
        yield caution("sentinel_toxicity", message, arm, len(toxic))


def list_toxic_expansions(state: TrialState) -> list[int]:
    """Return the doses that were expanded, and whose outcomes are past the limit."""
    known = _find_known(state)
    expanded = set(known.arm[known.is_from_expansion].tolist())
    return [arm for arm in expanded if _is_past_limit(state, known.on_arms([arm]))]


def _is_past_limit(state: TrialState, own: Roster) -> bool:
    return bool(own.toxicity.sum() >= 2 and own.toxicity.mean() > _find_limit(state) + TIE)


def _find_limit(state: TrialState) -> float:
    return safety_for(state.engine).find_limit_alone(_find_known(state), state.latest_look)
