"""Put a trial's state into the words and figures of a decision."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from decision_engines.course import cautions, notes, reasons, withdrawals
from decision_engines.course.unit import reservations
from decision_engines.course.unit.gate import dose_of
from decision_engines.designs.registry import display_for
from decision_engines.engine.contract import Offer, Opening
from decision_engines.trial import wording
from decision_engines.trial.decision import ArmSummary, Decision, Reason, Status
from decision_engines.trial.design import Design
from decision_engines.trial.patients import Patient
from decision_engines.trial.roster import Roster
from decision_engines.trial.settled import Closure

if TYPE_CHECKING:
    from decision_engines.course.course import Course


def describe(course: "Course", warnings: list[Reason]) -> Decision:
    design, settled, offer, openings = course.design, course.settled, course.offer, course.openings
    awaited = [] if settled.is_over or not offer.awaited else [course.patients[i] for i in offer.awaited.position]
    status, summary = _headline(course, [each.patient_id for each in awaited])
    closures, withdrawn = course.closures, withdrawals.withdrawn(course)
    ids, hold = [each.patient_id for each in withdrawn], course.gate.hold
    return Decision(
        status=status,
        summary=f"{wording.do_not_dose(ids)} {summary}" if any(each.evaluable for each in withdrawn) else summary,
        next_dose=dose_of(design, openings),
        slots=reservations.slots_for(course, openings[0], None) if openings else 0,
        reserved=len(reservations.standing(course)),
        held_for=hold.held_for if hold else None,
        opens_at=hold.opens_at if hold else None if course.gate.proposed else _observed_until(course, awaited),
        proposal=None if openings else course.proposal,
        next_track=openings[0].track if openings else None,
        waiting_for=[each.patient_id for each in awaited],
        do_not_dose=ids,
        arms=_arms(course, closures),
        estimates=(offer.latest or settled.look).estimates,
        conclusion=settled.ending.conclusion if settled.ending else None,
        reasons=reasons.why(course, course.basis, closures, summary),
        warnings=warnings,
    )


def _observed_until(course: "Course", awaited: Sequence[Patient]) -> datetime | None:
    """When the wait ends, if it is only for observation to run out."""
    days = course.settled.unit.procedures.observation_days
    starts = [
        each.started_at for each in awaited if each.started_at and each.toxicity is False and not each.followed_until
    ]
    needs_efficacy = course.design.uses_efficacy and any(
        each.efficacy is None and each.efficacy_evaluable for each in awaited
    )
    if not days or not awaited or len(starts) < len(awaited) or needs_efficacy:
        return None
    return max(starts) + timedelta(days=days)


def warnings_of(course: "Course") -> list[Reason]:
    """Those about the outcomes as recorded."""
    return [
        *filter(None, [course.settled.upgrade_notice]),
        *withdrawals.cautions(course, [each.patient_id for each in withdrawals.withdrawn(course) if each.evaluable]),
        *cautions.about(course, course.basis),
        *reasons.design_warnings(course),
        *notes.about(course),
        *display_for(course.design).advice(),
    ]


def _headline(course: "Course", awaited: list[str]) -> tuple[Status, str]:
    settled = course.settled
    if settled.ending and settled.is_over:
        return (
            "stopped" if settled.ending.early and not settled.unit.expansion else "completed",
            settled.ending.conclusion.message,
        )
    if settled.suspension:
        return "suspended", settled.suspension.message
    if course.gate.hold:
        return "waiting", course.gate.hold.message
    if not course.openings:
        return "waiting", f"Wait for the outcomes of {wording.listing(awaited)}."
    sentences = [_instruction(course.design, opening, course.offer) for opening in course.openings]
    if reserved := len(reservations.standing(course)):
        sentences.append(wording.reserved(reserved))
    return "enrolling", " ".join(sentences)


def _instruction(design: Design, opening: Opening, offer: Offer) -> str:
    who = "the next patient" if opening.slots == 1 else f"the next {opening.slots} patients"
    chances = [(arm, chance) for arm, chance in offer.probabilities.items() if chance > 0]
    if opening.randomized and opening.cohort is None and opening.slots > 1:
        who = f"up to {opening.slots} more patients"
    if not opening.randomized or (opening.cohort and len(opening.draw) == 1):
        text = f"treat {who} at {design.name(next(iter(opening.draw)))}."
    elif _chances_vary(offer):
        arms = wording.listing([design.dose(arm).label for arm, _ in chances])
        within = " within each stratum" if design.factors else ""
        text = f"randomize {who}{' one by one' if opening.slots > 1 else ''} among {arms}, kept in balance{within}."
    else:
        shares = wording.listing([f"{design.dose(arm).label} ({wording.percent(p)})" for arm, p in chances])
        how = " one by one" if opening.cohort is None else " as one cohort"
        text = f"randomize {who}{how if opening.slots > 1 else ''}: {shares}."
    return wording.sentence(f"{opening.track} track: {text}" if opening.track else text)


def _chances_vary(offer: Offer) -> bool:
    """An urn's change with every draw and stratum, and to show them would tell whoever enrolls what comes next."""
    return offer.balanced and len(offer.probabilities) > 1


def _arms(course: "Course", closures: Mapping[int, Closure]) -> list[ArmSummary]:
    design, settled, offer, data = course.design, course.settled, course.offer, course.roster.counted()
    shares, ladder = {} if settled.is_over else offer.probabilities, design.ladder
    chances = {arm: None if _chances_vary(offer) else share for arm, share in shares.items()}
    # After the end no arm takes patients, and a full one may well be the one selected.
    causes = {arm: each.cause for arm, each in closures.items() if each.cause != "full" or not settled.ending}
    counts = [data.per_arm(design.arms, where).tolist() for where in (None, data.pending, data.toxicity == 1)]
    prior_only = _prior_only(design, course.basis.data)
    return [
        ArmSummary(
            arm=arm,
            level=ladder.level(arm),
            label=design.dose(arm).label,
            patients=patients,
            pending=pending,
            toxicities=toxicities,
            closed_for=causes.get(arm),
            randomization_probability=chances.get(arm, 0.0) if course.engine.randomizes or chances else None,
            stage=settled.look.stages.get(arm),
            estimates=(offer.latest or settled.look).arm_estimates.get(arm, {}),
            prior_only=prior_only[arm],
        )
        for arm, patients, pending, toxicities in zip(design.arms, *counts, strict=True)
    ]


def _prior_only(design: Design, analysed: Roster) -> dict[int, list[str]]:
    display, names = display_for(design), {arm: list[str]() for arm in design.arms}
    for arm in names.keys() - set(analysed.arm[analysed.has_toxicity_outcome].tolist()):
        names[arm] += display.prior_only(arm, "toxicity")
    for arm in names.keys() - set(analysed.arm[analysed.has_efficacy_outcome].tolist()):
        names[arm] += display.prior_only(arm, "efficacy")
    return names
