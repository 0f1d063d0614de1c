"""BQD, as it is registered."""

from decision_engines.designs.bqd.design import BQDDesign
from decision_engines.designs.bqd.display import BQDDisplay
from decision_engines.designs.bqd.engine import BQDEngine
from decision_engines.designs.bqd.safety import BQDSafety
from decision_engines.designs.bqd.simulation import BQDSimulator
from decision_engines.engine.kind import About, Kind

BQD = Kind(
    about=About(
        title="BQD: dose ranging for the minimum effective and maximum utility doses",
        citation="Tian, Lin, Wang and Yuan. Statistical Methods in Medical Research 2024;33(6):931.",
        document=BQDDesign,
        example={
            "kind": "bqd",
            "doses": [1, 2, 3, 4],
            "dose_unit": "mg",
            "endpoint": {"type": "binary"},
            "stage_sizes": [80, 20, 20, 20, 20],
            "clinical_difference": 0.2,
            "toxicity_margin": 0.3,
            "futility_cutoff": 0.9,
            "poc_cutoff": 0.996,
            "toxicity_weight": 1,
        },
        example_history="0NNENNNNTNNENNNEN 1NENNENETNNENNENN 2ENEENNBNENENNTEN 3EBNETENBNENTEENN 4BTENBTEBTNEBTTEN",
        columns={
            "efficacy_mean": "Efficacy",
            "toxicity_mean": "Toxicity",
            "utility": "Utility",
            "prob_med": "P(MED)",
            "prob_mud": "P(MUD)",
        },
        main_fields=(
            "doses",
            "dose_unit",
            "endpoint",
            "clinical_difference",
            "toxicity_margin",
            "stage_sizes",
            "toxicity_weight",
            "poc_cutoff",
        ),
        example_scenario={
            "name": "Table 3, scenario 1",
            "toxicity": [0.05, 0.1, 0.11, 0.3, 0.34],
            "efficacy": [0.2, 0.39, 0.45, 0.48, 0.5],
            "correlation": 0.3,
        },
        example_calibration={"cutoff": "poc_cutoff", "scenario": {"toxicity": [0.05] * 5, "efficacy": [0.2] * 5}},
        error_rates=("proof_of_concept", "any_selection"),
    ),
    engine=BQDEngine,
    safety=BQDSafety,
    simulator=BQDSimulator,
    batch_size=250,
    display=BQDDisplay,
)
