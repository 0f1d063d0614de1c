"""A table of scenarios as a form: what it is filled with, and reading it back."""

from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError

from decision_engines import Design, InvalidInputError
from decision_engines.engine.scenario import Scenario
from decision_engines.simulation.study_request import fitted
from decision_engines.trial.errors import explain, show
from service.console.typed_values import number, numbers
from service.console.visit import Visit
from service.console.workbench.plans import NO_DOSE, SHARED, Plan, Row, key_of

_LONGEST_TEXT = 1000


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
        self.shared = [name for name, each in zip(SHARED, is_used, strict=True) if each]
        self._keys = {arm: key_of(self.design, arm) for arm in self.design.arms}

    def texts(self, plan: Plan) -> dict[str, str]:
        texts = {"correlation": "0", "efficacy_sd": "1", "accrual_per_month": "3"} | plan.settings
        for index, row in enumerate(plan.rows):
            rates = {
                f"{outcome}.{index}.{arm}": row.rates.get(outcome, {}).get(key, "")
                for outcome in self.outcomes
                for arm, key in self._keys.items()
            }
            texts |= rates | {f"name.{index}": row.name, f"note.{index}": row.note}
            texts[f"use.{index}"] = "yes" if row.is_ticked and all(rates.values()) else ""
            choices = [*self._keys.items(), (NO_DOSE, NO_DOSE)]
            texts |= {f"best.{index}.{arm}": "yes" for arm, key in choices if key in row.best}
        return texts

    def read_row(self, visit: Visit, index: int) -> Row | None:
        """As it was typed, or None if it has no rates."""
        rates = {
            outcome: {key: visit.text(f"{outcome}.{index}.{arm}")[:_LONGEST_TEXT] for arm, key in self._keys.items()}
            for outcome in self.outcomes
        }
        if not any(text for by_dose in rates.values() for text in by_dose.values()):
            return None
        choices, is_ticked = [*self._keys.items(), (NO_DOSE, NO_DOSE)], bool(visit.text(f"use.{index}"))
        return Row(
            name=visit.text(f"name.{index}")[:_LONGEST_TEXT],
            is_ticked=is_ticked,
            rates=rates,
            best=[key for arm, key in choices if visit.text(f"best.{index}.{arm}")],
            note="" if is_ticked else visit.text(f"note.{index}")[:_LONGEST_TEXT],
        )

    def read(self, visit: Visit, row: int) -> Scenario:
        """A fault names the scenario, and the dose, as the form does."""
        name = visit.text(f"name.{row}") or f"Scenario {row + 1}"
        best = [arm for arm in self.design.arms if visit.text(f"best.{row}.{arm}")]
        none_is_best = bool(visit.text(f"best.{row}.{NO_DOSE}"))
        if best and none_is_best:
            raise InvalidInputError(f"{show(name)}, right choice", 'a dose and "no dose" are both ticked; untick one.')
        typed = {each: [visit.text(f"{each}.{row}.{arm}") for arm in self.design.arms] for each in self.outcomes}
        try:
            return self.parse(visit, typed, name=name, best_arms=best if best or none_is_best else None)
        except InvalidInputError as error:
            raise InvalidInputError(f"{show(name)}, {error.field}", error.problem) from None

    def parse(self, visit: Visit, typed: dict[str, list[str]], **fields: Any) -> Scenario:
        """`typed` has each outcome's text for each arm. A fault's field is its place in a person's words."""
        fields |= {each: number(visit.text(each)) for each in self.shared}
        try:
            for outcome, texts in typed.items():
                fields[outcome] = [
                    numbers(text, f"{outcome}.{index}") if outcome == "efficacy_levels" else number(text)
                    for index, text in enumerate(texts)
                ]
            scenario = Scenario.model_validate(fields)
            fitted(scenario, self.design).check(self.design)
        except (ValidationError, InvalidInputError) as error:
            first = explain(error.errors())[0] if isinstance(error, ValidationError) else error
            raise InvalidInputError(self._name_place(first.field), first.problem) from None
        return scenario

    def _name_place(self, field: str) -> str:
        outcome, _, index = field.partition(".")
        at = f" at {self.design.dose(self.design.arms[int(index.partition('.')[0])]).label}" if index else ""
        return f"{'patients a month' if outcome == 'accrual_per_month' else outcome.replace('_', ' ')}{at}"
