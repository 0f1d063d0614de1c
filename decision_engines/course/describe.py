"""Put a trial's state into the words and figures of a decision."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from decision_engines.course import cautions, notes, reasons, withdrawals
from decision_engines.designs.registry import display_for
from decision_engines.engine.contract import Basis, Offer, Opening
from decision_engines.trial import wording
from decision_engines.trial.decision import ArmSummary, Decision, Reason, Status
from decision_engines.trial.design import Design
from decision_engines.trial.roster import Roster
from decision_engines.trial.settled import Closure, Settled

if TYPE_CHECKING:
    from decision_engines.course.course import Course


def describe(course: "Course", warnings: list[Reason]) -> Decision:
    design, settled, offer, openings = course.design, course.settled, course.offer, course.openings
    basis, ending = course.basis, settled.ending
    awaited = [] if ending or not offer.awaited else [course.patients[i].patient_id for i in offer.awaited.position]
    status, summary = _headline(design, settled, offer, awaited)
    closures = course.closures
    withdrawn = withdrawals.withdrawn(course)
    ids, urgent = [each.patient_id for each in withdrawn], any(each.evaluable for each in withdrawn)
    dosed = [arm for opening in openings if not opening.randomized for arm in opening.draw]
    return Decision(
        status=status,
        summary=f"{wording.do_not_dose(ids)} {summary}" if urgent else summary,
        next_dose=design.dose(dosed[0]) if dosed else None,
        slots=openings[0].slots if openings else 0,
        next_track=openings[0].track if openings else None,
        waiting_for=awaited,
        do_not_dose=ids,
        arms=_arms(course, basis, closures),
        estimates=(offer.latest or settled.look).estimates,
        conclusion=ending.conclusion if ending else None,
        reasons=reasons.why(course, basis, closures, summary),
        warnings=warnings,
    )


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


def _headline(design: Design, settled: Settled, offer: Offer, awaited: list[str]) -> tuple[Status, str]:
    if settled.ending:
        return "stopped" if settled.ending.early else "completed", settled.ending.conclusion.message
    if settled.suspension:
        return "suspended", settled.suspension.message
    if offer.openings:
        return "enrolling", " ".join(_instruction(design, opening, offer) for opening in offer.openings)
    return "waiting", f"Wait for the outcomes of {wording.listing(awaited)}."


def _instruction(design: Design, opening: Opening, offer: Offer) -> str:
    who = "the next patient" if opening.slots == 1 else f"the next {opening.slots} patients"
    chances = [(arm, chance) for arm, chance in offer.probabilities.items() if chance > 0]
    if opening.randomized and opening.cohort is None and opening.slots > 1:
        who = f"up to {opening.slots} more patients"
    if not opening.randomized or (opening.cohort and len(opening.draw) == 1):
        text = f"treat {who} at {design.name(next(iter(opening.draw)))}."
    else:
        shares = wording.listing([f"{design.dose(arm).label} ({wording.percent(p)})" for arm, p in chances])
        how = " one by one" if opening.cohort is None else " as one cohort"
        text = f"randomize {who}{how if opening.slots > 1 else ''}: {shares}."
    return wording.sentence(f"{opening.track} track: {text}" if opening.track else text)


def _arms(course: "Course", basis: Basis, closures: Mapping[int, Closure]) -> list[ArmSummary]:
    design, settled, offer, data = course.design, course.settled, course.offer, course.roster.evaluable()
    chances, ladder = {} if settled.ending else offer.probabilities, design.ladder
    # After the end no arm takes patients, and a full one may well be the one selected.
    causes = {arm: each.cause for arm, each in closures.items() if each.cause != "full" or not settled.ending}
    counts = [data.per_arm(design.arms, where).tolist() for where in (None, data.pending, data.toxicity == 1)]
    prior_only = _prior_only(design, basis.data)
    return [
        ArmSummary(
            arm=arm,
            level=ladder.level(arm),
            label=design.dose(arm).label,
            patients=patients,
            pending=pending,
            toxicities=toxicities,
            closed_for=causes.get(arm),
            randomization_probability=chances.get(arm, 0.0) if course.engine.randomizes else None,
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
