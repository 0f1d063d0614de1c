"""A protocol's own table, as it is registered."""

from decision_engines.designs.rule_table.design import RuleTableDesign
from decision_engines.designs.rule_table.display import TableDisplay
from decision_engines.designs.rule_table.engine import TableEngine
from decision_engines.designs.rule_table.safety import TableSafety
from decision_engines.designs.rule_table.simulation import TableSimulator
from decision_engines.designs.rule_table.usual import THREE_PLUS_THREE, USUAL_TABLES
from decision_engines.engine.kind import About, Kind
from decision_engines.engine.standard.example import SCENARIO

RULE_TABLE = Kind(
    about=About(
        title="Rule table: a protocol's own rules, such as A+B or up-and-down",
        citation="Oron AP, Flournoy N. Centered isotonic regression: point and interval estimation for dose-response "
        "studies. Statistics in Biopharmaceutical Research 2017;9:258.",
        document=RuleTableDesign,
        example=THREE_PLUS_THREE,
        example_history="1NNN 2NNT",
        columns={"toxicity_mean": "Toxicity", "efficacy_mean": "Response"},
        main_fields=(
            "doses",
            "dose_unit",
            "start_arm",
            "cohort_size",
            "max_patients",
            "steer_by",
            "counts",
            "rows",
            "target",
        ),
        usual_forms=USUAL_TABLES,
        example_scenario=SCENARIO,
    ),
    engine=TableEngine,
    safety=TableSafety,
    simulator=TableSimulator,
    batch_size=2500,
    display=TableDisplay,
)
