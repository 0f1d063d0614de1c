"""A kind of design, as the registry holds it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

from decision_engines.engine.contract import Engine
from decision_engines.engine.display import Display
from decision_engines.engine.safety import SafetyFacts
from decision_engines.engine.simulator import Simulator
from decision_engines.trial.design import Design


@dataclass(frozen=True)
class Tool:
    """A calculation that helps to write a design. The service gives each a route."""

    summary: str
    request: type[BaseModel]
    reply: type[BaseModel]
    run: Callable[[Any], BaseModel]
    example: Mapping[str, Any]

    def answer(self, request: BaseModel) -> BaseModel:
        """A tool is about the rule that picks the dose, so it is given the design with no placebo in its cohorts."""
        designs = {name: value.without_placebo() for name, value in request if isinstance(value, Design)}
        return self.run(request.model_copy(update=designs))


@dataclass(frozen=True)
class About:
    """What the API, the command line and the demo know of a design."""

    title: str
    citation: str
    document: type[Design]
    example: Mapping[str, Any]
    example_history: str
    columns: Mapping[str, str]
    """Per-arm estimates worth a column, with their headings. One that a decision lacks is left out."""
    example_scenario: Mapping[str, Any]
    main_fields: tuple[str, ...] = ()
    """Those that most protocols set, in a protocol's order. A form folds the others away."""
    first_draft: Mapping[str, Any] | None = None
    """What a form begins as, if not the example. It must pass the quick checks."""
    first_draft_note: str = ""
    """How that differs from the example, and why."""
    usual_forms: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By name, the designs of this kind that a draft may begin as instead."""
    example_calibration: Mapping[str, Any] | None = None
    """A cutoff to calibrate, and its null scenario."""
    error_rates: tuple[str, ...] = ("any_selection",)
    """The shares of simulated trials that a cutoff can be calibrated to, the usual one first."""
    tools: Mapping[str, Tool] = field(default_factory=dict)

    @property
    def starting_draft(self) -> Mapping[str, Any]:
        return self.first_draft or self.example

    @property
    def tests_for_an_effect(self) -> bool:
        """Only then has it a power. Selecting some dose is no such test, since the smallest trials do so most often."""
        return self.error_rates[0] != "any_selection"


@dataclass(frozen=True)
class Kind:
    """Each part is made from a design document, but for those that say otherwise."""

    about: About
    engine: Callable[[Any], Engine[Any]]
    safety: Callable[[Any], SafetyFacts[Any]]
    """Made from the engine."""
    simulator: Callable[[Any], Simulator[Any]]
    batch_size: int
    """Trials simulated together: enough to share work, and few enough to take about a second."""
    display: Callable[[Any], Display[Any]] = Display
