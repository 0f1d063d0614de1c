"""Warnings about what the looks have found: a selection, and closures or an ending that the data now contradict."""

from collections.abc import Iterator

from decision_engines.conduct.cautions.dose_check import find_assigned, list_toxic_expansions
from decision_engines.conduct.state import TrialState
from decision_engines.designs.registry import safety_for
from decision_engines.numerics.arrays import rounded
from decision_engines.trial import wording
from decision_engines.trial.closures import BY_STOPPING_RULE
from decision_engines.trial.decision import Reason, caution


def list_design_warnings(state: TrialState) -> list[Reason]:
    """Return the design's own warnings, if what they are about is still on offer or concluded."""
    stored, offer = state.stored, state.offer
    if stored.ending:
        # The cautions about a selection are worked out afresh, though an older trial has one stored.
        warnings = (stored.supported_ending or stored.ending).warnings
        return [_date_if_old(state, warning) for warning in warnings if warning.code != "selected_dose_untried"]
    if all(opening.is_side_track for opening in offer.openings):
        is_assigned = stored.look.next_arm in find_assigned(state).among(state.since_look.position).arm
        return [warning for warning in stored.look.warnings if is_assigned and warning.severity == "caution"]
    return [*offer.warnings, *(() if offer.departs_from_look else stored.look.warnings)]


def _date_if_old(state: TrialState, warning: Reason) -> Reason:
    """A warning about one dose may quote counts that have changed since."""
    is_supported = state.stored.supported_ending is not None
    if warning.arm is None or (is_supported and warning.arm not in state.since_look.arm):
        return warning
    when = "At the last look" if is_supported else "When the trial ended"
    return warning.model_copy(update={"message": f"{when}: {warning.message}"})


def find_selection_cautions(state: TrialState) -> Iterator[Reason]:
    stored, data, arm = state.stored, state.roster.counted().on_drug(), state.stored.selected_arm
    if arm is None:
        return
    name, closure = state.design.name(arm), stored.in_force().get(arm) or state.offer.closures.get(arm)
    is_unexplained = stored.expansion or (stored.ending and not stored.ending.is_by_rule)
    if closure and closure.is_unsafe and (is_unexplained or closure.reason.code in (BY_STOPPING_RULE, "safety_hold")):
        how = "has since closed for toxicity" if closure.cause == "toxicity" else "was closed by a statistician"
        yield caution("selected_dose_closed", f"The selection stands, but {name} {how}.", arm)
    if arm not in data[data.has_toxicity_outcome].on_plan().arm:
        if state.design.uses_toxicity:
            message = f"Nobody who was assigned {name} has a toxicity outcome, so its selection rests on other doses."
        else:
            message = f"Nobody who was assigned {name} has a DLT outcome, so nothing is yet known of its safety."
        yield caution("selected_dose_untried", message, arm)
    scale, outcomes = state.design.efficacy_scale, data.efficacy[(data.arm == arm) & data.has_efficacy_outcome]
    weighs_responses = state.design.uses_efficacy and scale.type == "binary"
    if weighs_responses and len(outcomes) and not (outcomes == scale.higher_is_better).any():
        message = (
            f"{name} is selected, but nobody responded among the {wording.patients(len(outcomes))} assessed there."
        )
        yield caution("selected_dose_without_response", message, arm)
    rate = state.latest_look.arm_estimates[arm].get("toxicity_mean")
    limit = safety_for(state.engine).toxicity_limit(state.latest_look)
    if isinstance(rate, float) and rate > rounded(limit):
        message = (
            f"{name} is selected, but its estimated toxicity is {wording.percent(rate, limit)}, "
            f"which is past the design's limit of {limit:.1%}."
        )
        yield caution("selected_dose_toxic", message, arm, rate, rounded(limit))


def find_unsupported(state: TrialState) -> Iterator[Reason]:
    """Warn of each closure, and of an ending, that the present data would not bring about."""
    stored, findings = state.stored, state.stored.findings()
    # The expansion's rule still speaks for what it closed, after the trial has gone back to dose finding.
    expanded = list_toxic_expansions(state) if stored.reopened_after else []
    for arm, closure in sorted(stored.closures.items()):
        is_found = arm in findings and findings[arm].cause in (closure.cause, "toxicity")
        is_found |= any(state.design.ladder.is_at_or_below(toxic, arm) for toxic in expanded)
        if closure.is_designs and not is_found:
            why = "" if closure.cause == "full" else f" for {closure.cause}"
            message = (
                f"{state.design.name(arm)} was closed{why}, but the present data would not close it. "
                "It stays closed unless a statistician reopens it."
            )
            # Later patients on other arms move a finding on efficacy in any trial, so that is only a note.
            severity = "caution" if closure.cause == "toxicity" else "note"
            yield Reason(code="no_longer_supported", arm=arm, message=message, severity=severity)
    if stored.ending and stored.ending.is_by_rule and not stored.supported_ending:
        found = stored.look.ending
        since = f"They now give: {found.conclusion.message}" if found else "They would not end it."
        message = (
            f"The present data no longer support how the trial ended. {since} "
            "The conclusion stands unless the trial is reopened."
        )
        yield caution("no_longer_supported", message)


def find_waived(state: TrialState) -> Iterator[Reason]:
    for arm, closure in sorted(state.stored.findings().items()):
        if arm in state.stored.reopened:
            reason = closure.reason
            message = (
                f"A statistician reopened this dose against the design's finding. At the last look: {reason.message}"
            )
            yield caution("closure_overridden", message, reason.arm, reason.value, reason.cutoff)
