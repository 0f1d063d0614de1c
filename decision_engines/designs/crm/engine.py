"""CRM under the engine contract."""

from decision_engines.designs.crm.design import CRMDesign
from decision_engines.designs.crm.explain import CRMExplainer
from decision_engines.designs.crm.orderings import OrderedExplainer, OrderedRules
from decision_engines.designs.crm.rules import CRMRules
from decision_engines.engine.standard.late import ModelEngine


def rules_of(design: CRMDesign) -> CRMRules:
    return OrderedRules(design) if design.orderings else CRMRules(design)


class CRMEngine(ModelEngine):
    def __init__(self, design: CRMDesign) -> None:
        explainer = OrderedExplainer if design.orderings else CRMExplainer
        super().__init__(explainer(design, rules_of(design)))
