"""CRM under the engine contract."""

from decision_engines.designs.crm.design import CRMDesign
from decision_engines.designs.crm.explain import CRMExplainer
from decision_engines.designs.crm.rules import CRMRules
from decision_engines.engine.standard.late import ModelEngine


class CRMEngine(ModelEngine):
    def __init__(self, design: CRMDesign) -> None:
        super().__init__(CRMExplainer(design, CRMRules(design)))
