"""Cautions about the doses that are about to be given: those on offer, and those assigned to undosed patients."""

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Any

from decision_engines.course import reasons
from decision_engines.engine import cohorts
from decision_engines.engine.contract import Basis
from decision_engines.engine.safety import SafetyFacts
from decision_engines.trial import wording
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.design import Design
from decision_engines.trial.roster import Roster

if TYPE_CHECKING:
    from decision_engines.course.course import Course


def cautions(course: "Course", basis: Basis, facts: SafetyFacts[Any], known: Roster) -> Iterator[Reason]:
    unjudged, undosed = reasons.since_look(course, basis), _undosed(course)
    # Escalation's arms, each with the cohort that gets it.
    escalating = {arm: each.cohort or 0 for each in course.offer.openings if not each.randomized for arm in each.draw}
    offered_to = dict(escalating)
    if course.engine.placer.start_arm:
        on_track = undosed[(undosed.track == 0) | (undosed.cohort == 0)]  # backfill has no cohorts
        escalating |= dict(zip(on_track.arm.tolist(), on_track.cohort.tolist(), strict=True))
        yield from _above_advice(course, on_track[on_track.is_among(unjudged.position)])
    if (unjudged.toxicity == 1).any():
        on_offer = {arm for each in course.offer.openings for arm in (*each.draw, *each.also_allowed)}
        yield from _toxicity_since_look(course.design, facts, known, on_offer | set(undosed.arm.tolist()), escalating)
    found: list[Reason] = []
    for arm, cohort in escalating.items():
        found += _lower_dose_toxic(course, facts, known, arm, cohort)
        found += _skipped(course, arm) if facts.forbids_skipping else ()
        found += _above_closed(course, arm, offered_to.get(arm, cohort))
    yield from {(each.code, each.arm): each for each in found}.values()


def _undosed(course: "Course") -> Roster:
    """Less those on a closed arm, who have a caution of their own. One who is off protocol has had their dose."""
    data, closures = course.roster.evaluable(), course.closures
    unsafe = {arm for arm, each in closures.items() if each.cause in ("toxicity", "override")}

    def is_to_be_dosed(position: int) -> bool:
        patient = course.patients[position]
        is_assigned = patient.arm in course.offered[position] and patient.arm not in unsafe
        return is_assigned and patient.is_undosed(course.settled.as_of)

    return data.among(list(filter(is_to_be_dosed, data.position[data.awaits_toxicity].tolist())))


def _is_set(course: "Course", arm: int, cohort: int | None = None) -> bool:
    """Whether a statistician set this dose for the cohort that is being treated, or is next; or for the one given."""
    settled, data = course.settled, course.roster.evaluable()
    if settled.set_dose and settled.set_dose.by_committee:  # it only lowered the proposal, which waives nothing
        return False
    chosen = cohorts.standing_set_dose(course.design.ladder, settled.look.next_arm, course.roster, settled)
    if chosen is None or chosen[0] != arm or (cohort and chosen[1] not in (None, cohort)):
        return False
    is_being_filled = any(each.cohort == chosen[1] for each in course.offer.openings)
    return chosen[1] is None or is_being_filled or bool(data.pending[data.cohort == chosen[1]].any())


def _above_advice(course: "Course", undosed: Roster) -> Iterator[Reason]:
    """The look that would choose their dose now gives a lower one."""
    design, advised = course.design, course.settled.look.next_arm
    for arm in sorted(set(undosed.arm.tolist())):
        if advised and design.ladder.is_above(arm, advised) and not _is_set(course, arm):
            ids = [course.patients[position].patient_id for position in undosed.position[undosed.arm == arm]]
            message = (
                f"{design.name(arm)} is assigned to {wording.listing(ids)}, with no sign that it has been given. "
                f"The earlier cohorts' data call for {design.name(advised)}."
            )
            yield caution("assigned_above_advice", message, arm)


def _toxicity_since_look(
    design: Design, facts: SafetyFacts[Any], known: Roster, arms: set[int], escalating: Collection[int]
) -> Iterator[Reason]:
    doses = sorted(arms - {0})
    closes = facts.closes(known) if doses else ()
    for arm in doses:
        if arm in closes or (arm in escalating and facts.goes_down(known, arm)):
            would = "close" if arm in closes else "call for less than"
            message = f"No look is due yet, but on all the outcomes known the design would {would} {design.name(arm)}."
            yield caution("toxicity_since_look", message, arm, value=known.toxicity[known.arm == arm].sum())


def _lower_dose_toxic(
    course: "Course", facts: SafetyFacts[Any], known: Roster, arm: int, cohort: int
) -> Iterator[Reason]:
    ladder, name = course.design.ladder, course.design.name
    with_toxicity = set(known.arm[known.toxicity == 1].tolist()).intersection(ladder.below(arm))
    previous = cohorts.last_escalation_dose(ladder, course.roster.evaluable().before(cohort))
    if previous is None or not ladder.is_above(arm, previous):
        return
    for lower in sorted(with_toxicity, key=ladder.level):
        if facts.goes_down_alone(own := known[known.arm == lower], lower):
            message = (
                f"The dose rises to {name(arm)}, although the outcomes at {name(lower)} call for going down: "
                f"{int(own.toxicity.sum())} of the {len(own)} that are known are toxicities."
            )
            yield caution("lower_dose_toxic", message, lower)


def _skipped(course: "Course", arm: int) -> Iterator[Reason]:
    design, start = course.design, course.engine.placer.start_arm or 0
    done_with = {
        *course.roster.evaluable().arm.tolist(),
        *(each for each in _shut(course) if each in design.extra_arms),
    }
    skipped = [
        each for each in design.ladder.below(arm) if each not in done_with and not design.ladder.is_above(start, each)
    ]
    if skipped:
        names = wording.listing([design.name(each) for each in skipped])
        yield caution(
            "dose_skipped", f"{design.name(arm)} is to be given, but nobody evaluable has received {names}.", arm
        )


def _above_closed(course: "Course", arm: int, cohort: int) -> Iterator[Reason]:
    design = course.design
    passed = [each for each in _shut(course) if design.ladder.is_above(arm, each) and each not in design.extra_arms]
    if passed and not _is_set(course, arm, cohort):
        closed = design.ladder.highest(passed)
        message = f"The dose to be given is above {design.name(closed)}, which a statistician closed."
        yield caution("above_closed_dose", message, closed)
    # A model that lets toxicity fall with dose can close a lower dose alone.
    closures = course.settled.in_force()
    if toxic := [each for each in design.ladder.below(arm) if each in closures and closures[each].cause == "toxicity"]:
        message = f"The dose to be given is above {design.name(toxic[-1])}, which is closed for toxicity."
        yield caution("above_closed_dose", message, toxic[-1])


def _shut(course: "Course") -> list[int]:
    return [arm for arm, closure in course.settled.closures.items() if closure.cause == "override"]
