"""3+3, as it is registered."""

from decision_engines.designs.three_plus_three.design import ThreePlusThreeDesign
from decision_engines.designs.three_plus_three.display import ThreePlusThreeDisplay, three_plus_three_table
from decision_engines.designs.three_plus_three.engine import ThreePlusThreeEngine
from decision_engines.designs.three_plus_three.rules import ThreePlusThreeRules
from decision_engines.engine.kind import About, Kind
from decision_engines.engine.standard import tables
from decision_engines.engine.standard.example import EXAMPLE, SCENARIO
from decision_engines.engine.standard.safety import StandardSafety
from decision_engines.engine.standard.simulation import StandardSimulator

_EXAMPLE = {"kind": "three_plus_three", **EXAMPLE}

THREE_PLUS_THREE = Kind(
    about=About(
        title="3+3: escalation by fixed rules",
        citation="Storer BE. Design and analysis of phase I clinical trials. Biometrics 1989;45:925.",
        document=ThreePlusThreeDesign,
        example=_EXAMPLE,
        first_draft=_EXAMPLE | {"deescalate": True},
        first_draft_note="It begins with de-escalation, so that six patients have a dose before it is selected. "
        "Without that, a dose that is too toxic is selected more often.",
        example_history="1NNN 2NNT",
        columns={"toxicity_mean": "Toxicity"},
        main_fields=("doses", "dose_unit", "start_arm", "deescalate"),
        example_scenario=SCENARIO,
        tools={"table": tables.tool(ThreePlusThreeDesign, _EXAMPLE, tables.DecisionTable, three_plus_three_table)},
    ),
    engine=ThreePlusThreeEngine,
    safety=StandardSafety,
    simulator=lambda design: StandardSimulator(design, ThreePlusThreeRules(design)),
    batch_size=2500,
    display=ThreePlusThreeDisplay,
)
