"""The ascending-dose study, as it is registered."""

from decision_engines.designs.ascending_dose.design import AscendingDoseDesign
from decision_engines.designs.ascending_dose.display import AscendingDisplay
from decision_engines.designs.ascending_dose.engine import AscendingEngine, AscendingSafety
from decision_engines.designs.ascending_dose.simulation import AscendingSimulator
from decision_engines.engine.kind import About, Kind

ASCENDING_DOSE = Kind(
    about=About(
        title="Ascending doses: one cohort a dose, with placebo, as in healthy volunteers",
        citation="European Medicines Agency. Guideline on strategies to identify and mitigate risks for first-in-human "
        "and early clinical trials with investigational medicinal products. EMEA/CHMP/SWP/28367/07 Rev. 1, 2017.",
        document=AscendingDoseDesign,
        example={"kind": "ascending_dose", "doses": [10, 30, 100], "dose_unit": "mg"},
        example_history="1NNNNNN 0NN",
        columns={"toxicity_mean": "Toxicity"},
        main_fields=(
            "doses",
            "dose_unit",
            "active_per_cohort",
            "placebo_per_cohort",
            "placebo_label",
            "stop_at_toxicities",
        ),
        example_scenario={"name": "The top dose is too toxic", "toxicity": [0.01, 0.02, 0.05, 0.4]},
    ),
    engine=AscendingEngine,
    safety=AscendingSafety,
    simulator=AscendingSimulator,
    batch_size=2500,
    display=AscendingDisplay,
)
