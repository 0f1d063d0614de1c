"""Cautions that take further looks, at other outcomes than those recorded."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from decision_engines.conduct.records import correct_patients
from decision_engines.conduct.state import TrialState
from decision_engines.designs.registry import safety_for
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.patients import Patient

_LATEST_TOXICITIES = 15  # each costs a look


def find_cautions(state: TrialState) -> Iterator[Reason]:
    """A model that weighs toxicity against efficacy can answer one more toxicity with a higher dose."""
    design, data, arm = state.design, state.roster.evaluable(), _find_next_dose(state)
    # Other data would lapse a statistician's waiver, which is no effect of the toxicity.
    if arm is None or not design.ladder.below(arm) or state.stored.reopened or state.stored.stop_waived:
        return
    facts = safety_for(state.engine)
    if not facts.rivals_of_toxicity or not (data.toxicity == 1).any():
        return
    recent_cohorts, positions = sorted(set(data.cohort.tolist()))[-2:], dict[object, int]()
    for position in data.position[data.toxicity == 1].tolist()[-_LATEST_TOXICITIES:]:
        patient = state.patients[position]
        followed = patient.share_followed(design.longest_window_days, state.stored.as_of)
        cohort = patient.cohort in recent_cohorts and patient.cohort
        # Of patients who are alike, the latest stands for all.
        positions[patient.arm, patient.efficacy, patient.efficacy_evaluable, cohort, followed] = position
    screening = facts.screening_engine(state.analysis_set.data)
    tries = [replace(state, engine=screening), state] if screening else [state]
    for position, outcome in product(reversed(positions.values()), facts.rivals_of_toxicity):
        patient = state.patients[position]
        if without := _find_lower_dose(tries, {position: patient.model_copy(update={"toxicity": outcome})}, arm):
            message = (
                f"The toxicity of {patient.patient_id} raises the dose: without it the design would give "
                f"{design.name(without)}, and with it {design.name(arm)}."
            )
            yield caution("toxicity_raises_dose", message, arm)
            return


def _find_lower_dose(tries: list[TrialState], change: dict[int, Patient], arm: int) -> int | None:
    """Return the dose after this change, if it is below `arm`. The first try that gives no lower dose settles it."""
    dose = None
    for state in tries:
        dose = _find_next_dose(correct_patients(state, change))
        if dose and not state.design.ladder.is_above(arm, dose):
            return None
    return dose


def _find_next_dose(state: TrialState) -> int | None:
    openings = () if state.stored.ending else state.offer.openings
    return next((arm for opening in openings if opening.escalates for arm in opening.draw), None)
