"""Put a trial's state into the words and figures of a decision."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from decision_engines.designs.registry import display_for
from decision_engines.engine.contract import Engine, Offer, Opening
from decision_engines.trial import wording
from decision_engines.trial.decision import ArmSummary, Decision, Reason, Status
from decision_engines.trial.design import Design
from decision_engines.trial.patients import Patient
from decision_engines.trial.roster import Roster
from decision_engines.trial.settled import Closure, Look, Settled


def describe(
    engine: Engine[Any],
    patients: Sequence[Patient],
    offered: Sequence[tuple[int, ...]],
    roster: Roster,
    settled: Settled,
    offer: Offer,
) -> Decision:
    design: Design = engine.design
    look, ending = settled.look, settled.ending
    closures = {**offer.closures, **settled.in_force()}
    openings = () if settled.is_halted else offer.openings
    awaited = [] if ending or not offer.awaited else [patients[i].patient_id for i in offer.awaited.position]
    status, summary = _headline(design, settled, offer, awaited)

    reasons = [closure.reason for _, closure in sorted(closures.items())]
    if ending:
        reasons, warnings = [*ending.reasons, *reasons], ending.warnings
        # No arm takes patients now, and a full one may well be the one selected.
        closures = {arm: closure for arm, closure in closures.items() if closure.cause != "full"}
    elif openings:
        relevant = Look() if offer.departs_from_look else look
        reasons = [*offer.reasons, *relevant.reasons, *reasons]
        warnings = [*offer.warnings, *relevant.warnings]
    else:
        # The last look's choice is spent, and beside "wait" it would read as a recommendation.
        reasons, warnings = (
            [settled.suspension or Reason(code="waiting", message=summary), *offer.why_wait, *reasons],
            [],
        )

    dosed = [arm for opening in openings if not opening.randomized for arm in opening.draw]
    return Decision(
        status=status,
        summary=summary,
        next_dose=design.dose(dosed[0]) if dosed else None,
        slots=openings[0].slots if openings else 0,
        next_track=openings[0].track if openings else None,
        waiting_for=awaited,
        arms=_arms(engine, roster.evaluable(), settled, closures, offer),
        estimates=(offer.latest or look).estimates,
        conclusion=ending.conclusion if ending else None,
        reasons=list(dict.fromkeys(reasons)),
        warnings=[
            *filter(None, [settled.upgrade_notice]),
            *_unsupported(design, settled),
            *_waived(settled),
            *warnings,
            *(() if ending else _follow_up(design, patients, roster, settled)),
            *deviations(design, patients, offered),
            *display_for(design).advice(),
        ],
    )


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


def _arms(
    engine: Engine[Any], data: Roster, settled: Settled, closures: dict[int, Closure], offer: Offer
) -> list[ArmSummary]:
    design: Design = engine.design
    chances = {} if settled.ending else offer.probabilities
    counts = [data.per_arm(design.arms, where).tolist() for where in (None, data.pending, data.toxicity == 1)]
    return [
        ArmSummary(
            arm=arm,
            label=design.dose(arm).label,
            patients=patients,
            pending=pending,
            toxicities=toxicities,
            closed_for=closures[arm].cause if arm in closures else None,
            randomization_probability=chances.get(arm, 0.0) if engine.randomizes else None,
            stage=settled.look.stages.get(arm),
            estimates=(offer.latest or settled.look).arm_estimates.get(arm, {}),
        )
        for arm, patients, pending, toxicities in zip(design.arms, *counts, strict=True)
    ]


def _unsupported(design: Design, settled: Settled) -> Iterator[Reason]:
    """Say so when the present data would not settle what was settled."""
    look = settled.look
    for arm, closure in sorted(settled.closures.items()):
        now = look.closures.get(arm)
        if closure.cause != "override" and (now is None or now.cause not in (closure.cause, "toxicity")):
            why = "" if closure.cause == "full" else f" for {closure.cause}"
            message = (
                f"{design.name(arm)} was closed{why}, but the present data would not close it. "
                "It stays closed unless a statistician reopens it."
            )
            yield Reason(code="no_longer_supported", arm=arm, message=message)
    ending = settled.ending
    if ending is None or ending.conclusion.code == "ended_by_override":
        return
    if look.ending is None or look.ending.verdict() != ending.verdict():
        since = f"They now give: {look.ending.conclusion.message}" if look.ending else "They would not end it."
        message = (
            f"The present data no longer support how the trial ended. {since} "
            "The conclusion stands unless a statistician resumes the trial."
        )
        yield Reason(code="no_longer_supported", message=message)


def _waived(settled: Settled) -> Iterator[Reason]:
    for arm, closure in sorted(settled.look.closures.items()):
        if arm in settled.reopened:
            message = f"A statistician reopened this dose against the design's finding. {closure.reason.message}"
            yield closure.reason.model_copy(update={"code": "closure_overridden", "message": message})


def _follow_up(design: Design, patients: Sequence[Patient], roster: Roster, settled: Settled) -> Iterator[Reason]:
    if (window := design.window_days) is None:
        return
    data = roster.evaluable()
    pending = [patients[position] for position in data[data.pending].position]
    days = {each.patient_id: each.days_followed(settled.as_of) for each in pending}
    if ids := [name for name, followed in days.items() if followed is not None and followed >= window]:
        message = f"The {window:g}-day window has run out for {wording.listing(ids)}. Record the toxicity outcome."
        yield Reason(code="overdue", value=len(ids), message=message)
    if ids := [name for name, followed in days.items() if followed is None]:
        needed = "follow_up_days" if settled.as_of is None else "the start of treatment (started_at)"
        message = f"No follow-up is counted for {wording.listing(ids)}. To count it, give {needed}."
        yield Reason(code="follow_up_unknown", value=len(ids), message=message)


def deviations(design: Design, patients: Sequence[Patient], offered: Sequence[tuple[int, ...]]) -> Iterator[Reason]:
    """Patients treated off the recommendation count, and are named."""
    groups: dict[tuple[int, tuple[int, ...]], list[str]] = defaultdict(list)
    for patient, arms in zip(patients, offered, strict=True):
        if patient.arm not in arms:
            groups[patient.arm, arms].append(patient.patient_id)
    for (arm, arms), ids in groups.items():
        advice = " or ".join(design.name(each) for each in arms if each in design.arms)
        when = f"the design called for {advice}" if advice else "no slot was open for them"
        message = f"{wording.listing(ids)} received {design.name(arm)} when {when}. The record is kept and used."
        yield Reason(code="protocol_deviation", arm=arm, value=len(ids), message=message)
