"""Sentinels: at a dose that nobody has received, the first patients go ahead, and the rest follow in their time."""

from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import TYPE_CHECKING

from decision_engines.course import withdrawals
from decision_engines.course.unit.hold import Hold
from decision_engines.engine import cohorts
from decision_engines.engine.contract import Opening
from decision_engines.trial import wording
from decision_engines.trial.patients import Patient
from decision_engines.trial.procedures import Sentinel

if TYPE_CHECKING:
    from decision_engines.course.course import Course


def limit(course: "Course", opening: Opening) -> int | Hold:
    rule = course.settled.unit.procedures.sentinel
    if rule is None or opening.is_side_track or (opening.randomized and opening.cohort):
        return opening.slots  # those doses have all been received
    limits = list(_limits(course, rule, opening))
    holds = [each for each in limits if isinstance(each, Hold)]
    return holds[0] if holds else min(each for each in limits if isinstance(each, int))


def dosed(course: "Course") -> list[str]:
    """The sentinels who have started."""
    rule = course.settled.unit.procedures.sentinel
    sentinels = [each for arm in course.design.arms for each in _on(course, arm)[: rule.patients]] if rule else []
    return [each.patient_id for each in sentinels if _has_started(course, each)]


def _limits(course: "Course", rule: Sentinel, opening: Opening) -> Iterator[int | Hold]:
    # A cohort that is all sentinels holds up the next dose, too. Some designs would go on with no outcome.
    previous = cohorts.last_escalation_dose(course.design.ladder, course.roster.evaluable()) if opening.cohort else None
    if previous and previous not in opening.draw and len(sentinels := _on(course, previous)) <= rule.patients:
        yield _observing(course, rule, sentinels) or opening.slots
    # Placebo is treated alike, or a hold would show who is not on it.
    for arm in sorted({*opening.draw, *opening.also_allowed}):
        yield _at_arm(course, rule, arm, opening)
    # With no cohorts, those before the first look are as one.
    if rule.gap_hours and opening.cohort is None and not course.settled.look.patients:
        everyone = [each for each in course.patients if _counts(course, each)]
        if any(len(_on(course, arm)) >= rule.patients for arm in course.design.arms):
            yield _wait_after(course, everyone[-1:], rule.gap_hours) or 1


def _at_arm(course: "Course", rule: Sentinel, arm: int, opening: Opening) -> int | Hold:
    patients = _on(course, arm)
    earlier = [each for each in patients if opening.cohort is None or each.cohort != opening.cohort]
    if len(earlier) > rule.patients:  # the dose is past its sentinels
        return opening.slots
    if len(patients) < rule.patients:
        return rule.patients - len(patients)
    if hold := _observing(course, rule, patients[: rule.patients]):
        return hold
    if not rule.gap_hours or opening.cohort is None:
        return opening.slots
    return _wait_after(course, patients[-1:], rule.gap_hours) or 1


def _observing(course: "Course", rule: Sentinel, sentinels: list[Patient]) -> Hold | None:
    if hold := _wait_after(course, sentinels, rule.hours):
        return hold
    approval = course.settled.unit.approval
    if rule.needs_approval and not {each.patient_id for each in sentinels} <= set(
        approval.sentinels if approval else ()
    ):
        return Hold("review", "Enrollment is held until the committee has reviewed the sentinel and approved the rest.")
    return None


def _on(course: "Course", arm: int) -> list[Patient]:
    return [each for each in course.patients if each.arm == arm and _counts(course, each)]


def _counts(course: "Course", patient: Patient) -> bool:
    """They have had their dose, or are to have it."""
    return patient.evaluable or patient.has_outcome or _has_started(course, patient)


def _has_started(course: "Course", patient: Patient) -> bool:
    has_past_start = patient.started_at is not None and not patient.starts_after(course.settled.as_of)
    return has_past_start and not withdrawals.is_start_in_doubt(course, patient)


def _wait_after(course: "Course", patients: list[Patient], hours: float) -> Hold | None:
    if unstarted := [each.patient_id for each in patients if not _has_started(course, each)]:
        message = f"Enrollment is held until {hours:g} hours after the first dose of {wording.listing(unstarted)}."
        return Hold("sentinel", f"{message} Record its time once it is given.")
    opens_at = max(_latest_start(each.started_at) for each in patients if each.started_at) + timedelta(hours=hours)
    if course.settled.as_of is not None and course.settled.as_of >= opens_at:
        return None
    ids = wording.listing([each.patient_id for each in patients])
    return Hold("sentinel", f"Enrollment is held until {wording.when(opens_at)}, to observe {ids}.", opens_at)


def _latest_start(started_at: datetime) -> datetime:
    """A bare date is stored as midnight, and the dose may have been given at any time that day."""
    return started_at + timedelta(days=started_at.time() == time())
