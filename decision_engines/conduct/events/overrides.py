"""Overrides: what a statistician, or a committee, may change by hand, against the design."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from decision_engines.conduct import concerns
from decision_engines.conduct.analysis import reanalyse
from decision_engines.conduct.events import backfill, selection
from decision_engines.conduct.events.event import Event
from decision_engines.conduct.state import TrialState
from decision_engines.conduct.stopping import effects, firing
from decision_engines.engine.cohorts import first_since
from decision_engines.trial.balance import is_absent
from decision_engines.trial.closures import BY_STOPPING_RULE, Closure
from decision_engines.trial.decision import Conclusion, Reason
from decision_engines.trial.errors import InvalidInputError, RefusedError, show
from decision_engines.trial.fields import MAX_DOSES, Arm, Count, Document, Flag, Name, Prose, Serial
from decision_engines.trial.stored_state import Ending

Action = Literal[
    "suspend",
    "resume",
    "reopen_trial",
    "close_arm",
    "reopen_arm",
    "close_cohort",
    "set_next_dose",
    "end_trial",
    "select_dose",
    "expand",
    "open_backfill",
    "close_backfill",
    "lift_rule",
    "lock",
    "unlock",
]

STATISTICIAN, COMMITTEE = "A statistician", "The committee"
_ON_AN_ARM = ("close_arm", "reopen_arm", "set_next_dose", "select_dose", "open_backfill")
_NEEDED_BY = {"arms": ("expand",), "patients": ("expand", "open_backfill"), "rule": ("lift_rule",)}


class Override(Document):
    action: Action
    arm: Arm | None = None
    """Needed by close_arm, reopen_arm, set_next_dose, select_dose and open_backfill. With reopen_trial, the dose to
    go on at. With close_backfill, the only dose to close it at."""
    reason: Prose
    arms: Annotated[tuple[Arm, ...], Field(min_length=1, max_length=MAX_DOSES)] | None = None
    """For expand: the doses."""
    patients: Count | None = None
    """For expand and open_backfill: how many more on each dose."""
    rule: Name | None = Field(default=None, exclude_if=is_absent)
    """For lift_rule: the name of the stopping rule."""
    all_sites: Flag = Field(default=False, exclude_if=lambda is_set: not is_set)
    """The reason names no patient, so readers who are limited to some sites may see it."""
    decision_number: Serial | None = Field(default=None, exclude_if=is_absent)
    """The decision that was seen. If the trial has changed since, only suspend, close_arm and end_trial go ahead."""

    @model_validator(mode="after")
    def _arm_fits_the_action(self) -> Self:
        for name, actions in _NEEDED_BY.items():
            if getattr(self, name) is None and self.action in actions:
                raise InvalidInputError(name, f"{self.action} needs it; add it.")
            if getattr(self, name) is not None and self.action not in actions:
                raise InvalidInputError(name, f"it is for {' and '.join(actions)} alone; remove it.")
        if self.arms and len(set(self.arms)) < len(self.arms):
            raise InvalidInputError("arms", "an arm is listed twice; list each once.")
        if self.action in _ON_AN_ARM and self.arm is None:
            raise InvalidInputError("arm", f"{self.action} needs an arm; add it.")
        if self.action == "resume" and self.arm is not None:
            problem = "resume only lifts a halt. Use set_next_dose after it, or reopen_trial to lift an ending."
            raise InvalidInputError("arm", problem)
        if self.action not in (*_ON_AN_ARM, "reopen_trial", "close_backfill") and self.arm is not None:
            raise InvalidInputError("arm", f"{self.action} applies to no one arm; remove it.")
        return self


@dataclass(frozen=True)
class ApplyOverride(Event):
    override: Override
    who: str = STATISTICIAN

    @property
    def passes_a_lock(self) -> bool:
        return self.override.action in ("lock", "unlock")

    def apply_to(self, state: TrialState) -> TrialState:
        override, arm = self.override, self.override.arm
        if arm is not None:
            state.design.check_arm(arm)
        for expanded in override.arms or ():
            state.design.check_arm(expanded, "arms")
        if override.action == "set_next_dose" and _has_ended_at_a_barrier_below(state, arm or 0):
            return _reopen_trial(state, arm)
        _check_applies(state, override)
        match override.action:
            case "lock" | "unlock":
                return _set_lock(state, is_locked=override.action == "lock")
            case "suspend":
                return _suspend(state, self.who, override.reason)
            case "resume":
                return _resume(state)
            case "lift_rule":
                return _lift_rule(state, override.rule or "")
            case "reopen_trial":
                return _reopen_trial(state, arm)
            case "end_trial":
                return _end_trial(state, self.who, override.reason)
            case "close_cohort":
                return _close_cohort(state)
            case "close_arm":
                return _close_arm(state, arm or 0, override.reason)
            case "reopen_arm":
                return _reopen_arm(state, arm or 0)
            case "set_next_dose":
                return _set_next_dose(state, arm or 0)
            case "select_dose":
                return selection.select_dose(state, arm or 0, override.reason)
            case "open_backfill":
                return backfill.open_backfill(state, arm or 0, override.patients or 0)
            case "close_backfill":
                return backfill.close_backfill(state, arm)
            case "expand":
                return selection.expand(state, override.arms or (), override.patients or 0)


def _check_applies(state: TrialState, override: Override) -> None:
    stored, action = state.stored, override.action
    if action in ("lock", "unlock", "expand", "select_dose", "reopen_arm", "resume", "reopen_trial", "lift_rule"):
        return
    if stored.expansion:  # escalation is over and the selection stands, so only what bears on the expansion is left
        if not (stored.is_expanding and action in ("close_arm", "suspend", "end_trial")):
            raise RefusedError("not_applicable", f"The trial has gone on to expansion, so {action} does not apply now.")
    elif stored.ending:
        raise RefusedError("trial_ended", f"The trial has ended; use reopen_trial before {action}.")


def _has_ended_at_a_barrier_below(state: TrialState, arm: int) -> bool:
    """Closing a dose can leave escalation nowhere to go. Setting a higher dose is the way past it."""
    stored = state.stored
    ended_by_rule = stored.ending is not None and stored.ending.is_by_rule and not stored.expansion
    is_above = any(state.design.ladder.is_above(arm, barrier) for barrier in stored.barriers)
    return ended_by_rule and is_above and not stored.is_suspended and arm not in stored.closures


def _set_lock(state: TrialState, *, is_locked: bool) -> TrialState:
    """The lock keeps an ended trial as it was analysed."""
    if state.stored.procedure_state.is_locked == is_locked:
        raise RefusedError("nothing_to_override", f"The trial is {'already' if is_locked else 'not'} locked.")
    if is_locked and not state.stored.is_over:
        raise RefusedError("trial_not_ended", "Only a trial that has ended can be locked. To pause it, suspend it.")
    return state.with_procedure_state(replace(state.stored.procedure_state, is_locked=is_locked))


def _suspend(state: TrialState, who: str, why: str) -> TrialState:
    if state.stored.suspension:
        raise RefusedError("nothing_to_override", "The trial is already suspended.")
    reason = Reason(code="suspended", message=f"{who} suspended enrollment: {why}")
    return reanalyse(state, replace(state.stored, suspension=reason))


def _end_trial(state: TrialState, who: str, why: str) -> TrialState:
    if expansion := state.stored.expansion:
        return reanalyse(state, state.stored.with_expansion(expansion.model_copy(update={"state": "ended"})))
    message = f"{who} ended the trial: {why}"
    ending = Ending(
        conclusion=Conclusion(code="ended_by_override", message=message),
        early=True,
        reasons=[Reason(code="ended_by_override", message=message)],
    )
    return reanalyse(state, replace(state.stored, ending=ending))


def _close_cohort(state: TrialState) -> TrialState:
    cohorts = state.engine.placer.unfinished_cohorts(state.roster, state.stored)
    if not cohorts:
        raise RefusedError("nothing_to_override", "No cohort is part filled, so there is none to close.")
    sizes = {cohort: state.roster.size_of(cohort) for cohort in cohorts}
    return reanalyse(state, replace(state.stored, cohort_sizes=state.stored.cohort_sizes | sizes))


def _resume(state: TrialState) -> TrialState:
    if not state.stored.is_suspended:
        message = (
            "No halt is in force, and resume lifts nothing else. To lift an ending or a selection, use reopen_trial."
        )
        raise RefusedError("nothing_to_override", message)
    state = firing.lift(state, lambda each: each.rule.then == "halt")
    return reanalyse(state, replace(state.stored, suspension=None, halts=None))


def _lift_rule(state: TrialState, name: str) -> TrialState:
    """Undo all that the rule did. A dose that another rule or the design closes stays closed."""
    named = [each for each in state.stored.firings if each.rule.name == name]
    standing = [each for each in named if not each.is_lifted or each.closes_above]
    if not standing and name not in (rule.name for rule in state.stored.procedures.stopping_rules):
        raise InvalidInputError("rule", f"this trial has no stopping rule {show(name)}; give its name exactly.")
    if not standing:
        raise RefusedError("nothing_to_override", f"Nothing that the stopping rule {show(name)} did still stands.")
    freed = {arm for each in standing for arm in effects.list_closed_by(state, each)}
    state = firing.lift(state, lambda each: each in standing)
    closures = {
        arm: closure
        for arm, closure in state.stored.closures.items()
        if arm not in freed or closure.reason.code != BY_STOPPING_RULE
    }
    return reanalyse(state, replace(state.stored, closures=closures))


def _reopen_trial(state: TrialState, arm: int | None) -> TrialState:
    """Lift an ending or a selection. An expansion ends with it, and the design goes on with its patients' data."""
    if (ending := state.stored.ending) is None:
        raise RefusedError("nothing_to_override", "The trial has not ended. To lift a halt, use resume.")
    if state.stored.expansion:
        procedure_state = replace(state.stored.procedure_state, expansion=None)
        state = state.recount(
            replace(state.stored, procedure_state=procedure_state, reopened_after=len(state.patients))
        )
    stored = state.stored
    lifted = stored.without_ending() if ending.is_by_rule else replace(stored, ending=None)
    resumed = reanalyse(state, lifted)
    if ending.is_by_rule and _has_a_higher_dose_waiting(resumed):  # it was set before the data ended the trial
        lifted = replace(lifted, set_dose=None)
        resumed = reanalyse(state, lifted)
    new_ending = resumed.stored.ending
    if new_ending is None:
        return resumed if arm is None else _set_next_dose(resumed, arm)
    if arm is None and (not ending.is_by_rule or new_ending.verdict() != ending.verdict()):
        return resumed

    # The rule still ends the trial. The statistician may go on regardless, until the next look.
    waived = replace(lifted, stop_waived=True, fingerprint=resumed.stored.fingerprint)
    if arm is not None:
        chosen = state.engine.placer.set_dose(arm, state.roster, lifted)
        _refuse_placebo(arm)
        waived = replace(waived, set_dose=chosen, reopened=[*lifted.reopened, arm])
    resumed = reanalyse(state, waived)
    if resumed.stored.ending:
        raise RefusedError(
            "ending_still_supported",
            "The data still end the trial, and leave no dose to go on at. "
            "Reopen an arm or amend the design first; or, where cohorts escalate, name an arm to treat one more.",
        )
    if arm is not None:
        _refuse_above_toxic_dose(resumed, arm)
        _require_slot_at(resumed, arm)
    return resumed


def _has_a_higher_dose_waiting(state: TrialState) -> bool:
    """Say whether a dose that may be above the design's has been set, and nobody has had it yet."""
    chosen, recommended = state.stored.set_dose, state.stored.look.next_arm
    if chosen is None or first_since(chosen.cohort, state.roster.evaluable()) is not None:
        return False
    return state.design.ladder.may_be_above(chosen.arm, recommended or 0)


def _close_arm(state: TrialState, arm: int, why: str) -> TrialState:
    if arm == 0:
        raise InvalidInputError("arm", "placebo (arm 0) stays open beside every dose; close a dose, or suspend.")
    name = state.design.name(arm)
    reason = Reason(code="closed_by_override", arm=arm, message=f"A statistician closed {name}: {why}")
    closure = Closure(cause="override", reason=reason)
    if not closure.outranks(state.stored.closures.get(arm)):
        raise RefusedError("nothing_to_override", f"{name} is already closed.")
    state = concerns.forget_doses(state, {arm})
    return reanalyse(state, state.stored.with_closures({arm: closure}))


def _reopen_arm(state: TrialState, arm: int) -> TrialState:
    stored, in_force = state.stored, state.stored.in_force()
    if arm not in in_force:
        raise RefusedError("nothing_to_override", f"No look or override has closed {state.design.name(arm)}.")
    _refuse_above_toxic_dose(state, arm)
    state = firing.lift(state, lambda each: arm in effects.list_closed_by(state, each), up_to=arm)
    stored = state.stored
    closures = {other: closure for other, closure in stored.closures.items() if other != arm}
    # Undoing the closure of a statistician or a stopping rule must not also waive the design's rules.
    waived = [arm] if in_force[arm].is_designs else []
    return reanalyse(state, replace(stored, closures=closures, reopened=[*stored.reopened, *waived]))


def _set_next_dose(state: TrialState, arm: int) -> TrialState:
    chosen = state.engine.placer.set_dose(arm, state.roster, state.stored)
    _refuse_placebo(arm)
    _refuse_closed_dose(state, arm)
    changed = reanalyse(state, replace(state.stored, set_dose=chosen))
    _require_slot_at(changed, arm)
    return changed


def _require_slot_at(state: TrialState, arm: int) -> None:
    _refuse_closed_dose(state, arm)
    if short := next((short for short in state.short_doses if state.design.ladder.is_above(arm, short)), None):
        message = f"A stopping rule enlarged the cohort at {state.design.name(short)}. Complete it, or use lift_rule."
        raise RefusedError("no_open_slot", message)
    if state.stored.ending or not any(arm in opening.draw and opening.escalates for opening in state.offer.openings):
        message = "No cohort can start at that dose now. Set it once the outcomes of those already treated are in."
        raise RefusedError("no_open_slot", message)


def _refuse_placebo(arm: int) -> None:
    if arm == 0:
        raise InvalidInputError("arm", "placebo (arm 0) is given only by randomization; name a dose.")


def _refuse_closed_dose(state: TrialState, arm: int) -> None:
    if closure := state.closures.get(arm):
        raise RefusedError("arm_closed", f"{closure.reason.message} Use reopen_arm first, or choose another dose.")


def _refuse_above_toxic_dose(state: TrialState, arm: int) -> None:
    stored, below = state.stored, state.design.ladder.below(arm)
    # A statistician's closure can hide one that the data have since made.
    for lower, closure in [*stored.closures.items(), *stored.look.closures.items()]:
        if lower in below and closure.cause == "toxicity" and lower not in stored.reopened:
            message = f"{state.design.name(lower)} is lower and closed for toxicity; reopen it first."
            raise RefusedError("lower_dose_closed", message)
