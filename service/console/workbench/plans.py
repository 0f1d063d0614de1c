"""A study's form as it was typed. A draft keeps its own, and a study the one that it was run from."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from hashlib import sha256
from itertools import count
from typing import Self

from pydantic import BaseModel

from decision_engines import Design, InvalidInputError
from decision_engines.designs.registry import display_for
from decision_engines.engine.scenario import Scenario
from decision_engines.simulation.suggestions import suggested
from decision_engines.trial.errors import show
from service.console.rendering import plain

OUTCOMES = ("toxicity", "efficacy", "efficacy_levels")
SHARED = ("correlation", "efficacy_sd", "accrual_per_month")
"""One value of each serves every scenario."""
NO_DOSE = "none"


def key_of(design: Design, arm: int) -> str:
    """A row knows a dose by what is given, so that no rate moves to another dose when the list changes."""
    key = design.key_of(arm)
    return repr(float(key)) if isinstance(key, int | float) else sha256(repr(key).encode()).hexdigest()[:16]


class Row(BaseModel):
    """One scenario. It need not be complete unless it is ticked."""

    name: str = ""
    is_ticked: bool = True
    rates: dict[str, dict[str, str]] = {}
    """By outcome, and then by dose."""
    best: list[str] = []
    note: str = ""
    is_suggestion: bool = False

    @classmethod
    def of(cls, scenario: Scenario, design: Design) -> Self:
        rates = {
            outcome: {key_of(design, arm): plain(value) for arm, value in zip(design.arms, values, strict=False)}
            for outcome in OUTCOMES
            if (values := getattr(scenario, outcome))
        }
        best = [key_of(design, arm) for arm in scenario.best_arms or () if arm in design.arms]
        return cls(name=scenario.name or "", rates=rates, best=[NO_DOSE] if scenario.best_arms == () else best)

    def says_the_same_as(self, other: "Row") -> bool:
        return (self.name, self.rates, set(self.best)) == (other.name, other.rates, set(other.best))

    def unticked(self) -> Self:
        return self.model_copy(update={"is_ticked": False})

    def outdated(self) -> "Row":
        """Its rates may still be wanted, but its name and its right choice may now be false."""
        was = f"This was {show(self.name)}" if self.name else "This was written"
        note = self.note or f"{was} before the doses or limits changed. Check it, name it and mark its right choice."
        return Row(is_ticked=False, rates=self.rates, note=note)


class Plan(BaseModel):
    rows: list[Row] = []
    settings: dict[str, str] = {}
    """The form's other fields, such as the number of trials."""
    written_for: dict[str, str] = {}
    """Each draft's id, in order, with what `describe_limits` then said of it."""

    @classmethod
    def of(cls, scenarios: Sequence[Scenario], design: Design) -> Self:
        shared = {name: plain(value) for name in SHARED if (value := getattr(scenarios[0], name)) is not None}
        return cls(rows=mark_suggestions([Row.of(each, design) for each in scenarios], [design]), settings=shared)

    def list_own_rows(self) -> list[Row]:
        return [row for row in self.rows if not row.is_suggestion]

    def brought_up_to_date(self, designs: dict[str, Design], suggestions: "Plan") -> Self:
        """For these drafts as they are now."""
        if all(self.written_for.get(draft_id) == describe_limits(design) for draft_id, design in designs.items()):
            return self
        return self.model_copy(update={"rows": suggestions.rows + [row.outdated() for row in self.list_own_rows()]})

    def with_rows(self, others: Iterable[Row], source: str) -> Self:
        """Add those that it lacks. One whose name is taken is named after its source too."""
        rows = list(self.rows)
        for other in others:
            names = (f"{other.name[:60]} ({source[:30]}{f' {n}' * (n > 1)})" if n else other.name for n in count())
            for renamed in (other.model_copy(update={"name": name}) for name in names):
                if any(map(renamed.says_the_same_as, rows)):
                    break
                if not renamed.name or all(row.name != renamed.name for row in rows):
                    rows.append(renamed)
                    break
        return self.model_copy(update={"rows": rows})


def describe_limits(design: Design) -> str:
    """What a scenario's name and right choice depend on."""
    with suppress(InvalidInputError):
        doses, marks = [design.dose(arm).label for arm in design.ladder.arms], display_for(design).yardsticks()
        limits = (design.toxicity_target, marks.tolerable, marks.too_toxic, marks.poor, marks.good)
        return f"{doses} {limits} {design.reads_efficacy and design.efficacy_scale.model_dump_json()}"
    return "A design that is now refused"


def mark_suggestions(rows: Iterable[Row], designs: Iterable[Design]) -> list[Row]:
    """One that nobody edited can be suggested afresh when the design changes."""
    suggestions: list[Row] = []
    for design in designs:
        with suppress(InvalidInputError):
            suggestions += [Row.of(each, design) for each in suggested(design)]
    return [row.model_copy(update={"is_suggestion": any(map(row.says_the_same_as, suggestions))}) for row in rows]
