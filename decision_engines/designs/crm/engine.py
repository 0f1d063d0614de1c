"""CRM under the engine contract."""

from dataclasses import replace

from decision_engines.designs.crm.design import CRMDesign
from decision_engines.designs.crm.explain import CRMExplainer
from decision_engines.designs.crm.rules import CRMRules
from decision_engines.engine.contract import Basis, Offer
from decision_engines.engine.standard.engine import StandardEngine
from decision_engines.trial.decision import Reason
from decision_engines.trial.roster import Roster
from decision_engines.trial.settled import Settled


class CRMEngine(StandardEngine):
    def __init__(self, design: CRMDesign) -> None:
        super().__init__(CRMExplainer(design, CRMRules(design)))

    def offer(self, roster: Roster, settled: Settled) -> Offer:
        """TITE-CRM's estimates count every patient at once, though its dose is chosen cohort by cohort."""
        offer, data = super().offer(roster, settled), roster.evaluable()
        if self.waits_for_outcomes or len(data) == settled.look.patients:
            return offer
        message = "The estimates shown include the cohort that has begun. Its dose was chosen without it."
        reasons = (*offer.reasons, Reason(code="estimates_include_cohort", message=message))
        return replace(offer, latest=self.look(Basis(data), settled), reasons=reasons)
