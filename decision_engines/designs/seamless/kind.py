"""The seamless design, as it is registered."""

from decision_engines.designs.seamless.design import SeamlessDesign
from decision_engines.designs.seamless.display import SeamlessDisplay
from decision_engines.designs.seamless.engine import SeamlessEngine
from decision_engines.designs.seamless.safety import SeamlessSafety
from decision_engines.designs.seamless.simulation import SeamlessSimulator
from decision_engines.engine.kind import About, Kind

_EXAMPLE = {"kind": "seamless", "doses": [10, 20, 40, 60, 80], "dose_unit": "mg", "target_toxicity": 0.25}

SEAMLESS = Kind(
    about=About(
        title="Seamless phase I/II: hybrid mTPI with adaptive randomization",
        citation="Pan, Huang, Wang, Wang, Li and Xia. PLoS ONE 2013;8(9):e73060. doi:10.1371/journal.pone.0073060",
        document=SeamlessDesign,
        example=_EXAMPLE,
        first_draft=_EXAMPLE | {"min_placebo_share": 0.4, "min_patients_to_compare": 12, "graduation_cutoff": 0.92},
        first_draft_note="Unlike the paper's design, it begins with a floor for placebo, more patients before a "
        "comparison, and a higher graduation cutoff. Otherwise it too often selects a useless dose.",
        example_history="1NEE 0NNN 2NNE 1EEE 3NNN",
        columns={
            "efficacy_mean": "Efficacy",
            "toxicity_mean": "Toxicity",
            "prob_below_placebo": "P(worse)",
            "prob_superior": "P(superior)",
        },
        main_fields=(
            "doses",
            "dose_unit",
            "target_toxicity",
            "superiority_margin",
            "cohort_size",
            "max_patients",
            "max_patients_per_arm",
            "min_placebo_share",
            "graduation_cutoff",
        ),
        example_scenario={
            "name": "Rising response",
            "toxicity": [0.05] * 6,
            "efficacy": [0.2, 0.2, 0.3, 0.4, 0.5, 0.6],
        },
        example_calibration={
            "cutoff": "graduation_cutoff",
            "scenario": {"toxicity": [0.05] * 6, "efficacy": [0.2] * 6},
        },
        error_rates=("any_graduation", "any_selection"),
    ),
    engine=SeamlessEngine,
    safety=SeamlessSafety,
    simulator=SeamlessSimulator,
    batch_size=500,
    display=SeamlessDisplay,
)
