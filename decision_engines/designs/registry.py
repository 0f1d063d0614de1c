"""Every design that the project runs. A new one is its folder and a line in `ENGINES`."""

import operator
from functools import lru_cache, reduce
from typing import TYPE_CHECKING, Annotated, Any, cast

from pydantic import Field, TypeAdapter, ValidationError

from decision_engines.designs.ascending_dose.kind import ASCENDING_DOSE
from decision_engines.designs.blrm.kind import BLRM
from decision_engines.designs.boin12.kind import BOIN12
from decision_engines.designs.bqd.kind import BQD
from decision_engines.designs.crm.kind import CRM
from decision_engines.designs.efftox.kind import EFFTOX
from decision_engines.designs.interval.combination.kind import BOIN_COMBINATION
from decision_engines.designs.interval.kind import BOIN, I3PLUS3, MTPI, MTPI2
from decision_engines.designs.maxed.kind import MAXED
from decision_engines.designs.rolling_six.kind import ROLLING_SIX
from decision_engines.designs.rule_table.kind import RULE_TABLE
from decision_engines.designs.seamless.kind import SEAMLESS
from decision_engines.designs.three_plus_three.kind import THREE_PLUS_THREE
from decision_engines.engine.contract import Engine
from decision_engines.engine.display import Display
from decision_engines.engine.escalation import CohortEngine
from decision_engines.engine.kind import Kind
from decision_engines.engine.placebo.display import PlaceboDisplay
from decision_engines.engine.placebo.engine import PlaceboSafety, WithPlacebo
from decision_engines.engine.placebo.simulation import without_windows
from decision_engines.engine.safety import SafetyFacts
from decision_engines.engine.simulator import Simulator
from decision_engines.trial.design import Design
from decision_engines.trial.errors import as_one, explain

ENGINES: dict[str, Kind] = {
    "efftox": EFFTOX,
    "maxed": MAXED,
    "seamless": SEAMLESS,
    "bqd": BQD,
    "three_plus_three": THREE_PLUS_THREE,
    "mtpi": MTPI,
    "mtpi2": MTPI2,
    "boin": BOIN,
    "i3plus3": I3PLUS3,
    "crm": CRM,
    "blrm": BLRM,
    "boin12": BOIN12,
    "rule_table": RULE_TABLE,
    "rolling_six": ROLLING_SIX,
    "boin_combination": BOIN_COMBINATION,
    "ascending_dose": ASCENDING_DOSE,
}

if TYPE_CHECKING:
    AnyDesign = Design
else:
    _documents = reduce(operator.or_, (kind.about.document for kind in ENGINES.values()))
    AnyDesign = Annotated[_documents, Field(discriminator="kind")]

_DESIGN: TypeAdapter[Design] = TypeAdapter(AnyDesign)


def parse_design(document: object) -> Design:
    """Check a design given as plain JSON values."""
    try:
        return _DESIGN.validate_python(document)
    except ValidationError as error:
        raise as_one([each.within("design") for each in explain(error.errors(), hidden=ENGINES)]) from None


@lru_cache(maxsize=128)
def engine_for(design: Design) -> Engine[Any]:
    """The engine for a design. It is kept, along with whatever it has precomputed."""
    if design.has_cohort_placebo:
        rule = cast(CohortEngine[Any], engine_for(design.without_placebo()))
        placebo = {name: value for name, value in design if name.startswith("placebo_")}
        return WithPlacebo(rule.design.model_copy(update=placebo), rule)
    return ENGINES[design.kind].engine(design.resolved())


def safety_for(engine: Engine[Any]) -> SafetyFacts[Any]:
    if isinstance(engine, WithPlacebo):
        return PlaceboSafety(engine, safety_for(engine.rule))
    return ENGINES[engine.design.kind].safety(engine)


@lru_cache(maxsize=128)
def display_for(design: Design) -> Display[Any]:
    if design.has_cohort_placebo:
        return cast(Display[Any], PlaceboDisplay(engine_for(design).design, display_for(design.without_placebo())))
    return ENGINES[design.kind].display(engine_for(design).design)


@lru_cache(maxsize=8)
def simulator_for(design: Design) -> Simulator[Any]:
    if design.has_cohort_placebo:
        return ENGINES[design.kind].simulator(without_windows(engine_for(design.without_placebo()).design))
    return ENGINES[design.kind].simulator(engine_for(design).design)
