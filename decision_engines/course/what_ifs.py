"""Cautions that take further looks, at other outcomes than those recorded."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

from decision_engines.designs.registry import ENGINES, safety_for
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.patients import Patient

if TYPE_CHECKING:
    from decision_engines.course.course import Course

_LATEST_TOXICITIES = 15  # each costs a look


def cautions(course: "Course") -> Iterator[Reason]:
    """A model that weighs toxicity against efficacy can answer one more toxicity with a higher dose."""
    design, data, arm = course.design, course.roster.evaluable(), _next_dose(course)
    # Other data would lapse a statistician's waiver, which is no effect of the toxicity.
    if arm is None or not design.ladder.below(arm) or course.settled.reopened or course.settled.stop_waived:
        return
    facts = safety_for(course.engine)
    if not facts.rivals_of_toxicity or not (data.toxicity == 1).any():
        return
    latest = [
        (each, course.patients[each]) for each in data.position[data.toxicity == 1].tolist()[-_LATEST_TOXICITIES:]
    ]
    recent = sorted(set(data.cohort.tolist()))[-2:]
    # Of patients who are alike, the latest stands for all.
    distinct = {
        (
            (each.arm, each.efficacy, each.efficacy_evaluable, each.cohort in recent and each.cohort),
            each.share_followed(design.longest_window_days, course.settled.as_of),
        ): (position, each)
        for position, each in latest
    }
    exact = ENGINES[design.kind].batch_engine(course.engine, data)  # only the dose is read
    tries = [replace(course, engine=each) for each in (facts.screening_engine(course.basis.data), exact) if each]
    for (position, patient), outcome in product(reversed(distinct.values()), facts.rivals_of_toxicity):
        change = {position: patient.model_copy(update={"toxicity": outcome})}
        if without := _lower_dose(tries, change, arm):
            message = (
                f"The toxicity of {patient.patient_id} raises the dose: without it the design would give "
                f"{design.name(without)}, and with it {design.name(arm)}."
            )
            yield caution("toxicity_raises_dose", message, arm)
            return


def _lower_dose(tries: list["Course"], change: dict[int, Patient], arm: int) -> int | None:
    """The dose after this change, if it is below `arm`. The first try that gives no lower dose settles it."""
    dose = None
    for course in tries:
        dose = _next_dose(course.revise(change))
        if dose and not course.design.ladder.is_above(arm, dose):
            return None
    return dose


def _next_dose(course: "Course") -> int | None:
    openings = () if course.settled.ending else course.offer.openings
    return next((arm for each in openings if each.escalates for arm in each.draw), None)
