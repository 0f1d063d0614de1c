"""The interval designs, as they are registered."""

from dataclasses import replace
from typing import Any

from decision_engines.designs.interval.backfill.engine import BackfillEngine
from decision_engines.designs.interval.backfill.safety import BackfillSafety
from decision_engines.designs.interval.backfill.simulation import BackfillSimulator
from decision_engines.designs.interval.design import BOINDesign, I3Plus3Design, IntervalDesign, MTPI2Design, MTPIDesign
from decision_engines.designs.interval.display import IntervalDisplay
from decision_engines.designs.interval.explain import (
    BOINExplainer,
    I3Plus3Explainer,
    IntervalExplainer,
    MarginExplainer,
)
from decision_engines.designs.interval.rules import BOINRules, I3Plus3Rules, IntervalRules, MTPI2Rules, MTPIRules
from decision_engines.designs.interval.tables import interval_table
from decision_engines.engine.kind import About, Kind
from decision_engines.engine.simulator import Simulator
from decision_engines.engine.standard import tables
from decision_engines.engine.standard.engine import StandardEngine
from decision_engines.engine.standard.example import EXAMPLE, SCENARIO
from decision_engines.engine.standard.safety import StandardSafety
from decision_engines.engine.standard.simulation import StandardSimulator


def _kind(
    name: str,
    document: type[IntervalDesign],
    rules: type[IntervalRules],
    explainer: type[IntervalExplainer[Any]],
    title: str,
    citation: str,
) -> Kind:
    example = {"kind": name, **EXAMPLE, "target_toxicity": 0.3, "max_patients": 30}
    table = tables.tool(document, example, tables.DecisionTable, lambda design: interval_table(rules(design)))
    return Kind(
        about=About(
            title=title,
            citation=citation,
            document=document,
            example=example,
            example_history="1NNN 2NNT",
            columns={"toxicity_mean": "Toxicity", "prob_too_toxic": "P(above target)"},
            main_fields=("doses", "dose_unit", "start_arm", "target_toxicity", "cohort_size", "max_patients"),
            example_scenario=SCENARIO,
            tools={"table": table},
        ),
        engine=lambda design: StandardEngine(explainer(design, rules(design))),
        safety=StandardSafety,
        simulator=lambda design: StandardSimulator(design, rules(design)),
        batch_size=2500,
        display=lambda design: IntervalDisplay(rules(design)),
    )


MTPI = _kind(
    "mtpi",
    MTPIDesign,
    MTPIRules,
    MarginExplainer,
    "mTPI: modified toxicity probability interval",
    "Ji Y, Liu P, Li Y, Bekele BN. A modified toxicity probability interval method for dose-finding trials. "
    "Clinical Trials 2010;7:653.",
)
MTPI2 = _kind(
    "mtpi2",
    MTPI2Design,
    MTPI2Rules,
    MarginExplainer,
    "mTPI-2: the Keyboard design",
    "Guo W, Wang SJ, Yang S, Lynn H, Ji Y. A Bayesian interval dose-finding design addressing Ockham's razor: "
    "mTPI-2. Contemporary Clinical Trials 2017;58:23.",
)
I3PLUS3 = _kind(
    "i3plus3",
    I3Plus3Design,
    I3Plus3Rules,
    I3Plus3Explainer,
    "i3+3: the interval 3+3 design",
    "Liu M, Wang SJ, Ji Y. The i3+3 design for phase I clinical trials. "
    "Journal of Biopharmaceutical Statistics 2020;30:294.",
)
_PLAIN_BOIN = _kind(
    "boin",
    BOINDesign,
    BOINRules,
    BOINExplainer,
    "BOIN: Bayesian optimal interval",
    "Liu S, Yuan Y. Bayesian optimal interval designs for phase I clinical trials. "
    "Journal of the Royal Statistical Society C 2015;64:507.",
)


def _boin_engine(design: BOINDesign) -> StandardEngine:
    if design.backfill:
        return BackfillEngine(design)
    return StandardEngine(BOINExplainer(design, BOINRules(design)))


def _boin_safety(engine: StandardEngine) -> StandardSafety:
    return BackfillSafety(engine) if isinstance(engine, BackfillEngine) else StandardSafety(engine)


def _boin_simulator(design: BOINDesign) -> Simulator[Any]:
    return BackfillSimulator(design) if design.backfill else StandardSimulator(design, BOINRules(design))


BOIN = replace(_PLAIN_BOIN, engine=_boin_engine, safety=_boin_safety, simulator=_boin_simulator)
