"""Every design that the project runs. A new one is its folder and a line in `ENGINES`."""

import operator
from functools import lru_cache, reduce
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from decision_engines.bqd.engine import BQDEngine
from decision_engines.contract import Engine
from decision_engines.design import Design
from decision_engines.efftox.engine import EffToxEngine
from decision_engines.errors import as_one, explain
from decision_engines.maxed.engine import MaxEDEngine
from decision_engines.seamless.engine import SeamlessEngine
from decision_engines.standard.crm_engine import CRMEngine
from decision_engines.standard.interval_engines import BOINEngine, MTPI2Engine, MTPIEngine
from decision_engines.standard.three_plus_three_engine import ThreePlusThreeEngine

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
