"""Sentinels: at a dose that nobody has received, the first patients go ahead, and the rest follow in their time."""

from datetime import datetime, time, timedelta
from typing import TYPE_CHECKING

from decision_engines.course.unit.hold import Hold
from decision_engines.engine.contract import Opening
from decision_engines.trial import wording
from decision_engines.trial.patients import EXPANSION, Patient
from decision_engines.trial.procedures import Sentinel

if TYPE_CHECKING:
    from decision_engines.course.course import Course


def limit(course: "Course", opening: Opening) -> int | Hold:
    rule = course.settled.unit.procedures.sentinel
    if rule is None or opening.track == EXPANSION or (opening.randomized and opening.cohort):
        return opening.slots  # those doses have all been received
    # Placebo is treated alike, or a hold would show who is not on it.
    limits = [_at_arm(course, rule, arm, opening) for arm in sorted({*opening.draw, *opening.also_allowed})]
    holds = [each for each in limits if isinstance(each, Hold)]
    return holds[0] if holds else min(each for each in limits if isinstance(each, int))


def dosed_arms(course: "Course") -> list[int]:
    """The arms whose sentinels have all started."""
    rule, now = course.settled.unit.procedures.sentinel, course.settled.as_of
    if rule is None:
        return []
    sentinels = {arm: _on(course, arm)[: rule.patients] for arm in course.design.arms}
    return [
        arm
        for arm, first in sentinels.items()
        if len(first) == rule.patients and all(_has_started(each, now) for each in first)
    ]


def _at_arm(course: "Course", rule: Sentinel, arm: int, opening: Opening) -> int | Hold:
    patients, now = _on(course, arm), course.settled.as_of
    earlier = [each for each in patients if opening.cohort is None or each.cohort != opening.cohort]
    if len(earlier) > rule.patients:  # the dose is past its sentinels
        return opening.slots
    if len(patients) < rule.patients:
        return rule.patients - len(patients)
    if hold := _wait_after(patients[: rule.patients], rule.hours, now):
        return hold
    approval = course.settled.unit.approval
    if rule.needs_approval and (approval is None or arm not in approval.released):
        return Hold("review", "Enrollment is held until the committee has reviewed the sentinel and approved the rest.")
    if not rule.gap_hours or opening.cohort is None:
        return opening.slots
    return _wait_after(patients[-1:], rule.gap_hours, now) or 1


def _on(course: "Course", arm: int) -> list[Patient]:
    """Those who have had this dose, or are to have it."""
    now = course.settled.as_of
    return [each for each in course.patients if each.arm == arm and (each.evaluable or not each.is_undosed(now))]


def _has_started(patient: Patient, now: datetime | None) -> bool:
    return patient.started_at is not None and not patient.starts_after(now)


def _wait_after(patients: list[Patient], hours: float, now: datetime | None) -> Hold | None:
    if unstarted := [each.patient_id for each in patients if not _has_started(each, now)]:
        message = f"Enrollment is held until {hours:g} hours after the first dose of {wording.listing(unstarted)}."
        return Hold("sentinel", f"{message} Record its time once it is given.")
    opens_at = max(_latest_start(each.started_at) for each in patients if each.started_at) + timedelta(hours=hours)
    if now is not None and now >= opens_at:
        return None
    ids = wording.listing([each.patient_id for each in patients])
    return Hold("sentinel", f"Enrollment is held until {wording.when(opens_at)}, to observe {ids}.", opens_at)


def _latest_start(started_at: datetime) -> datetime:
    """A bare date is stored as midnight, and the dose may have been given at any time that day."""
    return started_at + timedelta(days=started_at.time() == time())
