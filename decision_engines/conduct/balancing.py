"""A live trial's urn. It counts its own draws, as they were made, so nothing recorded later can steer the next."""

import json
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from decision_engines.conduct import blocks
from decision_engines.conduct.state import TrialState
from decision_engines.engine import urn
from decision_engines.engine.contract import Opening
from decision_engines.trial.balance import check_stratum
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.patients import Patient
from decision_engines.trial.stored_state import Urn


def find_chances(state: TrialState, opening: Opening, strata: Mapping[str, str] | None = None) -> Mapping[int, float]:
    """Return the chances with which the next patient's arm is drawn. A design with strata needs the patient's."""
    # They are asked for in every stage, so that whoever enrolls need not know which one the trial is in.
    check_stratum(state.design.factors, strata or {})
    if state.design.has_cohort_placebo and opening.escalates:
        return blocks.find_chances(state, opening)
    balance = state.design.balancing
    if balance is None or not state.offer.balanced:
        return opening.draw
    arms = list(opening.draw)
    drawn = _keep_to(state.stored.urn, arms).counts.get(_name_stratum(strata), {})
    assigned = np.array([drawn.get(arm, 0) for arm in arms])
    shares = urn.chances(assigned, np.ones(len(arms), dtype=bool), balance.max_imbalance)
    return dict(zip(arms, shares.tolist(), strict=True))


def count_draw(state: TrialState, opening: Opening, patient: Patient) -> TrialState:
    """Count this patient's draw, if it was the urn's."""
    chances = find_chances(state, opening, patient.strata)
    if not state.offer.balanced:
        return state
    if not chances.get(patient.arm):
        raise InvalidInputError("arm", f"the urn cannot give arm {patient.arm} now; draw with this patient's chances.")
    # An arm that a caution keeps out of this draw is still open, so its counts are kept.
    before, stratum = _keep_to(state.stored.urn, state.offer.openings[0].draw), _name_stratum(patient.strata)
    drawn = before.counts.get(stratum, {})
    counts = before.counts | {stratum: drawn | {patient.arm: drawn.get(patient.arm, 0) + 1}}
    return state.with_stored(replace(state.stored, urn=Urn(arms=before.arms, counts=counts)))


def follow_open_arms(state: TrialState) -> TrialState:
    """Run this after every change, so that an arm which closes and reopens between two draws is noticed too."""
    if state.stored.urn is None:
        return state
    now = _keep_to(state.stored.urn, [arm for arm in state.design.arms if arm not in state.closures])
    return state if now == state.stored.urn else state.with_stored(replace(state.stored, urn=now))


def _keep_to(earlier: Urn | None, open_arms: Collection[int]) -> Urn:
    """The counts start again when an arm is added or reopened. An arm that closes just leaves."""
    goes_on = earlier is not None and set(open_arms) <= set(earlier.arms)
    return Urn(arms=sorted(open_arms), counts=earlier.counts if earlier and goes_on else {})


def _name_stratum(strata: Mapping[str, str] | None) -> str:
    return json.dumps(strata or {}, sort_keys=True)
