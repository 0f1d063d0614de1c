"""MaxED, as it is registered."""

from decision_engines.designs.maxed.design import MaxEDDesign, SimonRequest
from decision_engines.designs.maxed.display import MaxEDDisplay
from decision_engines.designs.maxed.engine import MaxEDEngine
from decision_engines.designs.maxed.safety import MaxEDSafety
from decision_engines.designs.maxed.simon import TwoStage
from decision_engines.designs.maxed.simulation import MaxEDSimulator
from decision_engines.engine.kind import About, Kind, Tool

_EXAMPLE = {
    "kind": "maxed",
    "doses": [200, 700],
    "dose_unit": "mg",
    "null_response": 0.1,
    "target_response": 0.3,
    "min_patients": 24,
    "max_patients": 54,
    "max_toxicity": 0.3,
    "toxicity_priors": [[0.5, 16.5], [0.5, 8.5]],
}

MAXED = Kind(
    about=About(
        title="MaxED: the maximum effective dose",
        citation="Guo B, Li Y. Bayesian designs of phase II oncology trials to select maximum effective dose "
        "assuming monotonic dose-response relationship. BMC Medical Research Methodology 2014;14:95.",
        document=MaxEDDesign,
        example=_EXAMPLE,
        first_draft=_EXAMPLE | {"toxicity_priors": [[0.5, 2], [0.5, 2]]},
        first_draft_note="The toxicity priors begin weaker than the paper's. Those are worth 17 and 9 patients with "
        "next to no toxicity, and would let most trials select a dose that is too toxic.",
        example_history="1N 2E 2N 1N 1E 2N 2B 1N 1N 2N 2E 1N",
        columns={"response_rate": "Responded", "prob_too_toxic": "P(too toxic)"},
        main_fields=(
            "doses",
            "dose_unit",
            "null_response",
            "target_response",
            "meaningful_difference",
            "max_toxicity",
            "min_patients",
            "max_patients",
            "toxicity_priors",
        ),
        example_scenario={"name": "Only the higher dose works", "toxicity": [0.15, 0.15], "efficacy": [0.1, 0.3]},
        example_calibration={"cutoff": "stop_cutoff", "scenario": {"toxicity": [0.15, 0.15], "efficacy": [0.1, 0.1]}},
        error_rates=("any_dose_promising", "any_selection"),
        tools={
            "simon": Tool(
                summary="Find Simon's optimal two-stage design",
                request=SimonRequest,
                reply=TwoStage,
                run=SimonRequest.solve,
                example={"null_response": 0.1, "target_response": 0.3, "alpha": 0.0253, "beta": 0.106},
            )
        },
    ),
    engine=MaxEDEngine,
    safety=MaxEDSafety,
    simulator=MaxEDSimulator,
    batch_size=5000,
    display=MaxEDDisplay,
)
