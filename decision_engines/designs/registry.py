"""Every design that the project runs. A new one is its folder and a line in `ENGINES`."""

import operator
from functools import lru_cache, reduce
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from decision_engines.designs.bqd.engine import BQDEngine
from decision_engines.designs.crm.engine import CRMEngine
from decision_engines.designs.efftox.engine import EffToxEngine
from decision_engines.designs.interval.engine import BOINEngine, MTPI2Engine, MTPIEngine
from decision_engines.designs.maxed.engine import MaxEDEngine
from decision_engines.designs.seamless.engine import SeamlessEngine
from decision_engines.designs.three_plus_three.engine import ThreePlusThreeEngine
from decision_engines.engine.contract import Engine
from decision_engines.trial.design import Design
from decision_engines.trial.errors import as_one, explain

ENGINES: dict[str, type[Engine[Any]]] = {
    "efftox": EffToxEngine,
    "maxed": MaxEDEngine,
    "seamless": SeamlessEngine,
    "bqd": BQDEngine,
    "three_plus_three": ThreePlusThreeEngine,
    "mtpi": MTPIEngine,
    "mtpi2": MTPI2Engine,
    "boin": BOINEngine,
    "crm": CRMEngine,
}

if TYPE_CHECKING:
    AnyDesign = Design
else:
    _documents = reduce(operator.or_, (engine.about.document for engine in ENGINES.values()))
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
    return ENGINES[design.kind](design.resolved())
