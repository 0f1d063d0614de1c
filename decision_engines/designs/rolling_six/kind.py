"""The rolling six, as it is registered."""

from decision_engines.designs.rolling_six.design import RollingSixDesign
from decision_engines.designs.rolling_six.display import RollingSixDisplay
from decision_engines.designs.rolling_six.engine import RollingSixEngine
from decision_engines.designs.rolling_six.simulation import RollingSixSimulator
from decision_engines.engine.kind import About, Kind
from decision_engines.engine.standard.example import EXAMPLE, SCENARIO
from decision_engines.engine.standard.safety import StandardSafety

ROLLING_SIX = Kind(
    about=About(
        title="Rolling six: up to six patients at a dose without waiting",
        citation="Skolnik JM, Barrett JS, Jayaraman B, Patel D, Adamson PC. Shortening the timeline of pediatric "
        "phase I trials: the rolling six design. Journal of Clinical Oncology 2008;26:190.",
        document=RollingSixDesign,
        example={"kind": "rolling_six", **EXAMPLE, "window_days": 28},
        example_history="1NNN 2NNT",
        columns={"toxicity_mean": "Toxicity"},
        main_fields=("doses", "dose_unit", "start_arm", "window_days"),
        example_scenario=SCENARIO | {"accrual_per_month": 3},
    ),
    engine=RollingSixEngine,
    safety=StandardSafety,
    simulator=RollingSixSimulator,
    batch_size=2500,
    display=RollingSixDisplay,
)
