"""A table of scenarios as a form: what it is filled with, and reading it back."""

from collections.abc import Sequence
from typing import Any

from decision_engines import Design, InvalidInputError
from decision_engines.engine.scenario import Scenario
from decision_engines.simulation.study_request import fitted
from decision_engines.trial.errors import show
from decision_engines.trial.fields import validated
from service.console.rendering import plain
from service.console.typed_values import number, numbers
from service.console.visit import Visit

MOST_ROWS = 30
_SHARED = ("correlation", "efficacy_sd", "accrual_per_month")


class ScenarioForm:
    """For designs that have the same arms and endpoint."""

    def __init__(self, designs: Sequence[Design]) -> None:
        self.design = next((each for each in designs if each.reads_efficacy), designs[0])
        scale = self.design.efficacy_scale.type
        efficacy = "efficacy_levels" if scale == "ordinal" else "efficacy"
        self.outcomes = ["toxicity", *[efficacy] * self.design.reads_efficacy]
        is_used = (
            self.design.reads_efficacy,
            scale in ("continuous", "bounded"),
            any(each.needs_accrual for each in designs),
        )
        self.shared = [name for name, each in zip(_SHARED, is_used, strict=True) if each]
        """One value serves every scenario."""

    def texts(self, scenarios: Sequence[Scenario]) -> dict[str, str]:
        texts = {"correlation": "0", "efficacy_sd": "1", "accrual_per_month": "3"}
        texts |= {name: plain(value) for name in _SHARED if (value := getattr(scenarios[0], name)) is not None}
        for row, scenario in enumerate(scenarios):
            texts |= {f"use.{row}": "yes", f"name.{row}": scenario.name or ""}
            texts |= {f"best.{row}.{arm}": "yes" for arm in scenario.best_arms or ()}
            texts[f"best.{row}.none"] = "yes" if scenario.best_arms == () else ""
            for outcome in self.outcomes:
                by_arm = zip(self.design.arms, getattr(scenario, outcome) or (), strict=False)
                texts |= {f"{outcome}.{row}.{arm}": plain(value) for arm, value in by_arm}
        return texts

    def read(self, visit: Visit, row: int) -> Scenario:
        """A fault names the scenario, and the dose, as the form does."""
        name = visit.text(f"name.{row}") or f"Scenario {row + 1}"
        fields: dict[str, Any] = {"name": name} | {each: number(visit.text(each)) for each in self.shared}
        for outcome in self.outcomes:
            texts = [visit.text(f"{outcome}.{row}.{arm}") for arm in self.design.arms]
            fields[outcome] = [numbers(each, name) if outcome == "efficacy_levels" else number(each) for each in texts]
        best = [arm for arm in self.design.arms if visit.text(f"best.{row}.{arm}")]
        none_is_best = bool(visit.text(f"best.{row}.none"))
        if best or none_is_best:
            fields["best_arms"] = best
        try:
            if best and none_is_best:
                raise InvalidInputError("right choice", 'a dose and "no dose" are both ticked; untick one.')
            scenario = validated(Scenario, fields)
            fitted(scenario, self.design).check(self.design)
        except InvalidInputError as error:
            raise InvalidInputError(f"{show(name)}, {self._place(error.field)}", error.problem) from None
        return scenario

    def _place(self, field: str) -> str:
        outcome, _, index = field.partition(".")
        at = f" at {self.design.dose(self.design.arms[int(index.partition('.')[0])]).label}" if index else ""
        return f"{outcome.replace('_', ' ')}{at}"
