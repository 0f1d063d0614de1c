"""Dose transition pathways (Yap et al. 2017): what would follow each possible outcome."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations_with_replacement, groupby, product
from typing import Any

from decision_engines.conduct.blocks import find_free_places
from decision_engines.conduct.decision import decide
from decision_engines.conduct.enrollment.gate import find_gate
from decision_engines.conduct.events.suppositions import SupposeEnrollment, SupposeNoHolds, SupposeOutcomes
from decision_engines.conduct.state import TrialState
from decision_engines.conduct.trial import apply
from decision_engines.trial.decision import Conclusion, Dose, Result, Status
from decision_engines.trial.errors import InvalidInputError, RefusedError
from decision_engines.trial.history import LETTERS
from decision_engines.trial.patients import Patient

MAX_COHORTS = 4
MAX_PATHWAYS = 1500
MAX_PATHWAYS_BY_DOSES = 15_000  # each pathway brings a look, and each look estimates every dose
MAX_UNKNOWN = 100

_Alike = dict[tuple[int, str], list[Patient]]
"""Patients who share an arm and the letters still open to them. Their order does not matter."""


class Pathway(Result):
    outcomes: str
    """In history notation: the patients now pending, then those yet to enroll."""
    status: Status
    summary: str
    next_dose: Dose | None
    closed_arms: list[int]
    conclusion: Conclusion | None
    warning_codes: list[str]
    then: list["Pathway"]


def dose_pathways(state: TrialState, cohorts: int = 1) -> list[Pathway]:
    if not 1 <= cohorts <= MAX_COHORTS:
        raise InvalidInputError("cohorts", f"got {cohorts}; ask for 1 to {MAX_COHORTS}.", "limit_exceeded")
    if state.design.efficacy_scale.type != "binary":
        raise RefusedError("not_applicable", "Pathways need a binary endpoint, whose outcomes can be listed.")
    state = apply(state, SupposeNoHolds(), None)
    # Later cohorts are whole, so count them at full size before any work is done.
    others = len(_list_letters(state)) - 1
    whole = math.comb((state.engine.cohort_size or 1) + others, others)
    _check_size(state, _count_pathways(state) * sum(whole**depth for depth in range(cohorts)), cohorts)
    return _Tree(cohorts).branch(state, cohorts)


class _Tree:
    def __init__(self, cohorts: int) -> None:
        self.cohorts = cohorts
        self.size = 0

    def branch(self, state: TrialState, depth: int) -> list[Pathway]:
        if depth == 0:
            return []
        self.size += _count_pathways(state)
        _check_size(state, self.size, self.cohorts)
        return [pathway for alike in _find_unknown(state) for pathway in self._branch_for_group(state, alike, depth)]

    def _branch_for_group(self, state: TrialState, alike: _Alike, depth: int) -> Iterator[Pathway]:
        positions = {patient.patient_id: position for position, patient in enumerate(state.patients)}
        # New patients join before any outcome is known, as they would in the clinic.
        for patient in (new for group in alike.values() for new in group if new.patient_id not in positions):
            positions[patient.patient_id] = len(state.patients)
            state = apply(state, SupposeEnrollment(patient), None)
        for patients in _list_outcomes(state, alike):
            outcomes = SupposeOutcomes({positions[patient.patient_id]: patient for patient in patients})
            yield self._describe(apply(state, outcomes, None), patients, depth)

    def _describe(self, state: TrialState, patients: list[Patient], depth: int) -> Pathway:
        decision = decide(state, try_what_ifs=False)  # the pathways beside this one show those
        letters = {outcome: letter for letter, outcome in LETTERS.items()}

        def letter(patient: Patient) -> str:
            return letters[bool(patient.efficacy) and state.design.uses_efficacy, bool(patient.toxicity)]

        return Pathway(
            outcomes=" ".join(
                f"{arm}{''.join(map(letter, group))}"
                for arm, group in groupby(patients, key=lambda patient: patient.arm)
            ),
            status=decision.status,
            summary=decision.summary,
            next_dose=decision.next_dose,
            closed_arms=[arm.arm for arm in decision.arms if arm.closed_for],
            conclusion=decision.conclusion,
            warning_codes=sorted({warning.code for warning in decision.warnings}),
            then=self.branch(state, depth - 1),
        )


def _find_unknown(state: TrialState) -> Iterator[_Alike]:
    """Give the patients whose outcomes the next step covers, once for each arm that the newcomers could get."""
    if state.stored.is_halted:
        return
    data = state.roster.counted()
    pending = [_drop_follow_up(state, state.patients[position]) for position in data[data.holds_up_look].position]
    if not (openings := find_gate(state).openings):
        yield from [_group_alike(state, pending)] if pending else []
        return
    opening = openings[0]
    newcomers = 1 if opening.cohort is None else opening.slots
    # A leading space keeps these apart from every real id.
    ids = [f" {len(state.patients) + i}" for i in range(newcomers)]
    on_placebo = ids[len(ids) - find_free_places(state, opening).placebo :]
    for arm in opening.draw:
        arms = {name: 0 if name in on_placebo else arm for name in ids}
        new = [Patient.model_construct(patient_id=name, arm=arms[name], track=opening.track) for name in ids]
        yield _group_alike(state, pending + new)


def _drop_follow_up(state: TrialState, patient: Patient) -> Patient:
    """Drop the dates, so that an outcome which is supposed for the patient is final and "none so far" is still open."""
    design, as_of = state.design, state.stored.as_of
    # One who left between the ends of the two windows keeps their dates, so that what was lost stays so.
    if patient.has_left(design.window_days, as_of):
        return patient.model_copy(update={"toxicity": False})
    if patient.has_left_unassessed(design.response_window_days, as_of):
        return patient.model_copy(update={"efficacy": False})
    toxicity = patient.final_toxicity(design.window_days, as_of)
    efficacy = patient.final_efficacy(design.response_window_days, as_of) if patient.efficacy_evaluable else False
    kept: dict[str, Any] = {
        name: getattr(patient, name) for name in Patient.model_fields.keys() - {"started_at", "followed_until"}
    }
    return Patient.model_construct(**kept).model_copy(update={"toxicity": toxicity, "efficacy": efficacy})


def _list_letters(state: TrialState, has_toxicity: bool = False) -> dict[str, tuple[bool, bool]]:
    """Only an outcome that the design uses is varied."""
    design = state.design
    return {
        letter: (efficacy, toxicity)
        for letter, (efficacy, toxicity) in LETTERS.items()
        if (design.uses_efficacy or not efficacy) and (design.uses_toxicity or toxicity == has_toxicity)
    }


def _group_alike(state: TrialState, patients: list[Patient]) -> _Alike:
    if len(patients) > MAX_UNKNOWN:
        problem = f"a step would cover {len(patients)} patients, and may cover {MAX_UNKNOWN}; ask when fewer are left."
        raise InvalidInputError("cohorts", problem, "limit_exceeded")
    alike: _Alike = defaultdict(list)
    is_in_cohort = state.design.has_cohort_placebo
    for patient in sorted(patients, key=lambda patient: is_in_cohort and not patient.arm):
        letters = "".join(
            letter
            for letter, (efficacy, toxicity) in _list_letters(state, bool(patient.toxicity)).items()
            if (patient.efficacy in (None, efficacy) or not state.design.uses_efficacy)
            and patient.toxicity in (None, toxicity)
        )
        is_unread = is_in_cohort and not patient.arm and not state.design.rule_counts_placebo
        alike[patient.arm, letters[:1] if is_unread else letters].append(patient)
    return alike


def _list_outcomes(state: TrialState, alike: _Alike) -> Iterator[list[Patient]]:
    def given(patient: Patient, letter: str) -> Patient:
        efficacy, toxicity = LETTERS[letter]
        supposed = efficacy if state.design.uses_efficacy else patient.efficacy
        return patient.model_copy(update={"efficacy": supposed, "toxicity": toxicity})

    choices = [combinations_with_replacement(letters, len(group)) for (_, letters), group in alike.items()]
    for choice in product(*choices):
        yield [
            given(patient, letter)
            for group, letters in zip(alike.values(), choice, strict=True)
            for patient, letter in zip(group, letters, strict=True)
        ]


def _count_pathways(state: TrialState) -> int:
    return sum(
        math.prod(math.comb(len(group) + len(letters) - 1, len(group)) for (_, letters), group in alike.items())
        for alike in _find_unknown(state)
    )


def _check_size(state: TrialState, size: int, cohorts: int) -> None:
    if size > (most := min(MAX_PATHWAYS, MAX_PATHWAYS_BY_DOSES // len(state.design.dose_keys))):
        fix = "ask for fewer cohorts" if cohorts > 1 else "ask again when fewer outcomes are outstanding"
        raise InvalidInputError("cohorts", f"{cohorts} would give over {most} pathways; {fix}.", "limit_exceeded")
