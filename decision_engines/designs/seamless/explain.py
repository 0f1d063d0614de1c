"""The seamless design's findings in a clinician's words."""

import numpy as np

from decision_engines.designs.seamless import rules
from decision_engines.designs.seamless.design import SeamlessDesign
from decision_engines.designs.seamless.rules import State, Tally
from decision_engines.engine.checks import Check
from decision_engines.engine.phase_one import DOWN, STAY, UP
from decision_engines.numerics.arrays import NONE, Floats, Ints, rounded
from decision_engines.trial import wording
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import CONCLUSION_CODES, Conclusion, Reason
from decision_engines.trial.stored_state import Ending
from decision_engines.trial.wording import limit, percent

_PLACE = {UP: "below", STAY: "near", DOWN: "above"}


def toxicity_check(design: SeamlessDesign, arm: int, toxicities: Ints, patients: Ints) -> Check:
    event = f"the toxicity rate at {design.dose(arm).label} is above {limit(design.target_toxicity)}"
    return Check(event, rules.prob_too_toxic(design, toxicities, patients)[arm], design.exclusion_cutoff, arm)


def futility_check(design: SeamlessDesign, arm: int, chances: Floats) -> Check:
    return Check(f"{design.dose(arm).label} does worse than placebo", chances[arm, 0], design.futility_cutoff, arm)


def graduation_check(design: SeamlessDesign, arm: int, chances: Floats) -> Check:
    event = f"{design.dose(arm).label} beats placebo by {100 * design.superiority_margin:g} points"
    return Check(event, chances[arm, 1], design.graduation_cutoff, arm)


def exclusions(design: SeamlessDesign, toxicities: Ints, patients: Ints) -> dict[int, Closure]:
    arms = np.flatnonzero(rules.excluded(design, toxicities, patients, np.zeros(len(patients), dtype=bool))).tolist()
    closures = {}
    for arm in arms:
        check = toxicity_check(design, arms[0], toxicities, patients)
        reason = check.reason("toxicity_too_high", f"{design.name(arm)} is too toxic")
        if arm > arms[0]:
            reason = check.reason("above_toxic_dose", f"{design.name(arm)} is above a dose that is too toxic")
        closures[arm] = Closure(cause="toxicity", reason=reason.model_copy(update={"arm": arm}))
    return closures


def above_the_mtd(design: SeamlessDesign, mtd: int) -> dict[int, Closure]:
    def closure(arm: int) -> Closure:
        message = f"{design.name(arm)} is above the maximum tolerated dose, {design.dose(mtd).label}."
        return Closure(cause="toxicity", reason=Reason(code="above_mtd", arm=arm, message=message))

    return {} if mtd == NONE else {arm: closure(arm) for arm in design.arms[mtd + 1 :]}


def escalation_reason(design: SeamlessDesign, tally: Tally, after: State, origin: int, moved: bool) -> Reason:
    """Why escalation is where it is. `moved` says that a cohort at `origin` has just been judged."""
    current = int(after.current)
    if current == NONE:
        found = "no dose" if after.mtd == NONE else design.name(int(after.mtd))
        message = f"Escalation has ended. On the data at that time, {found} was the maximum tolerated dose."
        return Reason(code="escalation_ended", arm=None if after.mtd == NONE else int(after.mtd), message=message)
    if after.barred[origin] and not after.unusable[origin]:
        message = f"{design.name(origin)} is above a closed dose, so escalation moved down to {design.name(current)}."
        return Reason(code="moved_below_closed_dose", arm=current, message=message)
    if after.unusable[origin] or not moved:
        message = f"{design.name(origin)} was closed, so escalation moved down to {design.name(current)}."
        return Reason(code="moved_below_closed_dose", arm=current, message=message)

    toxicities, patients = tally.toxicities[origin], tally.patients[origin]
    move = int(rules.hybrid_move(design, toxicities, patients))
    chance = float(rules.hypothesis_probabilities(design, toxicities, patients).max())
    basis = f"with a chance of {percent(chance, design.hybrid_cutoff)}" if chance > design.hybrid_cutoff else "by mTPI"
    code, action = {
        UP: ("escalate", f"Escalation moves up to {design.name(current)}, and {design.dose(origin).label} expands"),
        STAY: (
            "stay",
            "Escalation stays there"
            + {UP: ", as it cannot go higher", STAY: "", DOWN: ", as it cannot go lower"}[move],
        ),
        DOWN: ("deescalate", f"Escalation moves down to {design.name(current)}"),
    }[int(np.sign(current - origin))]
    # The other track may add patients to this dose while the reason still stands.
    counted = f"{toxicities} of the {wording.patients(patients)} then at {design.name(origin)} "
    message = (
        f"At escalation's last look, {counted}had toxicity, which put it "
        f"{_PLACE[move]} the {limit(design.target_toxicity)} target ({basis}). {action}."
    )
    return Reason(code=code, arm=current, value=rounded(chance), cutoff=design.hybrid_cutoff, message=message)


def futile_step(design: SeamlessDesign, arm: int) -> Reason:
    message = f"{design.name(arm)} is futile. Escalation gives it only as a step to the open doses above it."
    return Reason(code="futile_dose_as_step", arm=arm, message=message)


def placebo_raised(design: SeamlessDesign, adaptive: float) -> Reason:
    floor = design.min_placebo_share
    message = (
        f"Placebo's chance of the next randomized cohort is raised to the design's minimum of {limit(floor)}. "
        f"The responses alone would give it {percent(adaptive, floor)}. The doses share the rest in proportion."
    )
    return Reason(code="placebo_share_raised", arm=0, value=rounded(adaptive), cutoff=floor, message=message)


def placebo_floor_lapsed(design: SeamlessDesign) -> Reason:
    message = f"Placebo is full, so its minimum chance of {limit(design.min_placebo_share)} no longer applies."
    return Reason(code="placebo_share_lapsed", arm=0, message=message)


def ending(design: SeamlessDesign, tally: Tally, state: State, reasons: list[Reason], warnings: list[Reason]) -> Ending:
    arm, index = rules.selection(design, tally, state)
    code, early = CONCLUSION_CODES[index], bool(rules.no_dose_left(state))
    if code == "too_toxic":
        why = "the lowest dose is too toxic"
    elif early:
        why = "no dose is left open"
    elif tally.patients.sum() >= design.max_patients:
        why = f"it has reached its limit of {design.max_patients} patients"
    else:
        fullest = design.name(1 + int(tally.patients[1:].argmax()))
        why = f"{fullest} has reached its limit of {design.max_patients_per_arm} patients"
    result = "No open dose has graduated, so none is selected."
    if arm != NONE:
        result = f"Select {design.name(int(arm))}, the open graduated dose with the highest response."
    message = f"Stop the trial, with no dose selected: {why}." if early else f"The trial is complete: {why}. {result}"
    conclusion = Conclusion(code=code, selected_arm=None if arm == NONE else int(arm), message=message)
    return Ending(
        conclusion=conclusion, early=early, reasons=[Reason(code=code, message=message), *reasons], warnings=warnings
    )
