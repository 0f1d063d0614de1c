"""What the designs that fit a curve share, when they enroll while toxicity is still being followed."""

from dataclasses import replace

from decision_engines.engine.contract import AnalysisSet, Offer
from decision_engines.engine.standard.design import StandardDesign
from decision_engines.engine.standard.engine import StandardEngine
from decision_engines.engine.standard.rules import Tally, Verdict
from decision_engines.numerics.arrays import NONE
from decision_engines.trial.decision import Reason
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import StoredState

_BARELY_FOLLOWED = 0.25  # of the window


class ModelEngine(StandardEngine):
    def offer(self, roster: Roster, stored: StoredState) -> Offer:
        """With a window the estimates count every patient at once, though the dose is chosen cohort by cohort."""
        offer, data = super().offer(roster, stored), roster.evaluable()
        if self.waits_for_outcomes or len(data) == stored.look.patients:
            return offer
        message = "The estimates shown include the current cohort, whose dose was chosen from earlier data."
        reasons = (*offer.reasons, Reason(code="estimates_include_cohort", message=message))
        return replace(offer, latest=self.look(AnalysisSet(data), stored), reasons=reasons)


def escalating_without_outcomes(design: StandardDesign, tally: Tally, verdict: Verdict) -> list[Reason]:
    current = int(tally.current[0])
    if verdict.choice[0] == NONE or design.ladder.at_or_above[verdict.choice[0], current] or tally.known[0, current]:
        return []
    longest = tally.follow_up[0, tally.pending_at[0] == current].max()
    outcome = "a toxicity" if design.uses_toxicity else "an efficacy"
    return [
        Reason(
            code="escalating_without_outcomes",
            arm=design.ladder.arms[current],
            message=f"The dose goes up although nobody at {design.name_at(current)} has {outcome} outcome yet.",
            severity="caution" if longest < _BARELY_FOLLOWED else "note",
        )
    ]
