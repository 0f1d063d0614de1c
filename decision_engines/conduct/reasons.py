"""A decision's reasons. One that rests on earlier data says so, and never passes for current."""

from collections.abc import Iterable, Iterator

from decision_engines.conduct import concerns, expansion
from decision_engines.conduct.enrollment.gate import find_gate
from decision_engines.conduct.hold import Hold
from decision_engines.conduct.state import TrialState
from decision_engines.trial import wording
from decision_engines.trial.decision import Reason
from decision_engines.trial.stored_state import Ending


def list_reasons(state: TrialState, summary: str) -> list[Reason]:
    stored, offer = state.stored, find_gate(state).offer
    grown = {*state.since_look.arm.tolist(), *state.roster.expansion().arm.tolist()}

    def date_if_grown(reasons: Iterable[Reason]) -> list[Reason]:
        return [_date("At the last look", reason) if reason.arm in grown else reason for reason in reasons]

    if stored.ending:
        supported = stored.supported_ending
        ended = date_if_grown(_keep_headline(stored.ending, supported)) if supported else _date_ending(stored.ending)
        reasons = [*_explain_holds(state), *expansion.explain(state.engine, state.roster, stored), *ended]
    elif find_gate(state).proposed:
        # Figures that newer estimates have replaced would contradict them.
        looked = [reason for reason in stored.look.reasons if not (offer.latest and reason.value is not None)]
        reasons = [*_explain_holds(state), *offer.reasons, *date_if_grown(() if offer.departs_from_look else looked)]
    elif stored.is_suspended:
        reasons = [*filter(None, [stored.suspension]), *date_if_grown(offer.why_wait)]
    elif offer.why_wait and not offer.awaited:
        reasons = [*_explain_holds(state), *offer.why_wait]
    else:
        # The last look's choice is spent, and beside "wait" it would read as a recommendation.
        reasons = [Reason(code="waiting", message=summary), *date_if_grown(offer.why_wait)]

    findings = stored.findings()
    for arm, closure in sorted(state.closures.items()):
        found = findings.get(arm)
        if not closure.is_designs or closure is offer.closures.get(arm):
            reasons.append(closure.reason)
        elif found and found.cause == closure.cause:
            reasons += date_if_grown([found.reason]) if found is stored.look.closures.get(arm) else [found.reason]
        else:
            reasons.append(_date("When it closed", closure.reason))
    fired = [firing.reason for firing in stored.standing]
    return list(dict.fromkeys([*fired, *_count_new_outcomes(state), *reasons, *_explain_barrier(state)]))


def describe_hold(hold: Hold) -> str:
    patients = wording.listing(hold.patient_ids) or "a new sentinel"
    until = {
        "dose_approval": "someone reviews the cautions and gives an approval.",
        "cohort_approval": "the committee has reviewed the data and approved what comes next.",
        "caution_approval": "the committee has reviewed a new caution and approved going on.",
        "sentinel_approval": "the committee has reviewed the sentinel and approved the rest.",
        "first_dose": f"{hold.hours:g} hours after the first dose of {patients}. Record its time once it is given.",
        "last_dose": f"{hold.hours:g} hours after the last dose of {patients}. Record their first and last doses.",
        "end_of_observation": f"{hold.opens_at and wording.when(hold.opens_at)}, to observe {patients}.",
    }
    return f"Enrollment is held until {until[hold.awaits]}"


def _explain_holds(state: TrialState) -> Iterator[Reason]:
    if state.stored.suspension:
        yield state.stored.suspension
    if hold := find_gate(state).hold:
        yield Reason(code=f"held_for_{hold.held_for}", message=describe_hold(hold))
    for arm in concerns.list_held_arms(state):
        message = f"Nobody gets {state.design.name(arm)} until its caution is approved, or the arm is closed."
        yield Reason(code="arm_held", arm=arm, message=message)


def _count_new_outcomes(state: TrialState) -> Iterator[Reason]:
    design, new = state.design, state.since_look.as_given()
    count = int((new.has_toxicity_outcome | (new.has_efficacy_outcome & design.uses_efficacy)).sum())
    if not count or state.stored.expansion:  # an expansion's rule waits for no look
        return
    one, many = ("toxicity", "toxicities") if design.uses_toxicity else ("DLT", "DLTs")
    toxicities = [
        f"{number} {one if number == 1 else many} at {design.name(arm)}"
        for arm, number in zip(design.arms, new.per_arm(design.arms, new.toxicity == 1).tolist(), strict=True)
        if number
    ]
    message = (
        f"Since the last look, outcomes have come in for {wording.patients(count)}, with "
        f"{wording.listing(toxicities) or f'no {one}'}. The next look will judge them."
    )
    yield Reason(code="outcomes_since_look", value=count, message=message)


def _explain_barrier(state: TrialState) -> Iterator[Reason]:
    ladder, barriers = state.design.ladder, state.stored.barriers
    for arm in filter(ladder.above, ladder.minimal(barriers)):
        message = f"Escalation does not pass {state.design.name(arm)}, unless a statistician sets a dose above it."
        yield Reason(code="closed_dose_not_passed", arm=arm, message=message)


def _keep_headline(ending: Ending, supported: Ending) -> list[Reason]:
    """Give today's reasons for the ending. The one that restates the conclusion keeps that conclusion's figures."""
    headline = {"message": ending.conclusion.message}
    return [
        reason.model_copy(update=headline) if reason.code == ending.conclusion.code else reason
        for reason in supported.reasons
    ]


def _date_ending(ending: Ending) -> list[Reason]:
    if not ending.is_by_rule:
        return ending.reasons
    return [
        reason if reason.code == ending.conclusion.code else _date("When the trial ended", reason)
        for reason in ending.reasons
    ]


def _date(when: str, reason: Reason) -> Reason:
    return reason.model_copy(update={"message": f"{when}: {reason.message}"})
