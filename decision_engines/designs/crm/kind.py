"""CRM, as it is registered."""

from decision_engines.designs.crm.design import CRMDesign
from decision_engines.designs.crm.display import CRMDisplay, Skeleton, skeleton
from decision_engines.designs.crm.engine import CRMEngine, rules_of
from decision_engines.engine.kind import About, Kind
from decision_engines.engine.standard import tables
from decision_engines.engine.standard.example import EXAMPLE, SCENARIO
from decision_engines.engine.standard.safety import StandardSafety
from decision_engines.engine.standard.simulation import StandardSimulator

_EXAMPLE = {
    "kind": "crm",
    **EXAMPLE,
    "target_toxicity": 0.25,
    "max_patients": 30,
    "skeleton": [0.05, 0.12, 0.25, 0.4, 0.55],
}


class _Safety(StandardSafety):
    may_select_untried = True
    toxicity_may_raise_dose = True

    @property
    def rivals_of_toxicity(self) -> tuple[bool | None, ...]:
        """Only where a DLT can change the ordering, or hand over from an initial path to a bolder model."""
        design = self.engine.explainer.design
        return super().rivals_of_toxicity if (design.initial_path or design.orderings) and design.uses_toxicity else ()


CRM = Kind(
    about=About(
        title="CRM: continual reassessment method",
        citation="O'Quigley J, Pepe M, Fisher L. Continual reassessment method: a practical design for phase 1 "
        "clinical trials in cancer. Biometrics 1990;46:33.",
        document=CRMDesign,
        example=_EXAMPLE,
        first_draft=_EXAMPLE | {"stop_cutoff": 0.9},
        first_draft_note="It begins with a stop cutoff of 0.9, not the default 0.95, so that it stops more often when "
        "every dose is too toxic.",
        example_history="1NNN 2NNT",
        columns={"toxicity_mean": "Toxicity", "efficacy_mean": "Response"},
        main_fields=("doses", "dose_unit", "start_arm", "target_toxicity", "cohort_size", "max_patients", "skeleton"),
        example_scenario=SCENARIO,
        tools={"table": tables.tool(CRMDesign, _EXAMPLE, Skeleton, skeleton)},
    ),
    engine=CRMEngine,
    safety=_Safety,
    simulator=lambda design: StandardSimulator(design, rules_of(design)),
    batch_size=500,
    display=CRMDisplay,
)
