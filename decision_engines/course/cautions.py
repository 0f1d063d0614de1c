"""Cautions: what a person should look at before the next patient is dosed. None of them changes a dose."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from decision_engines.course import monotonicity, next_doses, source_doubts
from decision_engines.designs.registry import safety_for
from decision_engines.engine.contract import Basis
from decision_engines.engine.safety import SafetyFacts
from decision_engines.numerics.arrays import rounded
from decision_engines.trial import wording
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.design import Design
from decision_engines.trial.roster import Roster
from decision_engines.trial.settled import Settled

if TYPE_CHECKING:
    from decision_engines.course.course import Course


def about(course: "Course", basis: Basis) -> Iterator[Reason]:
    design, settled, facts = course.design, course.settled, safety_for(course.engine)
    data = course.roster.evaluable()
    known = data[data.has_toxicity_outcome]
    yield from _unsupported(design, settled)
    yield from _waived(settled)
    yield from _records(course)
    yield from source_doubts.find_cautions(course.source_doubts)
    if settled.ending:
        yield from _selection(design, facts, known, settled)
    else:
        yield from next_doses.cautions(course, basis, facts, known)
    if facts.assumes_rising_response:
        yield from monotonicity.cautions(design, data)


def _records(course: "Course") -> Iterator[Reason]:
    if ids := [each.patient_id for each in course.patients if each.toxicity and not each.evaluable]:
        message = f"The toxicity of {wording.listing(ids)} is not counted, since they are marked not evaluable."
        yield caution("toxicity_excluded", message, value=len(ids))
    as_of = course.settled.as_of
    if ids := [
        each.patient_id for each in course.patients if each.started_at and each.starts_after(as_of) and each.has_outcome
    ]:
        message = (
            f"An outcome is recorded for {wording.listing(ids)}, whose treatment starts in the future. Check both."
        )
        yield caution("outcome_before_start", message, value=len(ids))


def _selection(design: Design, facts: SafetyFacts[Any], known: Roster, settled: Settled) -> Iterator[Reason]:
    arm = settled.ending.conclusion.selected_arm if settled.ending else None
    if arm is None:
        return
    closure = settled.in_force().get(arm)
    is_unexplained = settled.unit.expansion or (settled.ending and not settled.ending.is_by_rule)
    if closure and closure.cause == "toxicity" and is_unexplained:
        message = f"The selection stands, but {design.name(arm)} has since closed for toxicity."
        yield caution("selected_dose_closed", message, arm)
    if arm not in known.arm:
        message = f"Nobody has a toxicity outcome at {design.name(arm)}. Its selection rests on the model alone."
        yield caution("selected_dose_untried", message, arm)
    rate, most = settled.look.arm_estimates[arm].get("toxicity_mean"), facts.toxicity_limit(settled.look)
    if isinstance(rate, float) and rate > rounded(most):
        message = (
            f"{design.name(arm)} is selected, but its estimated toxicity is {wording.percent(rate, most)}, "
            f"which is past the design's limit of {most:.1%}."
        )
        yield caution("selected_dose_toxic", message, arm, rate, rounded(most))


def _unsupported(design: Design, settled: Settled) -> Iterator[Reason]:
    """Say so when the present data would not settle what was settled."""
    look = settled.look
    for arm, closure in sorted(settled.closures.items()):
        now = settled.findings().get(arm)
        if closure.cause != "override" and (now is None or now.cause not in (closure.cause, "toxicity")):
            why = "" if closure.cause == "full" else f" for {closure.cause}"
            message = (
                f"{design.name(arm)} was closed{why}, but the present data would not close it. "
                "It stays closed unless a statistician reopens it."
            )
            # Later patients on other arms move a finding on efficacy in any trial.
            severity = "caution" if closure.cause == "toxicity" else "note"
            yield Reason(code="no_longer_supported", arm=arm, message=message, severity=severity)
    ending = settled.ending
    if ending is None or not ending.is_by_rule:
        return
    if look.ending is None or look.ending.verdict() != ending.verdict():
        since = f"They now give: {look.ending.conclusion.message}" if look.ending else "They would not end it."
        message = (
            f"The present data no longer support how the trial ended. {since} "
            "The conclusion stands unless a statistician resumes the trial."
        )
        yield caution("no_longer_supported", message)


def _waived(settled: Settled) -> Iterator[Reason]:
    for arm, closure in sorted(settled.findings().items()):
        if arm in settled.reopened:
            finding = wording.as_then(closure.reason.message)
            message = f"A statistician reopened this dose against the design's finding. {finding}"
            yield closure.reason.model_copy(
                update={"code": "closure_overridden", "message": message, "severity": "caution"}
            )
