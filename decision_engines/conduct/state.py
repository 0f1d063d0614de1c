"""A trial at one moment: its design, its patients and what is stored. It is data, and has no commands."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, TypeVar

from decision_engines.conduct.offer import find_closures, make_offer
from decision_engines.designs.registry import engine_for
from decision_engines.engine.contract import AnalysisSet, Engine, Offer
from decision_engines.trial.closures import Closure
from decision_engines.trial.design import Design
from decision_engines.trial.patients import Patient
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import ProcedureState, SourceDoubt, StoredState

Answer = TypeVar("Answer")


@dataclass(frozen=True, eq=False)
class TrialState:
    engine: Engine[Any]
    patients: tuple[Patient, ...]
    offered: tuple[tuple[int, ...], ...]
    """For each patient, the arms that were on protocol when they joined."""
    roster: Roster
    """The same patients as columns, with their follow-up counted to `stored.as_of`."""
    stored: StoredState
    answers: dict[object, Any] = field(default_factory=dict, init=False, repr=False)
    """What has been worked out for this state, by `once_per_state`."""

    @classmethod
    def restore(
        cls, design: Design, patients: Sequence[Patient], offered: Sequence[tuple[int, ...]], stored: StoredState
    ) -> "TrialState":
        engine = engine_for(design)
        return cls(engine, tuple(patients), tuple(offered), tabulate(engine, patients, stored), stored)

    @property
    def design(self) -> Design:
        design: Design = self.engine.design
        return design

    @cached_property
    def offer(self) -> Offer:
        """What would be on offer if the trial were not ended, suspended or held."""
        return make_offer(self.engine, self.roster, self.stored)

    @cached_property
    def closures(self) -> dict[int, Closure]:
        return find_closures(self.offer, self.stored)

    @cached_property
    def analysis_set(self) -> AnalysisSet:
        """The patients on whom the standing look rests."""
        return self.engine.choose_analysis_set(self.roster, self.stored)

    @property
    def since_look(self) -> Roster:
        """The evaluable patients whom the standing look leaves out."""
        data, analysed = self.roster.evaluable(), self.analysis_set.data
        return data[:0] if len(data) == len(analysed) else data[~data.is_among(analysed.position)]

    @property
    def source_doubts(self) -> list[SourceDoubt]:
        """The doubts that still stand. One ends when the record comes to agree with its source."""
        doubts = self.stored.source_doubts or []
        records = {patient.patient_id: patient for patient in self.patients} if doubts else {}
        return [
            doubt
            for doubt in doubts
            if doubt.patient_id not in records
            or records[doubt.patient_id].model_dump(mode="json")[doubt.field] != doubt.value
        ]

    def find_position(self, patient_id: str) -> int | None:
        return next((index for index, patient in enumerate(self.patients) if patient.patient_id == patient_id), None)

    def with_stored(self, stored: StoredState) -> "TrialState":
        return replace(self, stored=stored)

    def with_procedure_state(self, procedure_state: ProcedureState) -> "TrialState":
        return replace(self, stored=replace(self.stored, procedure_state=procedure_state))


def tabulate(engine: Engine[Any], patients: Sequence[Patient], stored: StoredState, start: int = 0) -> Roster:
    """Put patients into columns. `start` is the first one's position in the trial."""
    return Roster.of(patients, engine.design, engine.tracks, stored.as_of, start, stored.procedures.observation_days)


def once_per_state(question: Callable[[TrialState], Answer]) -> Callable[[TrialState], Answer]:
    """Keep a costly answer with its state, which never changes."""

    @wraps(question)
    def ask(state: TrialState) -> Answer:
        if question not in state.answers:
            state.answers[question] = question(state)
        answer: Answer = state.answers[question]
        return answer

    return ask
