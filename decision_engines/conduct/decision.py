"""`decide`: a trial's state, in the words and figures of a decision."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Literal

from decision_engines.conduct import concerns, reasons, withdrawals
from decision_engines.conduct.enrollment import reservations
from decision_engines.conduct.enrollment.gate import find_gate, find_next_dose, find_proposal
from decision_engines.conduct.state import TrialState, once_per_state
from decision_engines.conduct.stopping.standings import list_standings
from decision_engines.conduct.warnings import list_plain_warnings, list_warnings
from decision_engines.designs.registry import display_for
from decision_engines.engine.contract import Offer, Opening
from decision_engines.trial import wording
from decision_engines.trial.decision import ArmSummary, Decision, Reason, Status
from decision_engines.trial.design import Design
from decision_engines.trial.patients import Patient, list_ids


def decide(state: TrialState, *, try_what_ifs: bool = True) -> Decision:
    """Say what the trial should do next, and why. Without what-ifs, no look is taken at other outcomes."""
    return _decide_in_full(state) if try_what_ifs else _write_decision(state, list_plain_warnings(state))


@once_per_state
def _decide_in_full(state: TrialState) -> Decision:
    return _write_decision(state, list_warnings(state))


def _write_decision(state: TrialState, warnings: list[Reason]) -> Decision:
    stored, offer, gate, withdrawn = state.stored, state.offer, find_gate(state), withdrawals.find_withdrawn(state)
    positions = offer.awaited.position if offer.awaited and not stored.is_over else ()
    awaited, openings, hold = [state.patients[position] for position in positions], gate.openings, gate.hold
    status, summary = _summarize(state, awaited)
    is_urgent = any(patient.evaluable for patient in withdrawn)
    return Decision(
        status=status,
        summary=f"{wording.do_not_dose(list_ids(withdrawn))} {summary}" if is_urgent else summary,
        next_dose=find_next_dose(state.design, openings),
        slots=reservations.count_slots_for(state, openings[0], None) if openings else 0,
        reserved=len(reservations.list_standing(state)),
        held_for=hold.held_for if hold else None,
        held_by=[] if stored.is_over and not withdrawals.list_held(state) else concerns.list_holding_codes(state),
        opens_at=hold.opens_at if hold else None if gate.proposed else _find_end_of_observation(state, awaited),
        proposal=None if openings else find_proposal(state),
        next_track=openings[0].track if openings else None,
        waiting_for=list_ids(awaited),
        do_not_dose=list_ids(withdrawn),
        flagged_by_arm=withdrawals.list_flagged_by_arm(state),
        arms=_summarize_arms(state),
        estimates=state.latest_look.estimates,
        conclusion=stored.ending.conclusion if stored.ending else None,
        reasons=reasons.list_reasons(state, summary),
        warnings=warnings,
        stopping_rules=list(list_standings(state)),
        placebo_in_cohorts=_describe_placebo(state.design),
    )


def _describe_placebo(design: Design) -> Literal["counted", "left_out"] | None:
    if not design.has_cohort_placebo:
        return None
    return "counted" if design.rule_counts_placebo else "left_out"


def _find_end_of_observation(state: TrialState, awaited: Sequence[Patient]) -> datetime | None:
    """Return the time at which the wait ends, if it is only for observation to run out."""
    days = state.stored.procedures.observation_days
    observed = [patient for patient in awaited if patient.toxicity is False and not patient.followed_until]
    starts = [patient.started_at for patient in observed if patient.started_at]
    lacks_efficacy = any(patient.efficacy is None and patient.efficacy_evaluable for patient in awaited)
    if not days or not awaited or len(starts) < len(awaited) or (lacks_efficacy and state.design.uses_efficacy):
        return None
    return max(starts) + timedelta(days=days)


def _summarize(state: TrialState, awaited: Sequence[Patient]) -> tuple[Status, str]:
    stored, gate = state.stored, find_gate(state)
    if stored.ending and stored.is_over:
        was_stopped = stored.ending.early and not stored.expansion
        halt = [wording.STILL_HALTED] if stored.is_suspended else []
        sentences = [*halt, stored.ending.conclusion.message, *_mention_closure(state)]
        return "stopped" if was_stopped else "completed", " ".join(sentences)
    if stored.is_suspended:
        rules = dict.fromkeys(firing.rule.title for firing in stored.list_standing("halt"))
        sentences = [f"The stopping rule {title} has halted enrollment." for title in rules]
        return "suspended", " ".join([*sentences, *([stored.suspension.message] if stored.suspension else [])])
    if gate.hold:
        return "waiting", " ".join([reasons.describe_hold(gate.hold), *_mention_closure(state)])
    if not gate.openings:
        why = [wording.wait_for(list_ids(awaited))] if awaited else [reason.message for reason in gate.offer.why_wait]
        return "waiting", " ".join([*why, *_mention_undosed(state, awaited), *_mention_closure(state)])
    sentences = [_write_instruction(state.design, opening, gate.offer) for opening in gate.openings]
    if reserved := len(reservations.list_standing(state)):
        sentences.append(wording.reserved(reserved))
    return "enrolling", " ".join([*sentences, *_mention_closure(state)])


def _mention_closure(state: TrialState) -> list[str]:
    arm = state.stored.selected_arm
    if arm is None or arm not in state.closures or not state.closures[arm].is_unsafe:
        return []
    return [f"The selected dose, {state.design.name(arm)}, is now closed."]


def _mention_undosed(state: TrialState, awaited: Sequence[Patient]) -> list[str]:
    """Where no start is ever recorded, a patient without one may well have been dosed."""
    records_starts = any(patient.started_at for patient in state.patients)
    undosed = [patient for patient in awaited if records_starts and state.is_undosed(patient)]
    return [f"No dose is recorded yet for {wording.patients(len(undosed))}."] if undosed else []


def _write_instruction(design: Design, opening: Opening, offer: Offer) -> str:
    who = "the next patient" if opening.slots == 1 else f"the next {opening.slots} patients"
    chances = [(arm, chance) for arm, chance in offer.probabilities.items() if chance > 0]
    if opening.randomized and opening.cohort is None and opening.slots > 1:
        who = f"up to {opening.slots} more patients"
    if opening.escalates and design.count_placebo(dose := opening.arms[-1]):
        text = f"randomize {who} between {design.name(dose)} and {design.placebo_name}, within one cohort."
    elif not opening.is_drawn or (opening.cohort and len(opening.draw) == 1):
        text = f"treat {who} at {design.name(next(iter(opening.draw)))}."
    elif _do_chances_vary(offer):
        arms = wording.listing([design.dose(arm).label for arm, _ in chances])
        within = " within each stratum" if design.factors else ""
        text = f"randomize {who}{' one by one' if opening.slots > 1 else ''} among {arms}, kept in balance{within}."
    else:
        shares = wording.listing([f"{design.dose(arm).label} ({wording.percent(chance)})" for arm, chance in chances])
        how = " one by one" if opening.cohort is None else " as one cohort"
        text = f"randomize {who}{how if opening.slots > 1 else ''}: {shares}."
    return wording.sentence(f"{opening.track} track: {text}" if opening.track else text)


def _do_chances_vary(offer: Offer) -> bool:
    """An urn's chances change with every draw and stratum. To show them would tell whoever enrolls what comes next."""
    return offer.balanced and len(offer.probabilities) > 1


def _summarize_arms(state: TrialState) -> list[ArmSummary]:
    design, stored, offer, data = state.design, state.stored, find_gate(state).offer, state.roster.counted().as_given()
    shares = {} if stored.is_over else offer.probabilities
    chances = {arm: None if _do_chances_vary(offer) else share for arm, share in shares.items()}
    # After the end no arm takes patients, and a full one may well be the one selected.
    causes = {
        arm: closure.cause for arm, closure in state.closures.items() if closure.cause != "full" or not stored.ending
    }
    waiting = [
        position for position in data.position[data.awaits_toxicity] if state.is_undosed(state.patients[position])
    ]
    counted = (None, data.pending, data.is_among(waiting), data.toxicity == 1)
    counts = [data.per_arm(design.arms, where).tolist() for where in counted]
    prior_only, held = _list_prior_only(state), concerns.list_held_arms(state)
    return [
        ArmSummary(
            arm=arm,
            level=design.ladder.level(arm),
            label=design.dose(arm).label,
            patients=patients,
            pending=pending,
            undosed=undosed,
            toxicities=toxicities,
            closed_for=causes.get(arm),
            held=arm in held,
            randomization_probability=chances.get(arm, 0.0) if state.engine.randomizes or chances else None,
            stage=stored.look.stages.get(arm),
            estimates=state.latest_look.arm_estimates.get(arm, {}),
            prior_only=prior_only[arm],
        )
        for arm, patients, pending, undosed, toxicities in zip(design.arms, *counts, strict=True)
    ]


def _list_prior_only(state: TrialState) -> dict[int, list[str]]:
    """Name, for each arm, the estimates that have no outcome behind them."""
    display, analysed = display_for(state.design), state.analysis_set.data.on_drug() + state.roster.expansion()
    names = {arm: list[str]() for arm in state.design.arms}
    for arm in names.keys() - set(analysed.arm[analysed.has_toxicity_outcome].tolist()):
        names[arm] += display.prior_only(arm, "toxicity")
    for arm in names.keys() - set(analysed.arm[analysed.has_efficacy_outcome].tolist()):
        names[arm] += display.prior_only(arm, "efficacy")
    return names
