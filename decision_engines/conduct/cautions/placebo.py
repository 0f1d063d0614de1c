"""What the cautions read where cohorts have placebo, so that a hold does not depend on who drew it."""

from collections.abc import Collection, Iterator

from decision_engines.conduct import blocks
from decision_engines.conduct.state import TrialState
from decision_engines.engine.placebo.engine import WithPlacebo
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.roster import Roster


def assume_the_worst(state: TrialState, data: Roster, *, of_all: bool = False) -> Roster:
    """A cohort that a rule has judged on the drug alone is read so too, unless a new DLT is being weighed with it."""
    if not isinstance(engine := state.engine, WithPlacebo):
        return data
    return engine.assume_the_worst(
        data, state.since_look, state.stored, of_all=of_all or state.design.rule_counts_placebo
    )


def mention_supposition(state: TrialState) -> str:
    is_supposed = state.design.has_cohort_placebo and not state.design.rule_counts_placebo
    return " That supposes that each DLT was on the drug, so that it shows nobody's arm." * is_supposed


def list_may_be_sure_to_close(state: TrialState) -> Collection[int]:
    engine, data = state.engine, state.roster.evaluable()
    return engine.list_may_be_sure_to_close(data, state.stored) if isinstance(engine, WithPlacebo) else ()


def find_earlier_change(state: TrialState) -> str | None:
    """Return the fingerprint of the earlier cohorts' data, if they have changed since the latest cohort began."""
    if not state.stored.blocks or state.stored.ending or state.design.rule_counts_placebo:
        return None
    number = int(state.roster.evaluable().cohort.max(initial=0))
    block, now = state.stored.blocks.get(number), blocks.fingerprint_earlier(state.roster, number)
    return now if block and block.basis not in (None, now) else None


def find_cautions(state: TrialState) -> Iterator[Reason]:
    """Only a change on the drug can move the design, so a hold for that alone would show the patient's arm."""
    if find_earlier_change(state):
        message = (
            "The data of an earlier cohort have changed since the latest one began. "
            "That needs a review on either arm, so that a hold shows nobody's."
        )
        yield caution("earlier_cohort_changed", message)
