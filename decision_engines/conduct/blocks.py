"""A cohort with placebo is randomized as one block: its plan is kept from its first patient on."""

from collections.abc import Iterable
from dataclasses import replace

from decision_engines.conduct import sentinels
from decision_engines.conduct.state import TrialState
from decision_engines.engine.contract import Opening
from decision_engines.engine.placebo.placement import MixedCohorts, Places
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Block


def find_free_places(state: TrialState, opening: Opening) -> Places:
    """Return the opening's free places on each arm, before any procedure limits them."""
    placer, number = state.engine.placer, opening.cohort or 0
    if not isinstance(placer, MixedCohorts) or not opening.escalates:
        return Places(opening.slots, 0)
    taken = Places.taken(state.roster, number)
    if taken.total and number not in state.stored.blocks:  # it began before an amendment brought placebo in
        return Places(opening.slots, 0)
    return placer.find_free(placer.plan_begun(_find_block(state, opening), number, state.roster, state.stored), taken)


def find_chances(state: TrialState, opening: Opening) -> dict[int, float]:
    """The next patient takes a sentinel's place, or else one that somebody left, or else any that is free."""
    (dose,), free = opening.draw, find_free_places(state, opening)
    if free.active and free.placebo:
        block, taken = _find_block(state, opening), Places.taken(state.roster, opening.cohort or 0)
        vacated = Places(block.active_drawn, block.placebo_drawn).less(taken)
        choices = (_find_sentinels_places(state, opening, block).within(free), vacated.within(free), free)
        free = next(places for places in choices if places.total)
    return {arm: count / free.total for arm, count in ((0, free.placebo), (dose, free.active)) if count}


def _find_sentinels_places(state: TrialState, opening: Opening, block: Block) -> Places:
    """The sentinels have both arms among them, in the cohort's proportion. A single sentinel gets the drug."""
    rule, first = state.stored.procedures.sentinel, sentinels.find_sentinels(state).get(block.arm)
    if rule is None or first is None or not sentinels.is_opening_for_rest(state, opening, block.arm):
        return Places(0, 0)
    placebo = min(max(Places(block.active, block.placebo).scaled_to(rule.patients).placebo, 1), rule.patients - 1)
    on_placebo = sum(patient.arm == 0 for patient in first)
    wanted = Places(rule.patients - placebo, placebo).less(Places(len(first) - on_placebo, on_placebo))
    return wanted if len(first) < rule.patients else Places(0, 0)


def _find_block(state: TrialState, opening: Opening) -> Block:
    (dose,), number = opening.draw, opening.cohort or 0
    return state.stored.blocks.get(number) or _plan(state, number, dose, None)


def _plan(state: TrialState, number: int, dose: int, basis: str | None) -> Block:
    assert isinstance(state.engine.placer, MixedCohorts)
    data = state.roster.evaluable()
    active, placebo = state.engine.placer.plan_new(data[data.cohort != number], dose)
    # If everyone has left the cohort before, this one takes over, and begins with their replacements.
    before = state.stored.blocks.get(number - 1)
    is_replacing = before is not None and before.arm == dose and not data.size_of(number - 1)
    drawn = before.model_dump(include={"active_drawn", "placebo_drawn"}) if before and is_replacing else {}
    return Block(arm=dose, active=active, placebo=placebo, basis=basis, **drawn)


def follow(before: TrialState, after: TrialState, positions: Iterable[int]) -> TrialState:
    """Bring up to date the blocks of the patients at these positions, who have just been added or corrected."""
    if not after.design.has_cohort_placebo:
        return after
    roster, blocks = after.roster, dict(after.stored.blocks)
    numbers, doses = roster.cohort + roster.cohort_left, roster.arm_left + roster.arm * (roster.arm_left == 0)
    for patient in (after.patients[position] for position in positions if numbers[position]):
        number = patient.cohort or 0
        block, is_member = blocks.get(number), numbers == number
        if block is None and patient.arm and number in before.roster.cohort + before.roster.cohort_left:
            continue
        given = doses[is_member & ~roster.is_placebo & (doses > 0)].tolist()
        if block is None:
            dose = after.design.ladder.lowest(given) if given else before.dose_of(patient)
            is_drawn = patient.patient_id in after.enrollments
            block = _plan(after, number, dose, fingerprint_earlier(roster, number) if is_drawn else None)
        elif block.basis is None and given and block.arm not in given:  # nobody assigned it, so it follows the records
            block = _plan(after, number, after.design.ladder.lowest(given), None)
        taken = Places.taken(roster, number)
        drawn = {"active_drawn": max(block.active_drawn, taken.active)}
        blocks[number] = block.model_copy(update=drawn | {"placebo_drawn": max(block.placebo_drawn, taken.placebo)})
    stored = replace(after.stored, blocks=blocks)
    placed = zip(numbers[roster.is_placebo].tolist(), roster.arm[roster.is_placebo].tolist(), strict=True)
    is_stale = any(number in blocks and blocks[number].arm != arm for number, arm in set(placed))
    return after.recount(stored) if is_stale else after.with_stored(stored)


def fingerprint_earlier(roster: Roster, cohort: int) -> str:
    numbers = roster.cohort + roster.cohort_left
    return roster[(numbers > 0) & (numbers < cohort)].fingerprint
