"""What every step of reading a sheet works from, and what the steps have found so far."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property

from decision_engines import Patient
from decision_engines.conduct import TrialState, withdrawals
from decision_engines.trial.adverse_events import fold_term
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.stopping_rules import CountRule, EventFilter
from decision_engines.trial.wording import listing
from service.intake.mapping import LogMapping
from service.intake.sheet import Cell, Fault, Row, Sheet, folded


@dataclass
class Context:
    sheet: Sheet
    mapping: LogMapping
    state: TrialState
    now: datetime
    id_column: str = ""
    is_blind: bool = False
    """Nothing that is said may show, or depend on, a dose, a cohort or a track."""
    has_hidden_patients: bool = False
    """The trial has patients at sites that the caller may not see."""
    faults: list[Fault] = field(default_factory=list)
    warnings: list[Reason] = field(default_factory=list)
    set_aside: dict[str, str] = field(default_factory=dict)
    """Columns that could have been read, and why they were not."""
    stand_ins: set[str] = field(default_factory=set)
    """Columns that are read for their values, though their headings leave doubt."""
    doubted: set[str] = field(default_factory=set)
    """The patients whose values a caution puts in doubt."""
    asides: list[tuple[Row, list[Row]]] = field(default_factory=list)
    """Each title or note among the rows, with the patients' rows that follow it before the next."""

    def doubt(self, code: str, message: str, patient_ids: Collection[str]) -> None:
        """Raise a caution about these patients. Their values are stored only once a person has confirmed them."""
        self.warnings.append(caution(code, message, value=len(patient_ids)))
        self.doubted.update(patient_ids)

    def doubt_counting(self, source: str, patient_ids: Collection[str]) -> None:
        """Raise a caution that a column or a note says that these patients should not be in the analysis."""
        message = f"{source} suggests that these were not treated or not evaluable, but they would count: "
        fix = "If they should not, say no in a column Evaluable."
        self.doubt("patient_may_not_count", f"{message}{listing(list(patient_ids))}. {fix}", patient_ids)

    def is_cleared(self, patient: Patient) -> bool:
        """Say whether a patient would count as free of toxicity now. A "no" waits while their window is open."""
        window = self.state.design.window_days
        is_waiting = window and patient.started_at and self.now < patient.started_at + timedelta(days=window)
        return patient.evaluable and not patient.incomplete_dose and patient.toxicity is False and not is_waiting

    @cached_property
    def needs_starts(self) -> bool:
        """Whether a window, a procedure or a withdrawn assignment turns on when treatment began."""
        procedures = self.state.stored.procedures
        waits = self.state.design.longest_window_days or procedures.observation_days or procedures.sentinel
        return bool(waits or any(patient.evaluable for patient in withdrawals.find_withdrawn(self.state)))

    @cached_property
    def tracks(self) -> tuple[str, ...]:
        """The tracks that a patient of this trial can be on."""
        return self.state.tracks

    @cached_property
    def rules_by_term(self) -> dict[str, set[str]]:
        """For each folded term, the names of the stopping rules that list it."""
        names = defaultdict(set)
        for rule in self.state.stored.procedures.stopping_rules:
            if isinstance(rule, CountRule) and isinstance(rule.events, EventFilter):
                for term in rule.events.terms or ():
                    names[fold_term(term)].add(rule.name)
        return names

    @cached_property
    def known(self) -> dict[str, Patient]:
        """Those on record."""
        return {patient.patient_id: patient for patient in self.state.patients}

    @cached_property
    def _filled(self) -> dict[str, list[Row]]:
        rows = defaultdict(list)
        for row in self.sheet.rows:
            for column in row.cells:
                rows[column].append(row)
        return rows

    @cached_property
    def _spelt(self) -> dict[str, list[str]]:
        columns = defaultdict(list)
        for column in self.sheet.columns:
            for name in {folded(column), folded(self.sheet.title(column))}:
                columns[name].append(column)
        return columns

    def keep_rows(self, rows: list[Row]) -> None:
        self.sheet.rows = rows
        self.__dict__.pop("_filled", None)

    def rows_with(self, column: str) -> list[Row]:
        return self._filled.get(column, [])

    def cells(self, column: str) -> set[Cell]:
        return {row.cells[column] for row in self.rows_with(column)}

    def named(self, name: str) -> list[str]:
        """The columns with this header, in the sheet's own spelling."""
        return self._spelt.get(folded(name), [])
