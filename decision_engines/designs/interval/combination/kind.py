"""BOIN for two drugs, as it is registered and shown."""

from collections.abc import Collection
from typing import Literal

from decision_engines.designs.interval.combination.design import CombinationDesign
from decision_engines.designs.interval.combination.explain import CombinationExplainer
from decision_engines.designs.interval.combination.rules import CombinationRules
from decision_engines.designs.interval.display import IntervalDisplay
from decision_engines.designs.interval.rules import BOINRules
from decision_engines.designs.interval.tables import interval_table
from decision_engines.engine.kind import About, Kind
from decision_engines.engine.standard import tables
from decision_engines.engine.standard.engine import StandardEngine
from decision_engines.engine.standard.safety import StandardSafety
from decision_engines.engine.standard.simulation import StandardSimulator

_EXAMPLE = {
    "kind": "boin_combination",
    "doses_a": [10, 20],
    "dose_unit_a": "mg",
    "doses_b": [100, 200, 300],
    "dose_unit_b": "mg",
    "target_toxicity": 0.3,
    "max_patients": 30,
}
_MAIN_FIELDS = ("doses_a", "dose_unit_a", "doses_b", "dose_unit_b", "start_arm", "target_toxicity")


class _Display(IntervalDisplay):
    """Its table is BOIN's own, which reads one dose's counts."""

    design: CombinationDesign

    def prior_only(self, arm: int, outcome: Literal["toxicity", "efficacy"]) -> Collection[str]:
        return ("score",) if outcome == "toxicity" else ()

    def sentences(self) -> list[str]:
        *opening, exclusion, mtd = super().sentences()
        opening.append(
            "A move changes one drug by one level. Of the open pairs that it could reach, it takes the one whose "
            "toxicity rate is likeliest to lie between those two limits, and on a tie the one nearer the diagonal."
        )
        if self.design.avoid_toxic_neighbors:
            opening.append(
                f"A drug is not raised to a dose at which a rate of {self.design.boundaries[1]:.1%} or more has been "
                "seen with as much of the other drug, or less."
            )
        return [*opening, "One pair is above another if it is at least as high in both drugs.", exclusion, mtd]


BOIN_COMBINATION = Kind(
    about=About(
        title="BOIN for a combination of two drugs",
        citation="Lin R, Yin G. Bayesian optimal interval design for dose finding in drug-combination trials. "
        "Statistical Methods in Medical Research 2017;26:2155.",
        document=CombinationDesign,
        example=_EXAMPLE,
        example_history="1NNN 2NNT",
        columns={"toxicity_mean": "Toxicity", "prob_too_toxic": "P(above target)", "score": "Score"},
        main_fields=(*_MAIN_FIELDS, "cohort_size", "max_patients"),
        example_scenario={"name": "Two pairs are on target", "toxicity": [0.05, 0.15, 0.3, 0.12, 0.3, 0.5]},
        tools={
            "table": tables.tool(
                CombinationDesign, _EXAMPLE, tables.DecisionTable, lambda design: interval_table(BOINRules(design))
            )
        },
    ),
    engine=lambda design: StandardEngine(CombinationExplainer(design, CombinationRules(design))),
    safety=StandardSafety,
    simulator=lambda design: StandardSimulator(design, CombinationRules(design)),
    batch_size=2500,
    display=lambda design: _Display(BOINRules(design)),
)
