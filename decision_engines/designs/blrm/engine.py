"""BLRM under the engine contract."""

from typing import Any, cast

from decision_engines.designs.blrm.design import BLRMDesign
from decision_engines.designs.blrm.explain import BLRMExplainer
from decision_engines.designs.blrm.rules import BLRMRules
from decision_engines.engine.contract import Basis
from decision_engines.engine.standard.engine import StandardBatchEngine, StandardEngine
from decision_engines.engine.standard.late import ModelEngine
from decision_engines.engine.standard.placement import SizedByRules
from decision_engines.trial.decision import Reason
from decision_engines.trial.settled import Look, Settled


class BLRMEngine(ModelEngine):
    explainer: BLRMExplainer

    def __init__(self, design: BLRMDesign) -> None:
        rules = BLRMRules(design)
        super().__init__(BLRMExplainer(design, rules), SizedByRules(design, rules))

    def look(self, basis: Basis, settled: Settled) -> Look:
        look = super().look(basis, settled)
        if len(basis.data) or look.next_arm is None:
            return _with_reopened(self, look, basis, settled)
        chances = self.explainer.rules.chances(self.tally(basis.data))
        check = self.explainer.overdosing(chances, self.design.column_of(look.next_arm))
        if check.value <= check.cutoff:
            return look
        unsafe = check.reason("start_dose_unsafe", "On the prior alone, the starting dose fails overdose control")
        return look.model_copy(update={"warnings": [unsafe.model_copy(update={"severity": "caution"})]})


class BLRMBatchEngine(StandardBatchEngine):
    def look(self, basis: Basis, settled: Settled) -> Look:
        return _with_reopened(self, super().look(basis, settled), basis, settled)


def _with_reopened(engine: StandardEngine, look: Look, basis: Basis, settled: Settled) -> Look:
    """Name each tried dose that has come back. The look remembers it, so that it is said until another cohort is in."""
    cohort, earlier = int(basis.data.cohort.max(initial=0)), settled.look
    said = cast(list[int], earlier.memory["reopened"]) if earlier.memory.get("cohort") == cohort else []
    tried = {*earlier.closures, *said}.intersection(basis.data.arm.tolist())
    arms = sorted(tried - {*look.closures, *settled.closures})
    # Past the cap, how patients fall into cohorts depends on how they were entered, and no dose is on offer.
    if not arms or len(basis.data) > engine.max_patients:
        return look
    words = "{} was closed for the risk of overdosing, and is open again: it now passes overdose control."
    reasons = [Reason(code="dose_reopened", arm=arm, message=words.format(engine.design.name(arm))) for arm in arms]
    changes: dict[str, Any] = {"memory": {"cohort": cohort, "reopened": arms}}
    if look.ending:
        changes["ending"] = look.ending.model_copy(update={"reasons": look.ending.reasons + reasons})
    else:
        changes["reasons"] = look.reasons + reasons
    return look.model_copy(update=changes)
