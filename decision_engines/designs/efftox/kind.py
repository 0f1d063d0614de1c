"""EffTox, as it is registered."""

from decision_engines.designs.efftox import example, prior
from decision_engines.designs.efftox.design import EffToxDesign, PriorRequest
from decision_engines.designs.efftox.display import EffToxDisplay
from decision_engines.designs.efftox.engine import EffToxEngine
from decision_engines.designs.efftox.safety import EffToxSafety
from decision_engines.designs.efftox.simulation import EffToxSimulator
from decision_engines.engine.kind import About, Kind, Tool

EFFTOX = Kind(
    about=About(
        title="EffTox: efficacy-toxicity trade-off",
        citation="Thall PF, Herrick RC, Nguyen HQ, Venier JJ, Norris JC. Effective sample size for computing "
        "prior hyperparameters in Bayesian phase I-II dose-finding. Clinical Trials 2014. "
        "doi:10.1177/1740774514547397",
        document=EffToxDesign,
        example=example.PROSTATE,
        example_history="1NNN 2ENN",
        first_draft=example.PROSTATE | {"prior": None, "elicited": example.ELICITED},
        first_draft_note="It begins from the paper's elicited means, and solves its prior from them.",
        columns={
            "efficacy_mean": "Efficacy",
            "toxicity_mean": "Toxicity",
            "prob_efficacy_acceptable": "P(effective)",
            "prob_toxicity_acceptable": "P(safe)",
            "desirability": "Desirability",
        },
        main_fields=(
            "doses",
            "dose_unit",
            "start_arm",
            "max_toxicity",
            "min_efficacy",
            "cohort_size",
            "max_patients",
            "contour",
            "elicited",
        ),
        example_scenario={
            "name": "Table 1, scenario 1",
            "toxicity": [0.05, 0.1, 0.15, 0.2, 0.4],
            "efficacy": [0.2, 0.4, 0.6, 0.8, 0.9],
        },
        tools={
            "prior": Tool(
                summary="Solve an EffTox prior from elicited means",
                request=PriorRequest,
                reply=prior.PriorReport,
                run=PriorRequest.solve,
                example={"doses": example.PROSTATE["doses"], "elicited": example.ELICITED},
            )
        },
    ),
    engine=EffToxEngine,
    safety=EffToxSafety,
    simulator=EffToxSimulator,
    batch_size=1000,
    display=EffToxDisplay,
)
