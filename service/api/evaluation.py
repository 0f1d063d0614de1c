"""Decisions for data sent with the request. Nothing is stored."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

import decision_engines as engines
from decision_engines import ENGINES, Decision, FollowedPatient, InvalidInputError
from decision_engines.conduct.tools.evaluation import Data, Step, run_history
from decision_engines.conduct.tools.pathways import Pathway, dose_pathways
from decision_engines.conduct.tools.rule_characteristics import RuleCharacteristic, find_characteristics
from decision_engines.designs.registry import AnyDesign
from decision_engines.trial.decision import Result
from decision_engines.trial.fields import MAX_PATIENTS, Count, Document, Share
from decision_engines.trial.stopping_rules import CountRule
from service.api.dependencies import Cohorts, body
from service.api.routing import guarded_router
from service.common.calculators import CALCULATOR

router = guarded_router("Evaluate", [CALCULATOR])


class Evaluation(Document):
    design: AnyDesign
    history: Annotated[str, Field(strict=True, max_length=10 * MAX_PATIENTS)] | None = None
    """Such as `1NNN 2ENT`: a cohort's arm, then a letter a patient (Neither, Efficacy, Toxicity, Both)."""
    patients: Annotated[list[FollowedPatient], Field(max_length=MAX_PATIENTS)] | None = None
    """Instead of history, in the order treated."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.history is not None and self.patients is not None:
            raise InvalidInputError("history", "both history and patients were given; send one of them.")
        return self

    @property
    def data(self) -> Data:
        return self.patients or self.history or ""


def _read_counting_rule(given: object) -> object:
    if isinstance(given, dict) and "measure" in given:
        raise InvalidInputError("measure", "a rule on a measure has no rate; give one that counts patients.")
    return {"name": "The rule"} | given if isinstance(given, dict) else given


class Replay(Result):
    steps: list[Step]


class Pathways(Result):
    cohorts: int
    pathways: list[Pathway]


class RuleQuestion(Document):
    rule: Annotated[CountRule, BeforeValidator(_read_counting_rule)]
    patients: Annotated[Count, Field(le=1000)]
    """How many are dosed in the rule's scope, if it does not fire."""
    rates: Annotated[list[Share], Field(min_length=1, max_length=50)]
    """The true shares of patients who have such an event."""


class RuleCharacteristics(Result):
    results: list[RuleCharacteristic]


_RULE = {"rule": {"name": "Two DLTs", "events": "toxicity", "at_least": 2}, "patients": 10, "rates": [0.1, 0.3]}
_EXAMPLES = {
    kind: {"design": engine.about.example, "history": engine.about.example_history} for kind, engine in ENGINES.items()
}
_Request = Annotated[Evaluation, body(**_EXAMPLES)]


@router.post("/v1/evaluate", summary="The decision after a history")
def evaluate(request: _Request) -> Decision:
    return engines.evaluate(request.design, request.data)


@router.post("/v1/replay", summary="The decision at each look of a history")
def replay(request: _Request) -> Replay:
    return Replay(steps=engines.replay(request.design, request.data))


@router.post("/v1/stopping-rules/characteristics", summary="The exact chance that a stopping rule fires")
def rule_characteristics(request: Annotated[RuleQuestion, body(example=_RULE)]) -> RuleCharacteristics:
    return RuleCharacteristics(results=find_characteristics(request.rule, request.patients, request.rates))


@router.post("/v1/pathways", summary="What would follow each outcome of the cohorts after a history")
def history_pathways(request: _Request, cohorts: Cohorts = 1) -> Pathways:
    return Pathways(cohorts=cohorts, pathways=dose_pathways(run_history(request.design, request.data), cohorts))
