"""A decision's reasons. One that rests on earlier data says so, and never passes for current."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

from decision_engines.course.unit import expansion
from decision_engines.engine.contract import Basis
from decision_engines.trial import wording
from decision_engines.trial.decision import Reason
from decision_engines.trial.design import Design
from decision_engines.trial.roster import Roster
from decision_engines.trial.settled import Closure, Ending, Settled

if TYPE_CHECKING:
    from decision_engines.course.course import Course


def why(course: "Course", basis: Basis, closures: Mapping[int, Closure], summary: str) -> list[Reason]:
    settled, offer, unjudged = course.settled, course.offer, since_look(course, basis)
    grown = {*unjudged.arm.tolist(), *course.roster.expansion().arm.tolist()}

    def as_looked(reasons: Iterable[Reason]) -> list[Reason]:
        return [_dated("At the last look", each) if each.arm in grown else each for each in reasons]

    if settled.ending:
        now = _ending_now(settled)
        ended = as_looked(now.reasons) if now else _as_ended(settled.ending)
        reasons = [*_held(course), *expansion.reasons(course), *ended]
    elif course.gate.proposed:
        # Figures that newer estimates have replaced would contradict them.
        looked = [each for each in settled.look.reasons if not (offer.latest and each.value is not None)]
        reasons = [*_held(course), *offer.reasons, *as_looked(() if offer.departs_from_look else looked)]
    else:
        # The last look's choice is spent, and beside "wait" it would read as a recommendation.
        reasons = [settled.suspension or Reason(code="waiting", message=summary), *as_looked(offer.why_wait)]

    for arm, closure in sorted(closures.items()):
        found = settled.findings().get(arm)
        if closure.cause == "override" or closure is offer.closures.get(arm):
            reasons.append(closure.reason)
        elif found and found.cause == closure.cause:
            reasons += as_looked([found.reason]) if found is settled.look.closures.get(arm) else [found.reason]
        else:
            reasons.append(_dated("When it closed", closure.reason))
    news = () if settled.unit.expansion else _new_outcomes(course.design, unjudged)  # its rule waits for no look
    return list(dict.fromkeys([*news, *reasons, *_barrier(course)]))


def design_warnings(course: "Course") -> list[Reason]:
    """The design's own, if what they are about is still on offer or concluded."""
    settled, offer = course.settled, course.offer
    if settled.ending:
        # The cautions about a selection are worked out afresh, though an older trial has one stored.
        return [
            each for each in (_ending_now(settled) or settled.ending).warnings if each.code != "selected_dose_untried"
        ]
    if not course.offer.openings:
        return []
    return [*offer.warnings, *(() if offer.departs_from_look else settled.look.warnings)]


def since_look(course: "Course", basis: Basis) -> Roster:
    """The evaluable patients whom the standing look leaves out."""
    data = course.roster.evaluable()
    return data[:0] if len(data) == len(basis.data) else data[~data.is_among(basis.data.position)]


def _held(course: "Course") -> Iterator[Reason]:
    if course.settled.suspension and not course.settled.is_over:
        yield course.settled.suspension
    if hold := course.gate.hold:
        yield Reason(code=f"held_for_{hold.held_for}", message=hold.message)


def _new_outcomes(design: Design, unjudged: Roster) -> Iterator[Reason]:
    count = int((unjudged.has_toxicity_outcome | (unjudged.has_efficacy_outcome & design.uses_efficacy)).sum())
    if not count:
        return
    toxicities = unjudged.per_arm(design.arms, unjudged.toxicity == 1).tolist()
    found = [
        f"{number} {'toxicity' if number == 1 else 'toxicities'} at {design.name(arm)}"
        for arm, number in zip(design.arms, toxicities, strict=True)
        if number
    ]
    message = (
        f"Since the last look, outcomes have come in for {wording.patients(count)}, with "
        f"{wording.listing(found) or 'no toxicity'}. The next look will judge them."
    )
    yield Reason(code="outcomes_since_look", value=count, message=message)


def _barrier(course: "Course") -> Iterator[Reason]:
    ladder, barriers = course.design.ladder, course.settled.barriers
    if barriers and (arm := ladder.lowest(barriers)) != ladder.arms[-1]:
        message = f"Escalation does not pass {course.design.name(arm)}, unless a statistician sets a dose above it."
        yield Reason(code="closed_dose_not_passed", arm=arm, message=message)


def _ending_now(settled: Settled) -> Ending | None:
    """The ending with today's figures, if the data still support it."""
    ending, now = settled.ending, settled.look.ending
    if ending is None or now is None or now.verdict() != ending.verdict():
        return None
    headline = {"message": ending.conclusion.message}
    reasons = [
        each.model_copy(update=headline) if each.message == now.conclusion.message else each for each in now.reasons
    ]
    return now.model_copy(update={"reasons": reasons})


def _as_ended(ending: Ending) -> list[Reason]:
    return [
        each
        if each.message == ending.conclusion.message or not ending.is_by_rule
        else _dated("When the trial ended", each)
        for each in ending.reasons
    ]


def _dated(when: str, reason: Reason) -> Reason:
    return reason.model_copy(update={"message": f"{when}: {wording.as_then(reason.message)}"})
