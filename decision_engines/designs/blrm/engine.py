"""BLRM under the engine contract."""

from typing import Any, cast

from decision_engines.designs.blrm.design import BLRMDesign
from decision_engines.designs.blrm.explain import BLRMExplainer
from decision_engines.designs.blrm.pair_explain import PairExplainer
from decision_engines.designs.blrm.pair_rules import rules_of
from decision_engines.engine.contract import AnalysisSet
from decision_engines.engine.standard.engine import StandardEngine
from decision_engines.engine.standard.late import ModelEngine
from decision_engines.engine.standard.placement import SizedByRules
from decision_engines.trial.decision import Reason
from decision_engines.trial.stored_state import Look, StoredState


class BLRMEngine(ModelEngine):
    explainer: BLRMExplainer

    def __init__(self, design: BLRMDesign) -> None:
        rules, explainer = rules_of(design), PairExplainer if design.second_drug else BLRMExplainer
        super().__init__(explainer(design, rules), SizedByRules(design, rules))

    def look(self, analysis_set: AnalysisSet, stored: StoredState) -> Look:
        look = super().look(analysis_set, stored)
        if len(analysis_set.data) or look.next_arm is None:
            return _with_reopened(self, look, analysis_set, stored)
        chances = self.explainer.rules.chances(self.tally(analysis_set.data))
        check = self.explainer.overdosing(chances, self.design.column_of(look.next_arm))
        if check.value <= check.cutoff:
            return look
        unsafe = check.reason("start_dose_unsafe", "On the prior alone, the starting dose fails overdose control")
        return look.model_copy(update={"warnings": [unsafe.model_copy(update={"severity": "caution"})]})


def _with_reopened(engine: StandardEngine, look: Look, analysis_set: AnalysisSet, stored: StoredState) -> Look:
    """Name each tried dose that has come back. The look remembers it, so that it is said until another cohort is in."""
    cohort, earlier = int(analysis_set.data.cohort.max(initial=0)), stored.look
    said = cast(list[int], earlier.memory["reopened"]) if earlier.memory.get("cohort") == cohort else []
    tried = {*earlier.closures, *said}.intersection(analysis_set.data.arm.tolist())
    arms = sorted(tried - {*look.closures, *stored.closures})
    # Past the cap, how patients fall into cohorts depends on how they were entered, and no dose is on offer.
    if not arms or len(analysis_set.data) > engine.max_patients:
        return look
    words = "{} was closed for the risk of overdosing, and is open again: it now passes overdose control."
    reasons = [Reason(code="dose_reopened", arm=arm, message=words.format(engine.design.name(arm))) for arm in arms]
    changes: dict[str, Any] = {"memory": {"cohort": cohort, "reopened": arms}}
    if look.ending:
        changes["ending"] = look.ending.model_copy(update={"reasons": look.ending.reasons + reasons})
    else:
        changes["reasons"] = look.reasons + reasons
    return look.model_copy(update=changes)
