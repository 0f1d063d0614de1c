"""Reservations, which hold a slot through screening, and cancellations, which give one back."""

from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING

from decision_engines.engine.contract import Opening
from decision_engines.trial.errors import RefusedError, show
from decision_engines.trial.settled import Reservation

if TYPE_CHECKING:
    from decision_engines.course.course import Course


def standing(course: "Course") -> list[Reservation]:
    """Those that have not expired, whose patient has not joined, and whose site may still enroll."""
    settled = course.settled
    if not settled.unit.reservations or settled.is_over:
        return []
    closed = {site for site, state in (settled.unit.procedures.sites or {}).items() if state == "closed"}
    joined, now = {each.patient_id for each in course.patients}, settled.as_of
    return [
        each
        for each in settled.unit.reservations
        if each.patient_id not in joined and each.site not in closed and not (now and now >= each.expires_at)
    ]


def slots_for(course: "Course", opening: Opening, patient_id: str | None) -> int:
    """Reserved patients enroll first, so others get only what they leave."""
    reserved = [each.patient_id for each in standing(course)]
    return opening.slots if patient_id in reserved else max(opening.slots - len(reserved), 0)


def reserve(course: "Course", patient_id: str, site: str | None) -> "Course":
    settled, reserved = course.settled, standing(course)
    refuse_if_known(course, patient_id)
    settled.unit.procedures.check_site(site)
    if len(reserved) >= _places(course):
        why = "Enrollment is suspended or over." if settled.is_halted else "Every slot is taken or reserved."
        raise RefusedError("no_open_slot", f"No slot can be reserved. {why}")
    assert settled.as_of is not None, "a reservation needs a clock"
    expires_at = settled.as_of + timedelta(days=settled.unit.procedures.reservation_days)
    new = Reservation(patient_id=patient_id, site=site, reserved_at=settled.as_of, expires_at=expires_at)
    return replace(course, settled=settled.operating(reservations=[*reserved, new]))


def free(course: "Course", patient_id: str) -> "Course":
    others = [each for each in standing(course) if each.patient_id != patient_id]
    return replace(course, settled=course.settled.operating(reservations=others))


def cancel(course: "Course", patient_id: str) -> "Course":
    position = [each.patient_id for each in course.patients].index(patient_id)
    patient = course.patients[position]
    if not patient.is_undosed(course.settled.as_of):
        message = (
            f"{show(patient.patient_id)} has an outcome or a start in the past, so counts as dosed. "
            "Correct that, or mark them not evaluable."
        )
        raise RefusedError("already_dosed", message)
    course = course.revise({position: patient.model_copy(update={"evaluable": False})})
    return replace(course, settled=course.settled.operating(cancelled=[*cancelled(course), patient.patient_id]))


def cancelled(course: "Course") -> list[str]:
    """One who is made evaluable again, having been dosed after all, is no longer cancelled."""
    names = course.settled.unit.cancelled
    return (
        [each.patient_id for each in course.patients if not each.evaluable and each.patient_id in names]
        if names
        else []
    )


def refuse_if_cancelled(course: "Course", patient_id: str) -> None:
    if patient_id in cancelled(course):
        message = f"patient_id: the enrollment of {show(patient_id)} was cancelled. To screen them again, use a new id."
        raise RefusedError("enrollment_cancelled", message)


def refuse_if_known(course: "Course", patient_id: str) -> None:
    refuse_if_cancelled(course, patient_id)
    if course.position(patient_id) is not None:
        raise RefusedError("already_recorded", f"patient_id: {show(patient_id)} is already on record.")


def _places(course: "Course") -> int:
    """The cohort's free slots; or, while the trial awaits outcomes, those that the next is planned to have."""
    if course.settled.is_halted:
        return 0
    if course.gate.proposed:
        return course.gate.proposed[0].slots
    left = 0 if course.settled.ending else course.engine.max_patients - len(course.roster.evaluable())
    if course.engine.cohort_size or left <= 0:
        return min(course.engine.cohort_size or 0, left)
    return next((each.slots for each in _if_all_goes_well(course).offer.openings), 0)


def _if_all_goes_well(course: "Course") -> "Course":
    """A staged design says how large its next stage is only once it has the outcomes of this one."""
    scale, data = course.design.efficacy_scale, course.roster.evaluable()
    seen = data.efficacy[data.has_efficacy_outcome].tolist() or [0.0]
    worst, best = (scale.bounds or (min(seen), max(seen)))[:: 1 if scale.higher_is_better else -1]
    supposed = [
        each.model_copy(update={"toxicity": False, "efficacy": scale.checked(best if each.arm else worst)})
        for each in course.patients
    ]
    return course.restore(course.design, supposed, course.offered, course.settled.changed(operations=None)).advance()
