"""A pair of doses that a file gives in two columns. Each column leaves several arms possible, and the two settle it."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from decision_engines import Design
from decision_engines.trial.design import EscalationDesign
from service.intake.headers import LATER_CYCLE, claim, guess_field, words
from service.intake.mapping import DRUGS, Source
from service.intake.meaning import doses
from service.intake.meaning.context import Context
from service.intake.meaning.parsing import Parser
from service.intake.sheet import MAX_TEXT, Cell, folded
from service.intake.vocabulary import UNKNOWN

_NAMES = {
    field: re.compile(rf"\b(?:(?:drug|agent|dose|level) {letter}|(?:drug|agent) {number}|{ordinal} (?:drug|agent))\b")
    for field, letter, number, ordinal in zip(DRUGS, "ab", "12", ("first", "second"), strict=True)
}
_NEUTRAL = {UNKNOWN, "filler", "dose", "level", "treatment", "given"}
_MOST_COLUMNS = 50


@dataclass(frozen=True)
class OneDrug(doses.Either):
    """The arms that have this dose of one drug."""

    def problem(self, design: Design) -> str:
        return (
            "this patient's doses make no one pair; give one of each drug, in columns dose_a and dose_b, or map those."
        )

    def describe(self, design: Design) -> str:
        return f"arm {' or '.join(map(str, sorted(self.arms)))}, as the other drug's dose says"


class _AloneParser(Parser):
    """It reads a column as if its drug were the trial's only one."""

    _bare = None  # what may show a schedule to be harmless rests on the trial's own arms

    def __init__(self, source: Source, context: Context, design: Design) -> None:
        super().__init__("arm" if "level" in words(context.sheet.title(source.field)) else "dose", source, context)
        self._design = design


class DrugParser(Parser):
    def __init__(self, name: str, source: Source, context: Context) -> None:
        super().__init__(name, source, context)
        grid, side = self._design.grid, DRUGS.index(name)
        assert grid is not None
        self.field, drug = "arm", grid.drugs[side]
        self._of_arms = [pair[side] for pair in grid.pairs]
        self._amounts = tuple(dict.fromkeys(self._of_arms))
        extras = self._amounts[len(drug.doses) :]
        alone = EscalationDesign.model_construct(kind="", doses=drug.doses, dose_unit=drug.unit, extra_doses=extras)
        self._alone = _AloneParser(source, context, alone)

    @cached_property
    def unit_problems(self) -> list[str]:
        return self._alone.unit_problems

    @property
    def gives_levels_alone(self) -> bool:
        return self._alone.gives_levels_alone

    def _read(self, cell: Cell) -> Any:
        try:
            found = self._alone.read(cell)
        except ValueError as error:
            raise ValueError(str(error).removesuffix(f" {doses.OFF_THE_LIST}")) from None
        if isinstance(found, doses.Either):
            raise ValueError(found.problem(self._alone._design))
        return found and OneDrug(
            frozenset(arm for arm, amount in enumerate(self._of_arms, 1) if amount == self._amounts[found - 1])
        )


def find_columns(context: Context, columns: Collection[str]) -> dict[str, str]:
    """Return the drug of each column that names one, or else whose values can be the doses of only that drug."""
    if context.state.design.grid is None:
        return {}
    titles = {column: folded(context.sheet.title(column)[:MAX_TEXT]).replace("_", " ") for column in columns}
    titles = {column: title for column, title in titles.items() if _may_hold_a_dose(title)}
    named = {column: [drug for drug in DRUGS if _NAMES[drug].search(title)] for column, title in titles.items()}
    found = {
        column: drugs[0]
        for column, drugs in list(named.items())[:_MOST_COLUMNS]
        # "Drug B" may be a dose, but "Drug B lot" is not.
        if len(drugs) == 1 and (_says_dose(titles[column]) or _fits(context, column, drugs[0]))
    }
    # Small numbers under "Dose level" may be the arms' own, so a column of levels must name its drug.
    others = [column for column, title in titles.items() if not named[column] and "level" not in words(title)]
    fitting = {column: [drug for drug in DRUGS if _fits(context, column, drug)] for column in others[:_MOST_COLUMNS]}
    for drug in (drug for drug in DRUGS if drug not in (*found.values(), *context.mapping.sources())):
        if len(only := [column for column, drugs in fitting.items() if drugs == [drug]]) == 1:
            found[only[0]] = drug
    return found


def _says_dose(title: str) -> bool:
    its = claim(title)
    return its.field in ("arm", "dose") if its else guess_field(title) == "dose"


def _may_hold_a_dose(title: str) -> bool:
    is_only_named = claim(title) is None and any(name.search(title) for name in _NAMES.values())
    said = set(words(re.sub(r"\b(?:[12]|first|second)\b", "", title)))
    return (_says_dose(title) or is_only_named) and said <= _NEUTRAL and not LATER_CYCLE.search(title)


def _fits(context: Context, column: str, drug: str) -> bool:
    good, bad = DrugParser(drug, Source.model_construct(field=column), context).tally
    return bool(good and not bad)
