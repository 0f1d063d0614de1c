"""One live look: the rules applied to a roster, with what the design remembers between looks."""

import hashlib
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from decision_engines.designs.seamless import explain, rules
from decision_engines.designs.seamless.design import SeamlessDesign
from decision_engines.designs.seamless.rules import State, Tally
from decision_engines.engine import cohorts
from decision_engines.engine.checks import close_calls
from decision_engines.engine.contract import Basis
from decision_engines.numerics import beta
from decision_engines.numerics.arrays import NONE, Floats, rounded
from decision_engines.trial.decision import Estimates, Reason, Result
from decision_engines.trial.fields import MAX_PATIENTS
from decision_engines.trial.roster import Roster
from decision_engines.trial.settled import Closure, Look, Settled

TRACKS = ("escalation", "randomized")
ESCALATION, RANDOMIZED = 0, 1
_ERROR = 0.0005
_Counts = tuple[int, ...]


class Position(Result):
    """Where escalation stands."""

    arm: int = 1
    expanded: list[int] = []
    cohort: int = 0
    """The last cohort that moved it."""
    reason: Reason | None = None


class Memory(Result):
    now: Position = Position()
    before: Position = Position()
    """Before the last move, to go back to if its data are corrected or the design amended."""
    move_patients: list[int] = []
    move_basis: str = ""
    """A fingerprint of the design and of those patients' toxicities."""
    abandoned: list[int] = []
    """Cohorts on a dose that was not theirs to have. They are data, but move nothing."""
    ended: list[int] = []
    """Those, and any that moved escalation while short. Refilling one would take back the look that ended it."""
    mtd: int = NONE
    mtd_patients: list[int] = []
    """Those analysed when escalation ended. The MTD follows corrections to them, and ignores later patients."""
    mtd_unusable: list[int] = []
    graduated: list[int] = []
    efficacy: list[list[int]] = []
    """Each arm's responses, then its patients, for randomizing between looks."""


def tally_of(design: SeamlessDesign, data: Roster) -> Tally:
    return Tally(
        patients=data.per_arm(design.arms),
        toxicities=data.per_arm(design.arms, data.toxicity == 1),
        responses=data.per_arm(design.arms, data.efficacy == 1),
        escalation_patients=np.array((data.track == ESCALATION).sum()),
    )


def state_of(design: SeamlessDesign, memory: Memory, settled: Settled) -> State:
    arms = design.arms
    return State(
        current=np.array(min(memory.now.arm, arms[-1])),
        mtd=np.array(memory.mtd),
        expanded=np.array([arm in memory.now.expanded for arm in arms]),
        graduated=np.array([arm in memory.graduated for arm in arms]),
        toxic=settled.closed_mask(arms, "toxicity"),
        futile=settled.closed_mask(arms, "futility"),
        shut=settled.closed_mask(arms, "override"),
        reopened=settled.reopened_mask(arms),
    )


@dataclass(frozen=True)
class Findings:
    design: SeamlessDesign
    tally: Tally
    earlier: State
    """After the toxicity rules, and before those on efficacy."""
    state: State
    chances: Floats
    memory: Memory
    ends: bool
    verdict: Look
    """Without figures or words."""

    @classmethod
    def of(cls, design: SeamlessDesign, basis: Basis, settled: Settled) -> Self:
        data, tally = basis.data, tally_of(design, basis.data)
        memory = _after_corrections(design, data, Memory.model_validate(settled.look.memory))
        memory, state = _escalate(design, data, tally, memory, settled)
        counts = list(zip(tally.responses.tolist(), tally.patients.tolist(), strict=True))
        chances = np.array([_comparison(design, each, counts[0]) for each in counts])
        earlier, state = state, rules.compare(design, tally, state, chances)
        ends = basis.final or bool(rules.no_dose_left(state))
        remembered = {
            # Nothing is settled after the end.
            "graduated": memory.graduated if settled.ending else np.flatnonzero(state.graduated).tolist(),
            "efficacy": [tally.responses.tolist(), tally.patients.tolist()],
        }
        verdict = Look.model_construct(
            patients=len(data),
            closures=_closures(design, tally, state, chances),
            next_arm=None if state.current == NONE else int(state.current),
            memory=memory.model_copy(update=remembered).model_dump(),
        )
        return cls(design, tally, earlier, state, chances, memory, ends, verdict)

    def explained(self) -> Look:
        design, tally, earlier, state, chances = self.design, self.tally, self.earlier, self.state, self.chances
        judged = np.flatnonzero(rules.judged(design, tally, earlier)).tolist()
        checks = [explain.futility_check(design, arm, chances) for arm in judged]
        checks += [explain.graduation_check(design, arm, chances) for arm in judged if not earlier.graduated[arm]]
        reasons, warnings = [self.memory.now.reason or _start(design)], close_calls(checks, _ERROR)
        for arm in np.flatnonzero(state.graduated & state.is_open).tolist():
            check, name = explain.graduation_check(design, arm, chances), design.name(arm)
            reasons.append(check.reason("graduated", f"{name} has graduated"))
            if not rules.graduates(design, chances)[arm]:
                warnings.append(
                    check.reason("graduation_not_sustained", f"{name} stays graduated, but would not graduate now")
                )
        explained = {
            "arm_estimates": _estimates(design, tally, chances),
            "estimates": {
                "mtd_arm": max((arm for arm in range(1, state.mtd + 1) if not state.toxic[arm]), default=None)
            },
            "stages": {arm: _stage(arm, tally, state) for arm in design.arms[1:]},
            "ending": explain.ending(design, tally, state, reasons, warnings) if self.ends else None,
            "reasons": reasons,
            "warnings": warnings,
        }
        return self.verdict.model_copy(update=explained)


@lru_cache(maxsize=1024)
def _comparison(design: SeamlessDesign, dose: _Counts, placebo: _Counts) -> Floats:
    """From each one's responses and patients. Kept, since a cohort changes one arm alone."""
    responses, patients = np.array([dose, placebo]).T
    return rules.comparisons(design, responses[:1], patients[:1], (responses[1:], patients[1:])).ravel()


def _start(design: SeamlessDesign) -> Reason:
    return Reason(code="starting_dose", arm=1, message=f"Escalation starts at the lowest dose, {design.name(1)}.")


def _move_basis(design: SeamlessDesign, data: Roster, positions: list[int]) -> str:
    rows = data[np.isin(data.position, positions)]
    return hashlib.sha256(f"{design.model_dump_json()}{rows.arm.tolist()}{rows.toxicity.tolist()}".encode()).hexdigest()


def _after_corrections(design: SeamlessDesign, data: Roster, memory: Memory) -> Memory:
    """The next dose and the MTD follow corrected data. Undoing a move also undoes the expansion that it made."""
    if memory.now.arm == NONE and memory.mtd != NONE:
        then = tally_of(design, data[np.isin(data.position, memory.mtd_patients)])
        mtd = _mtd(design, tuple(then.toxicities.tolist()), tuple(then.patients.tolist()), tuple(memory.mtd_unusable))
        return memory if mtd == NONE else memory.model_copy(update={"mtd": mtd})
    is_stuck = memory.now.arm == NONE  # it ended with no dose to use, which a reopened dose can change
    if is_stuck or (memory.move_patients and _move_basis(design, data, memory.move_patients) != memory.move_basis):
        return memory.model_copy(update={"now": memory.before, "move_patients": []})
    return memory


@lru_cache(maxsize=128)
def _mtd(design: SeamlessDesign, toxicities: _Counts, patients: _Counts, unusable: tuple[int, ...]) -> int:
    return int(rules.mtd(design, np.array(toxicities), np.array(patients), np.isin(design.arms, unusable)))


def _escalate(
    design: SeamlessDesign, data: Roster, tally: Tally, memory: Memory, settled: Settled
) -> tuple[Memory, State]:
    """Take the move of each escalation cohort not yet judged, in order."""
    uncleared = data[(data.track == RANDOMIZED) & ~np.isin(data.arm, [0, *memory.now.expanded])]
    abandoned, ended = {*memory.abandoned, *uncleared.cohort.tolist()}, set(memory.ended)
    track = data[(data.track == ESCALATION) & (data.cohort > memory.now.cohort)]
    for cohort in sorted(set(track.cohort.tolist()) - abandoned) if memory.now.arm != NONE else ():
        arms = track.arm[track.cohort == cohort]
        arm, is_whole = (
            int(arms.min()),
            len(arms) >= min(design.cohort_size, settled.cohort_sizes.get(cohort, MAX_PATIENTS)),
        )
        # A cohort above escalation's dose is data, but no step to climb from, unless a statistician set it.
        was_set = is_whole and cohorts.standing_set_dose(memory.now.arm, data, settled) == (arm, cohort)
        if memory.now.arm != NONE and (0 < arm <= memory.now.arm or was_set):
            memory, _ = _step(design, data, tally, memory, settled, (arm, cohort))
            ended |= set() if is_whole else {cohort}
        else:
            abandoned.add(cohort)
    memory = memory.model_copy(update={"abandoned": sorted(abandoned), "ended": sorted(ended | abandoned)})
    return _step(design, data, tally, memory, settled, None)


def _step(
    design: SeamlessDesign, data: Roster, tally: Tally, memory: Memory, settled: Settled, cohort: tuple[int, int] | None
) -> tuple[Memory, State]:
    """Apply the toxicity rules: after a cohort, given as its arm and number, or else with no move."""
    before = state_of(design, memory, settled)
    origin, number = cohort or (int(before.current), memory.now.cohort)
    after = rules.escalate(design, tally, before, np.array(origin if cohort else NONE))

    reason = memory.now.reason
    if cohort or after.current != before.current or after.current == NONE:
        reason = explain.escalation_reason(design, tally, after, origin, moved=cohort is not None)
    now = Position(
        arm=int(after.current), expanded=np.flatnonzero(after.expanded).tolist(), cohort=number, reason=reason
    )
    changes: dict[str, object] = {"now": now, "mtd": int(after.mtd)}
    if cohort:
        patients = data.position[data.arm == origin].tolist()
        changes |= {"before": memory.now, "move_patients": patients, "move_basis": _move_basis(design, data, patients)}
    if before.current != NONE and after.current == NONE:
        toxic = rules.excluded(design, tally.toxicities, tally.patients, before.reopened)
        unusable = rules.beyond_the_mtd(before, np.array(origin)) | toxic
        changes |= {"mtd_patients": data.position.tolist(), "mtd_unusable": np.flatnonzero(unusable).tolist()}
    return memory.model_copy(update=changes), after


def _closures(design: SeamlessDesign, tally: Tally, state: State, chances: Floats) -> dict[int, Closure]:
    futile = rules.comparable(design, tally, state) & rules.is_futile(design, chances)
    closures = {}
    for arm in np.flatnonzero(futile).tolist():
        verdict = f"{design.name(arm)} is futile, and closed to randomization"
        closures[arm] = Closure(
            cause="futility", reason=explain.futility_check(design, arm, chances).reason("futility", verdict)
        )
    return (
        closures
        | explain.above_the_mtd(design, int(state.mtd))
        | explain.exclusions(design, tally.toxicities, tally.patients)
    )


def _stage(arm: int, tally: Tally, state: State) -> str:
    if state.expanded[arm]:
        return "graduated" if state.graduated[arm] else "expansion"
    return "escalation" if tally.patients[arm] or arm == state.current else "untried"


def _estimates(design: SeamlessDesign, tally: Tally, chances: Floats) -> dict[int, Estimates]:
    columns = {
        "efficacy_mean": rounded(beta.mean(*rules.efficacy_posterior(design, tally.responses, tally.patients))),
        "toxicity_mean": rounded(beta.mean(*rules.toxicity_posterior(design, tally.toxicities, tally.patients))),
        "efficacy_interval": rounded(beta.interval(*rules.efficacy_posterior(design, tally.responses, tally.patients))),
        "toxicity_interval": rounded(
            beta.interval(*rules.toxicity_posterior(design, tally.toxicities, tally.patients))
        ),
        "prob_too_toxic": [None, *rounded(rules.prob_too_toxic(design, tally.toxicities, tally.patients)[1:])],
        "prob_below_placebo": [None, *rounded(chances[1:, 0])],
        "prob_superior": [None, *rounded(chances[1:, 1])],
    }
    return {arm: {name: values[arm] for name, values in columns.items()} for arm in design.arms}
