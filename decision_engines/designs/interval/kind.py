"""mTPI, mTPI-2 and BOIN, as they are registered."""

from typing import Any

from decision_engines.designs.interval.design import BOINDesign, IntervalDesign, MTPI2Design, MTPIDesign
from decision_engines.designs.interval.explain import BOINExplainer, IntervalExplainer, MarginExplainer
from decision_engines.designs.interval.rules import BOINRules, IntervalRules, MTPI2Rules, MTPIRules
from decision_engines.designs.interval.tables import interval_table
from decision_engines.engine.display import Display
from decision_engines.engine.kind import About, Kind
from decision_engines.engine.plots import TextTable
from decision_engines.engine.standard import tables
from decision_engines.engine.standard.engine import StandardBatchEngine, StandardEngine
from decision_engines.engine.standard.example import EXAMPLE, SCENARIO
from decision_engines.engine.standard.safety import StandardSafety
from decision_engines.engine.standard.simulation import StandardSimulator
from decision_engines.trial.decision import Decision


class _Display(Display[IntervalDesign]):
    def __init__(self, rules: IntervalRules) -> None:
        super().__init__(rules.design)
        self.rules = rules

    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        return {"toxicity": {"Target": self.design.target_toxicity}}

    def tables(self) -> list[TextTable]:
        return interval_table(self.rules).as_text()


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
            example_scenario=SCENARIO,
            tools={"table": table},
        ),
        engine=lambda design: StandardEngine(explainer(design, rules(design))),
        safety=StandardSafety,
        simulator=lambda design: StandardSimulator(design, rules(design)),
        batch_size=2500,
        display=lambda design: _Display(rules(design)),
        batch_engine=StandardBatchEngine,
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
BOIN = _kind(
    "boin",
    BOINDesign,
    BOINRules,
    BOINExplainer,
    "BOIN: Bayesian optimal interval",
    "Liu S, Yuan Y. Bayesian optimal interval designs for phase I clinical trials. "
    "Journal of the Royal Statistical Society C 2015;64:507.",
)
