"""A live trial's urn. It counts its own draws, as they were made, so nothing recorded later can steer the next."""

import json
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from decision_engines.engine import urn
from decision_engines.engine.contract import Opening
from decision_engines.trial.balance import check_stratum
from decision_engines.trial.design import Design
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.patients import Patient
from decision_engines.trial.settled import Settled, Urn

if TYPE_CHECKING:
    from decision_engines.course.course import Course


def chances(course: "Course", opening: Opening, strata: Mapping[str, str] | None) -> Mapping[int, float]:
    # Asked for in every stage, so that whoever enrolls need not know which one the trial is in.
    check_stratum(course.design.factors, strata or {})
    balance = course.design.balancing
    if balance is None or not course.offer.balanced:
        return opening.draw
    arms = list(opening.draw)
    drawn = _among(course.settled.urn, arms).counts.get(_key(strata), {})
    assigned = np.array([drawn.get(arm, 0) for arm in arms])
    shares = urn.chances(assigned, np.ones(len(arms), dtype=bool), balance.max_imbalance)
    return dict(zip(arms, shares.tolist(), strict=True))


def after_draw(course: "Course", opening: Opening, patient: Patient) -> "Course":
    """With this patient's draw counted, if it was the urn's."""
    possible = chances(course, opening, patient.strata)
    if not course.offer.balanced:
        return course
    if not possible.get(patient.arm):
        raise InvalidInputError("arm", f"the urn cannot give arm {patient.arm} now; draw with this patient's chances.")
    before, key = _among(course.settled.urn, opening.draw), _key(patient.strata)
    drawn = before.counts.get(key, {})
    counts = before.counts | {key: drawn | {patient.arm: drawn.get(patient.arm, 0) + 1}}
    return replace(course, settled=course.settled.changed(urn=Urn(arms=before.arms, counts=counts)))


def with_open_arms(course: "Course") -> "Course":
    """After any change, so that an arm which closes and reopens between two draws is noticed too."""
    if course.settled.urn is None:
        return course
    now = _among(course.settled.urn, [arm for arm in course.design.arms if arm not in course.closures])
    return course if now == course.settled.urn else replace(course, settled=course.settled.changed(urn=now))


def amended(course: "Course", design: Design, settled: Settled) -> Settled:
    """What is settled under the new design, if every recorded stratum keeps its meaning there."""
    old = course.design
    if old.factors and (any(each.strata for each in course.patients) or (settled.urn and settled.urn.counts)):
        _check_strata_are_kept(old, design)
    has_new_dose = design.amounts != old.amounts[: len(design.amounts)]
    if design.balancing is None or has_new_dose or design.factors.keys() != old.factors.keys():
        return settled.changed(urn=None)
    return settled


def _check_strata_are_kept(old: Design, design: Design) -> None:
    if design.factors.keys() != old.factors.keys():
        problem = f"patients' strata are on record, so the factors must stay {', '.join(old.factors)}."
        raise InvalidInputError("design.balance.strata", problem)
    for factor, levels in old.factors.items():
        if lost := [each for each in levels if each not in design.factors[factor]]:
            problem = f"patients' strata are on record, so levels may be added but not removed; keep {', '.join(lost)}."
            raise InvalidInputError(f"design.balance.strata.{factor}", problem)


def _among(earlier: Urn | None, open_arms: Collection[int]) -> Urn:
    """Counts start again when an arm is added or reopened. One that closes just leaves."""
    goes_on = earlier is not None and set(open_arms) <= set(earlier.arms)
    return Urn(arms=sorted(open_arms), counts=earlier.counts if earlier and goes_on else {})


def _key(strata: Mapping[str, str] | None) -> str:
    return json.dumps(strata or {}, sort_keys=True)
