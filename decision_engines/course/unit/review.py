"""Review: the design proposes, and a committee approves."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from decision_engines.course.unit.hold import Hold
from decision_engines.engine import cohorts
from decision_engines.engine.contract import Opening
from decision_engines.trial.decision import unseen
from decision_engines.trial.design import Design
from decision_engines.trial.patients import Patient
from decision_engines.trial.settled import Settled

if TYPE_CHECKING:
    from decision_engines.course.course import Course


def limit(course: "Course", opening: Opening) -> int | Hold:
    """How many of the opening's slots have their approval."""
    is_stage = opening.cohort is None and not opening.is_side_track
    if course.settled.unit.procedures.review != "every_cohort" or not (is_stage or opening.escalates):
        return opening.slots
    if (left := _approved_slots(course, opening)) > 0:
        return left
    return Hold("review", "Enrollment is held until the committee has reviewed the data and approved what comes next.")


def caution_hold(course: "Course") -> Hold | None:
    unit = course.settled.unit
    if unit.procedures.review == "never" or not unseen(course.cautions, unit.cautions_seen):
        return None
    return Hold("review", "Enrollment is held until the committee has reviewed a new caution and approved going on.")


def amounts_of(design: Design, opening: Opening) -> set[float]:
    return {design.dose(arm).amount for arm in (*opening.draw, *opening.also_allowed)}


def taken(course: "Course", opening: Opening) -> int:
    """The evaluable patients that an approval of this opening has already."""
    data = course.roster.evaluable()
    return len(data) if opening.cohort is None else data.size_of(opening.cohort)


def at_approved_size(course: "Course", opening: Opening) -> Opening:
    """The design learns of an approved size only when the cohort has its first patient."""
    approval = course.settled.unit.approval
    if approval is None or not opening.escalates or taken(course, opening) or approval.size <= opening.slots:
        return opening
    if not _approved_slots(course, opening):
        return opening
    return replace(opening, slots=room_at_size(course, opening, approval.size))


def room_at_size(course: "Course", opening: Opening, size: int) -> int:
    """The slots that the design's caps would leave a cohort of that size. Asked by trying it, with one more patient."""
    (arm,), number = opening.draw, opening.cohort or 0
    planned = course.settled.changed(planned_sizes=course.settled.planned_sizes | {number: size})
    if taken(course, opening):
        tried, more = replace(course, settled=planned), 0
    else:
        probe = Patient.model_construct(patient_id=" ", arm=arm, cohort=number, track=opening.track)
        tried, more = replace(course, settled=planned).with_patient(probe, (arm,)), 1
    return more + sum(each.slots for each in tried.offer.openings if each.cohort == number)


def _approved_slots(course: "Course", opening: Opening) -> int:
    approval = course.settled.unit.approval
    if approval is None or not amounts_of(course.design, opening) <= set(approval.amounts):
        return 0
    if (approval.first_cohort is None) != (opening.cohort is None):
        return 0
    if approval.first_cohort and cohorts.first_since(approval.first_cohort, course.roster.evaluable()) not in (
        None,
        opening.cohort,
    ):
        return 0
    return approval.size - taken(course, opening)


def after_joining(course: "Course", patient: Patient) -> Settled:
    """What is settled once this patient is added. The first of an approved cohort gives it its size."""
    settled, approval = course.settled, course.settled.unit.approval
    if approval and approval.first_cohort and patient.cohort and patient.track in (None, *course.engine.tracks[:1]):
        is_first = cohorts.first_since(approval.first_cohort, course.roster.evaluable()) is None
        is_larger = approval.size > (course.engine.placer.planned_size(course.roster, patient.cohort, patient.arm) or 0)
        if is_first and is_larger and course.design.dose(patient.arm).amount in approval.amounts:
            settled = settled.changed(planned_sizes=settled.planned_sizes | {patient.cohort: approval.size})
    return _voided(course, settled) if patient.toxicity else settled


def after_revising(course: "Course", records: Mapping[int, Patient]) -> Settled:
    """A new toxicity, or a corrected outcome, voids an approval's unused slots."""
    for position, new in records.items():
        old = course.patients[position]
        changed = set(new.overwrites(old))
        is_corrected = changed & {"toxicity", "efficacy"} or (
            old.has_outcome and changed & {"arm", "evaluable", "efficacy_evaluable"}
        )
        if is_corrected or (new.toxicity and not old.toxicity):
            return _voided(course, course.settled)
    return course.settled


def after_amending(before: "Course", after: "Course") -> "Course":
    """An approval is not carried over to another unit, stage or draw."""

    def subject(course: "Course") -> object:
        return course.design.dose_unit, course.settled.look.patients, [set(each.draw) for each in course.offer.openings]

    if before.settled.unit.approval is None or subject(before) == subject(after):
        return after
    return replace(after, settled=_voided(before, after.settled)).advance()


def _voided(course: "Course", settled: Settled) -> Settled:
    if settled.unit.approval is None:
        return settled
    if any(_approved_slots(course, each) > 0 for each in course.offer.openings):
        settled = settled.operating(cautions_seen=[])  # the cautions that stand hold those slots again
    chosen = settled.set_dose
    # With no review to follow, dropping the committee's lower dose would raise it unseen.
    is_reviewed_again = settled.unit.procedures.review == "every_cohort"
    if (
        chosen
        and chosen.by_committee
        and is_reviewed_again
        and not cohorts.first_since(chosen.cohort, course.roster.evaluable())
    ):
        settled = settled.changed(set_dose=None)
    return settled.operating(approval=None)
