"""The doses of two drugs, laid out as a grid: for a trial's heat map, and for a form with a value at each pair."""

from dataclasses import dataclass

from decision_engines import Design
from decision_engines.trial.decision import ArmSummary
from decision_engines.trial.patients import SIDE_TRACKS
from decision_engines.trial.wording import sentence, write_amount
from service.conduct.views import Export
from service.console.tallies import is_counted

_MOST_ACROSS = 5  # so many columns fit on a phone
_SHADES = 5
"""Each but the last covers ten points of toxicity."""


@dataclass(frozen=True)
class Layout:
    down: str
    across: str
    headings: list[str]
    rows: dict[str, list[int | None]]
    """By heading, each column's arm. An extra pair leaves gaps in its row and its column."""


def lay_out(design: Design) -> Layout | None:
    """The first drug's doses are the rows, unless the grid would then be too wide."""
    if (grid := design.grid) is None:
        return None
    arms = {pair: arm for arm, pair in enumerate(grid.pairs, 1)}
    drugs, (rows, columns) = grid.drugs, (sorted(set(amounts)) for amounts in zip(*grid.pairs, strict=True))
    if len(columns) > max(len(rows), _MOST_ACROSS):
        drugs, rows, columns, arms = drugs[::-1], columns, rows, {pair[::-1]: arm for pair, arm in arms.items()}
    down, across = (sentence(drug.name) + f" ({drug.unit})" * bool(drug.unit) for drug in drugs)
    cells = {write_amount(row): [arms.get((row, column)) for column in columns] for row in rows}
    return Layout(down, across, [*map(write_amount, columns)], cells)


def list_dose_headings(design: Design) -> list[str]:
    return ["At each pair of doses"] if design.grid else [design.dose(arm).label for arm in design.ladder.arms]


@dataclass(frozen=True)
class Cell:
    summary: ArmSummary
    toxicity: float | None
    cohorts: list[int]
    state: str

    @property
    def shade(self) -> int | None:
        return None if self.toxicity is None else min(int(10 * self.toxicity), _SHADES - 1)


@dataclass(frozen=True)
class HeatMap:
    layout: Layout
    cells: dict[int, Cell]
    path: list[int]
    """The arm of each of escalation's cohorts, in turn."""


def heat_map(copy: Export) -> HeatMap | None:
    """A blinded caller has no design, and so no map."""
    design, decision = copy.trial.design, copy.decision
    if design is None or (layout := lay_out(design)) is None:
        return None
    escalation = [each for each in copy.patients if is_counted(copy, each) and each.track not in SIDE_TRACKS]
    # A dosing error is counted where it was received, but the cohort stays where it was assigned.
    steps = sorted(
        {(each.cohort, arm) for each in escalation if each.cohort and (arm := each.assigned_arm or each.arm)}
    )
    states = {arm.arm: "closed" for arm in decision.arms if arm.closed_for}
    if decision.proposal and decision.proposal.next_dose:
        states.setdefault(decision.proposal.next_dose.arm, "held")
    if decision.next_dose:
        states.setdefault(decision.next_dose.arm, "next")
    if decision.conclusion and decision.conclusion.selected_arm:
        states.setdefault(decision.conclusion.selected_arm, "selected")
    cells = {
        arm.arm: Cell(
            arm,
            None if arm.shown("toxicity_mean") is None else arm.figure("toxicity_mean"),
            [cohort for cohort, at in steps if at == arm.arm],
            states.get(arm.arm, ""),
        )
        for arm in decision.arms
    }
    return HeatMap(layout, cells, [arm for _, arm in steps])
