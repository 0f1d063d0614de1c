"""BOIN12, as it is registered."""

from decision_engines.designs.boin12.design import BOIN12Design
from decision_engines.designs.boin12.display import BOIN12Display
from decision_engines.designs.boin12.explain import BOIN12Explainer
from decision_engines.designs.boin12.rules import BOIN12Rules
from decision_engines.designs.boin12.safety import BOIN12Safety
from decision_engines.designs.boin12.table import USUAL_PATIENTS, RankRequest, RankTable, rank_table
from decision_engines.engine.kind import About, Kind, Tool
from decision_engines.engine.standard.engine import StandardEngine
from decision_engines.engine.standard.example import EXAMPLE
from decision_engines.engine.standard.simulation import StandardSimulator

_EXAMPLE = {"kind": "boin12", **EXAMPLE, "max_toxicity": 0.35, "min_efficacy": 0.25, "max_patients": 36}

BOIN12 = Kind(
    about=About(
        title="BOIN12: the optimal biological dose, by utility",
        citation="Lin R, Zhou Y, Yan F, Li D, Yuan Y. BOIN12: Bayesian optimal interval phase I/II trial design for "
        "utility-based dose finding in immunotherapy and targeted therapies. JCO Precision Oncology 2020;4:1393.",
        document=BOIN12Design,
        example=_EXAMPLE,
        first_draft=_EXAMPLE | {"max_patients": 54, "futility_cutoff": 0.8},
        first_draft_note="It begins with 54 patients and a futility cutoff of 0.8, where the published example has 36 "
        "and 0.9. With those, five doses that do not work are seldom all closed, so one is selected.",
        example_history="1NNN 2NEE",
        columns={
            "efficacy_mean": "Efficacy",
            "toxicity_mean": "Toxicity",
            "prob_futile": "P(futile)",
            "prob_too_toxic": "P(above limit)",
            "desirability": "Desirability",
            "utility_mean": "Utility",
        },
        main_fields=(
            "doses",
            "dose_unit",
            "start_arm",
            "max_toxicity",
            "min_efficacy",
            "cohort_size",
            "max_patients",
            "utility_neither",
            "utility_both",
        ),
        example_scenario={
            "name": "Response levels off at the second dose",
            "toxicity": [0.05, 0.12, 0.27, 0.35, 0.5],
            "efficacy": [0.2, 0.35, 0.36, 0.37, 0.38],
        },
        tools={
            "table": Tool(
                summary="The table of ranks, for a protocol",
                request=RankRequest,
                reply=RankTable,
                run=lambda request: rank_table(request.design, request.patients),
                example={"design": _EXAMPLE, "patients": list(USUAL_PATIENTS)},
            )
        },
    ),
    engine=lambda design: StandardEngine(BOIN12Explainer(design, BOIN12Rules(design))),
    safety=BOIN12Safety,
    simulator=lambda design: StandardSimulator(design, BOIN12Rules(design)),
    batch_size=2500,
    display=BOIN12Display,
)
