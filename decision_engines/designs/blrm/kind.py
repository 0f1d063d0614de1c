"""BLRM, as it is registered."""

from decision_engines.designs.blrm.design import BLRMDesign
from decision_engines.designs.blrm.display import BLRMDisplay
from decision_engines.designs.blrm.elicitation import ElicitationRequest, FittedPrior
from decision_engines.designs.blrm.engine import BLRMEngine
from decision_engines.designs.blrm.pair_rules import rules_for_simulation
from decision_engines.designs.blrm.safety import BLRMSafety
from decision_engines.designs.blrm.scenarios import DataScenarioRequest, DataScenarios
from decision_engines.engine.kind import About, Kind, Tool
from decision_engines.engine.standard.simulation import StandardSimulator

_EXAMPLE = {
    "kind": "blrm",
    "doses": [10, 20, 40, 60, 90, 120],
    "dose_unit": "mg",
    "reference_dose": 100,
    "max_patients": 30,
}
_TWO_DRUGS = {
    "kind": "blrm",
    "doses": [10, 20, 40],
    "dose_unit": "mg",
    "reference_dose": 40,
    "prior": [{"intercept": {"mean": -1.4, "sd": 1.2}, "log_slope": {"mean": 0, "sd": 0.5}}],
    "second_drug": {
        "doses": [100, 200],
        "dose_unit": "mg",
        "reference_dose": 200,
        "prior": [{"intercept": {"mean": -2.2, "sd": 0.8}, "log_slope": {"mean": 0.2, "sd": 0.5}}],
    },
    "max_patients": 30,
}
_ELICITED = [{"dose": 10, "median": 0.05}, {"dose": 40, "median": 0.2}, {"dose": 120, "median": 0.55}]

BLRM = Kind(
    about=About(
        title="BLRM: Bayesian logistic regression with overdose control",
        citation="Neuenschwander B, Branson M, Gsponer T. Critical aspects of the Bayesian approach to phase I "
        "cancer trials. Statistics in Medicine 2008;27:2420.",
        document=BLRMDesign,
        example=_EXAMPLE,
        first_draft=_EXAMPLE
        | {"prior": [{"intercept": {"mean": -0.7, "sd": 1.5}, "log_slope": {"mean": 0, "sd": 0.5}}]},
        first_draft_note="It begins with a narrower prior than the usual weak one, under which one toxicity in the "
        "first cohort stops the trial. To use your clinicians' guesses, clear Prior and fill in Elicited.",
        usual_forms={"Two drugs": _TWO_DRUGS},
        example_history="1NNN 2NNT",
        columns={
            "toxicity_mean": "Toxicity",
            "prob_underdose": "P(under-dose)",
            "prob_target": "P(target)",
            "prob_overdose": "P(overdose)",
        },
        main_fields=(
            "doses",
            "dose_unit",
            "start_arm",
            "target_interval",
            "overdose_cutoff",
            "cohort_size",
            "max_patients",
            "reference_dose",
            "elicited",
            "increments",
        ),
        example_scenario={"name": "The fourth dose is on target", "toxicity": [0.02, 0.06, 0.12, 0.25, 0.42, 0.55]},
        tools={
            "prior": Tool(
                summary="Fit a BLRM prior to elicited toxicity rates",
                request=ElicitationRequest,
                reply=FittedPrior,
                run=ElicitationRequest.solve,
                example={"reference_dose": _EXAMPLE["reference_dose"], "elicited": _ELICITED},
            ),
            "table": Tool(
                summary="Data scenarios, for a protocol",
                request=DataScenarioRequest,
                reply=DataScenarios,
                run=DataScenarioRequest.run,
                example={"design": _EXAMPLE},
            ),
        },
    ),
    engine=BLRMEngine,
    safety=BLRMSafety,
    simulator=lambda design: StandardSimulator(design, rules_for_simulation(design)),
    batch_size=500,
    display=BLRMDisplay,
)
