"""Data scenarios: what the design would do after each of some histories, for a protocol."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from decision_engines.designs.blrm.design import BLRMDesign
from decision_engines.designs.blrm.pair_rules import rules_of
from decision_engines.designs.blrm.rules import BLRMRules
from decision_engines.engine.access import Access
from decision_engines.engine.plots import TextTable
from decision_engines.engine.standard.rules import Tally
from decision_engines.numerics.arrays import NONE, rounded
from decision_engines.numerics.checkpoints import checkpoint
from decision_engines.trial.balance import is_absent
from decision_engines.trial.decision import Dose, Result
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import Document
from decision_engines.trial.history import parse_history
from decision_engines.trial.wording import percent

_MOST_TOXICITIES = 12  # listed for one cohort
_History = Annotated[str, Field(strict=True, max_length=2000)]


class DataScenario(Result):
    history: str
    status: Literal["enrolling", "stopped", "completed"]
    next_dose: Dose | None = None
    selected_dose: Dose | None = None
    """The MTD, if the trial completes."""
    percent_change: float | None = None
    """From the last cohort's dose to the next or selected one. 100 is a doubling."""
    second_percent_change: float | None = Field(default=None, exclude_if=is_absent)
    """Likewise, of any second drug."""
    prob_target: float | None = None
    """Of the next or selected dose."""
    prob_overdose: float | None = None

    @property
    def cells(self) -> list[str]:
        dose = self.next_dose or self.selected_dose
        if dose is None or self.prob_target is None or self.prob_overdose is None:
            return [self.history, "Stop: too toxic", "", "", ""]
        then = dose.label if self.next_dose else f"Select {dose.label}"
        changes = [self.percent_change, *[self.second_percent_change] * (self.second_percent_change is not None)]
        change = " and ".join(f"{each:+.0f}%" if each else "none" for each in changes)
        return [self.history, then, change, percent(self.prob_target), percent(self.prob_overdose)]


class DataScenarios(Result):
    rows: list[DataScenario]
    notes: list[str]

    def as_text(self) -> TextTable:
        headings = ["History", "Next dose", "Change", "P(target)", "P(overdose)"]
        return TextTable("Data scenarios", headings, [each.cells for each in self.rows], " ".join(self.notes))


class DataScenarioRequest(Document):
    design: BLRMDesign
    histories: Annotated[tuple[_History, ...], Field(min_length=1, max_length=200)] | None = None
    """As in 1NNN 2NNT. By default, each count of toxicities in each cohort of the escalation that has none."""

    def run(self) -> DataScenarios:
        return data_scenarios(self.design, self.histories)


def data_scenarios(design: BLRMDesign, histories: tuple[str, ...] | None = None) -> DataScenarios:
    rules = rules_of(design)
    notes = ["A history gives each cohort's arm, and then a letter a patient: T for a toxicity, and N for none."]
    if histories is None:
        if design.cohort_size > _MOST_TOXICITIES:
            notes.append(f"Only counts of up to {_MOST_TOXICITIES} toxicities in a cohort are listed.")
        return DataScenarios(rows=list(_along_the_escalation(rules)), notes=notes)
    rows = []
    for index, history in enumerate(histories):
        try:
            rows.append(_row(rules, history, _tally(rules, history)))
        except InvalidInputError as error:
            raise InvalidInputError(f"histories.{index}", error.problem, error.code) from None
    return DataScenarios(rows=rows, notes=notes)


def _along_the_escalation(rules: BLRMRules) -> Iterator[DataScenario]:
    ladder, path, dose = rules.design.ladder, "", rules.start
    patients = np.zeros((1, len(ladder.arms)), dtype=np.intp)
    while True:
        here = np.arange(len(ladder.arms))[None] == dose
        planned = rules.cohort_sizes(patients, np.zeros_like(patients), np.array([dose]))[0]
        size = int(min(planned, rules.max_patients - patients.sum()))
        patients, rows = patients + size * here, []
        for count in range(min(size, _MOST_TOXICITIES) + 1):
            history = f"{path} {ladder.arms[dose]}{'N' * (size - count)}{'T' * count}".strip()
            final = patients.sum(axis=1) >= rules.max_patients
            tally = Tally.complete(patients, count * here, np.array([dose]), np.array([count / size]), final)
            rows.append(_row(rules, history, replace(tally, last_toxicities=np.array([count]))))
        yield from rows
        path, after = rows[0].history, rows[0].next_dose
        if after is None or ladder.is_at_or_below(after.arm, ladder.arms[dose]):
            return
        if patients[0, dose := rules.design.column_of(after.arm)]:  # on a grid, the path can turn back sideways
            return


def _tally(rules: BLRMRules, history: str) -> Tally:
    design = rules.design
    patients = parse_history(history, design)
    dose = np.array([[design.column_of(each.arm) for each in patients]], dtype=np.intp)
    toxicity = np.array([[each.toxicity for each in patients]], dtype=float)
    cohort = np.array([[each.cohort for each in patients]], dtype=np.intp)
    final = np.array([len(patients) >= rules.max_patients])
    return Tally.of(len(design.arms), dose, toxicity, np.zeros_like(toxicity), cohort, np.zeros(1, np.intp), final)


def _row(rules: BLRMRules, history: str, tally: Tally) -> DataScenario:
    checkpoint()
    column, ends, changes = rules.start, False, []
    if tally.patients.any():
        verdict = rules.judge(tally, Access(np.zeros(tally.patients.shape, dtype=bool)))
        column, ends = int(verdict.next_or_selected[0]), bool(verdict.ends[0])
        if column == NONE:
            return DataScenario(history=history, status="stopped")
        changes = rounded(100 * (rules.amounts[column] / rules.amounts[tally.current[0]] - 1))
    dose, chances = rules.design.dose(rules.design.ladder.arms[column]), rules.chances(tally)
    return DataScenario(
        history=history,
        status="completed" if ends else "enrolling",
        next_dose=None if ends else dose,
        selected_dose=dose if ends else None,
        **dict(zip(("percent_change", "second_percent_change"), changes, strict=False)),
        prob_target=rounded(chances.target[0, column]),
        prob_overdose=rounded(chances.overdose[0, column]),
    )
