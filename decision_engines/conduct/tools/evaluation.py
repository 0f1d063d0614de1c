"""Running a design over a finished history, with no stored trial."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from decision_engines.conduct import records
from decision_engines.conduct.decision import decide
from decision_engines.conduct.events.arrivals import AddHistory, Batch, CutCohortShort
from decision_engines.conduct.state import TrialState
from decision_engines.conduct.trial import apply, start_trial
from decision_engines.trial.decision import Decision, Result
from decision_engines.trial.design import Design
from decision_engines.trial.errors import InvalidInputError, show
from decision_engines.trial.history import parse_history
from decision_engines.trial.patients import Patient

Data = str | Sequence[Patient]
"""A history such as "1NNN 2ENT", or patient records in the order treated."""

MAX_PATIENTS_BY_DOSES = 25_000  # each cohort brings a look, and each look estimates every dose
MAX_REPLAYED = 1000


class Step(Result):
    patients: int
    """How many patients were on record at this look."""
    decision: Decision


def evaluate(design: Design, data: Data = "") -> Decision:
    """Return the decision after these patients."""
    return decide(run_history(design, data))


def run_history(design: Design, data: Data) -> TrialState:
    state = start_trial(design)
    return apply(state, _read_history(state, data), None)


def replay(design: Design, data: Data) -> list[Step]:
    """Return the decision at each look along the way."""
    state = start_trial(design)
    history, steps, fingerprint = _read_history(state, data), [], state.stored.fingerprint
    if len(history.patients) > MAX_REPLAYED:
        raise _too_long(data, f"a replay takes {MAX_REPLAYED:,} patients, and this has {len(history.patients):,}")
    # A history's cohort is one step, though a safety hold may have looked at part of it.
    is_by_cohort = isinstance(data, str) and state.engine.cohort_size
    for _, group in groupby(history.patients, lambda patient: patient.cohort if is_by_cohort else patient.patient_id):
        part = list(group)
        cut_short = apply(state, CutCohortShort(part[0]), None)
        state = apply(state, replace(history, patients=part), None)
        for reached in (cut_short, state):
            if reached.stored.fingerprint != fingerprint:
                steps.append(Step(patients=len(reached.patients), decision=decide(reached)))
                fingerprint = reached.stored.fingerprint
    return steps


def _read_history(state: TrialState, data: Data) -> AddHistory:
    patients = parse_history(data, state.design) if isinstance(data, str) else _check_patients(state, data)
    if len(patients) > (most := MAX_PATIENTS_BY_DOSES // len(state.design.dose_keys)):
        raise _too_long(data, f"with so many doses it may have {most:,} patients, and it has {len(patients):,}")
    batch = replace(Batch.count(state, patients), has_finished_cohorts=isinstance(data, str), overrides_stops=True)
    return AddHistory(patients, batch)


def _too_long(data: Data, problem: str) -> InvalidInputError:
    field = "history" if isinstance(data, str) else "patients"
    return InvalidInputError(field, f"{problem}; send fewer.", "limit_exceeded")


def _check_patients(state: TrialState, patients: Sequence[Patient]) -> Sequence[Patient]:
    seen: set[str] = set()
    for index, patient in enumerate(patients):
        try:
            records.check_patient(state, patient)
            if patient.patient_id in seen:
                problem = f"{show(patient.patient_id)} appears twice; list each patient once."
                raise InvalidInputError("patient_id", problem)
        except InvalidInputError as error:
            raise error.within(f"patients.{index}") from None
        seen.add(patient.patient_id)
    return patients
