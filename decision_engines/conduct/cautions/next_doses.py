"""Cautions about the doses that are about to be given: those on offer, and those assigned to undosed patients."""

from collections.abc import Collection, Iterator

from decision_engines.conduct.state import TrialState
from decision_engines.designs.registry import safety_for
from decision_engines.engine import cohorts
from decision_engines.trial import wording
from decision_engines.trial.closures import list_closed_for
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.roster import Roster


def find_cautions(state: TrialState) -> Iterator[Reason]:
    data, openings, undosed = state.roster.evaluable(), state.offer.openings, _find_undosed(state)
    known, since_look = data[data.has_toxicity_outcome], state.since_look
    offered_to = {arm: opening.cohort or 0 for opening in openings if not opening.randomized for arm in opening.draw}
    escalating = dict(offered_to)  # escalation's arms, each with the cohort that gets it
    if state.engine.placer.start_arm:
        on_track = undosed[(undosed.track == 0) | (undosed.cohort == 0)]  # backfill has no cohorts
        escalating |= dict(zip(on_track.arm.tolist(), on_track.cohort.tolist(), strict=True))
        yield from _check_against_advice(state, on_track.among(since_look.position))
    if (since_look.toxicity == 1).any():
        arms = {*(arm for opening in openings for arm in opening.arms), *undosed.arm.tolist()}
        yield from _check_toxicity_since_look(state, known, sorted(arms - {0}), escalating)
    found: list[Reason] = []
    for arm, cohort in escalating.items():
        found += _check_lower_doses(state, known, arm, cohort)
        found += _check_skipping(state, arm)
        found += _check_closed_doses(state, arm, offered_to.get(arm, cohort))
    yield from {(reason.code, reason.arm): reason for reason in found}.values()


def _find_undosed(state: TrialState) -> Roster:
    """Those on an unsafe arm have a caution of their own. A patient who is off protocol has had their dose."""
    data, unsafe = state.roster.evaluable(), {arm for arm, closure in state.closures.items() if closure.is_unsafe}

    def is_to_be_dosed(position: int) -> bool:
        patient = state.patients[position]
        is_assigned = patient.arm in state.offered[position] and patient.arm not in unsafe
        return is_assigned and patient.is_undosed(state.stored.as_of)

    return data.among(list(filter(is_to_be_dosed, data.position[data.awaits_toxicity].tolist())))


def _is_set(state: TrialState, arm: int, cohort: int | None = None) -> bool:
    """Say whether a statistician set this dose for the given cohort, or else for the one being treated or next."""
    stored, data = state.stored, state.roster.evaluable()
    if stored.set_dose and stored.set_dose.by_committee:  # it only lowered the proposal, which waives nothing
        return False
    chosen = cohorts.standing_set_dose(state.design.ladder, stored.look.next_arm, state.roster, stored)
    if chosen is None or chosen[0] != arm or (cohort and chosen[1] not in (None, cohort)):
        return False
    is_being_filled = any(opening.cohort == chosen[1] for opening in state.offer.openings)
    return chosen[1] is None or is_being_filled or bool(data.pending[data.cohort == chosen[1]].any())


def _check_against_advice(state: TrialState, undosed: Roster) -> Iterator[Reason]:
    """Warn if the look that would choose these patients' dose now gives a lower one."""
    design, advised = state.design, state.stored.look.next_arm
    for arm in sorted(set(undosed.arm.tolist())):
        if advised and design.ladder.is_above(arm, advised) and not _is_set(state, arm):
            ids = [state.patients[position].patient_id for position in undosed.position[undosed.arm == arm]]
            message = (
                f"{design.name(arm)} is assigned to {wording.listing(ids)}, with no sign that it has been given. "
                f"The earlier cohorts' data call for {design.name(advised)}."
            )
            yield caution("assigned_above_advice", message, arm)


def _check_toxicity_since_look(
    state: TrialState, known: Roster, doses: list[int], escalating: Collection[int]
) -> Iterator[Reason]:
    facts = safety_for(state.engine)
    would_close = facts.closes(known) if doses else ()
    for arm in doses:
        if arm in would_close or (arm in escalating and facts.goes_down(known, arm)):
            would = f"{'close' if arm in would_close else 'call for less than'} {state.design.name(arm)}"
            message = f"No look is due yet, but on all the outcomes known the design would {would}."
            yield caution("toxicity_since_look", message, arm, value=known.toxicity[known.arm == arm].sum())


def _check_lower_doses(state: TrialState, known: Roster, arm: int, cohort: int) -> Iterator[Reason]:
    ladder, name = state.design.ladder, state.design.name
    previous = cohorts.last_escalation_dose(ladder, state.roster.evaluable().before(cohort))
    if previous is None or not ladder.is_above(arm, previous):
        return
    with_toxicity = known.arm[known.toxicity == 1]
    for lower in (lower for lower in ladder.below(arm) if lower in with_toxicity):
        if safety_for(state.engine).goes_down_alone(own := known[known.arm == lower], lower):
            message = (
                f"The dose rises to {name(arm)}, although the outcomes at {name(lower)} call for going down: "
                f"{int(own.toxicity.sum())} of the {len(own)} that are known are toxicities."
            )
            yield caution("lower_dose_toxic", message, lower)


def _check_skipping(state: TrialState, arm: int) -> Iterator[Reason]:
    design, start = state.design, state.engine.placer.start_arm or 0
    closed_extras = set(list_closed_for(state.stored.closures, "override")).intersection(design.extra_arms)
    accounted_for = {*state.roster.evaluable().arm.tolist(), *closed_extras, *design.ladder.below(start)}
    skipped = [design.name(lower) for lower in design.ladder.below(arm) if lower not in accounted_for]
    if skipped and safety_for(state.engine).forbids_skipping:
        message = f"{design.name(arm)} is to be given, but nobody evaluable has received {wording.listing(skipped)}."
        yield caution("dose_skipped", message, arm)


def _check_closed_doses(state: TrialState, arm: int, cohort: int) -> Iterator[Reason]:
    design, below = state.design, state.design.ladder.below(arm)
    by_statistician = set(list_closed_for(state.stored.closures, "override")).difference(design.extra_arms)
    if (passed := [lower for lower in below if lower in by_statistician]) and not _is_set(state, arm, cohort):
        message = f"The dose to be given is above {design.name(passed[-1])}, which a statistician closed."
        yield caution("above_closed_dose", message, passed[-1])
    # A model that lets toxicity fall with dose can close a lower dose alone.
    for_toxicity = list_closed_for(state.stored.in_force(), "toxicity")
    if toxic := [lower for lower in below if lower in for_toxicity]:
        message = f"The dose to be given is above {design.name(toxic[-1])}, which is closed for toxicity."
        yield caution("above_closed_dose", message, toxic[-1])
