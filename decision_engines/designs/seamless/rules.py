"""The seamless design's rules. Arrays have one column an arm, placebo first, and may have a row for each trial."""

from dataclasses import dataclass, replace

import numpy as np

from decision_engines.designs.seamless.design import SeamlessDesign
from decision_engines.engine import phase_one
from decision_engines.engine.phase_one import DOWN, STAY, UP
from decision_engines.numerics import beta
from decision_engines.numerics.arrays import NONE, Bools, Floats, Ints, at, best, highest
from decision_engines.trial.decision import first_that_holds


@dataclass(frozen=True)
class Tally:
    """The finished cohorts of both tracks."""

    patients: Ints
    toxicities: Ints
    assessed: Ints
    """The patients whose response counts."""
    responses: Ints
    escalation_patients: Ints
    is_untried: Bools | bool = False
    """Nobody has had the dose, unless in error."""


@dataclass(frozen=True)
class State:
    current: Ints
    """The arm that escalation is using, or NONE once that track has ended."""
    mtd: Ints
    expanded: Bools
    graduated: Bools
    toxic: Bools
    futile: Bools
    shut: Bools
    """Closed by a statistician."""
    reopened: Bools
    barred: Bools
    """Out of escalation's reach, behind a dose that a statistician closed."""

    @property
    def unusable(self) -> Bools:
        """Closed to both tracks. A futile dose is closed to randomization alone."""
        return self.toxic | self.shut

    @property
    def is_open(self) -> Bools:
        return ~self.unusable & ~self.futile


def _arms(like: Bools | Ints) -> Ints:
    return np.arange(like.shape[-1])


def _is(arm: Ints, like: Bools) -> Bools:
    return np.asarray(_arms(like) == arm[..., None])


def toxicity_posterior(design: SeamlessDesign, toxicities: Ints, patients: Ints) -> tuple[Floats, Floats]:
    return design.toxicity_prior[0] + toxicities, design.toxicity_prior[1] + patients - toxicities


def efficacy_posterior(design: SeamlessDesign, responses: Ints, patients: Ints) -> tuple[Floats, Floats]:
    return design.efficacy_prior[0] + responses, design.efficacy_prior[1] + patients - responses


def prob_too_toxic(design: SeamlessDesign, toxicities: Ints, patients: Ints) -> Floats:
    return phase_one.prob_above(*toxicity_posterior(design, toxicities, patients), design.target_toxicity)


def excluded(design: SeamlessDesign, toxicities: Ints, patients: Ints, reopened: Bools) -> Bools:
    tried = (patients > 0) & (_arms(patients) > 0) & ~reopened
    return phase_one.excluded(prob_too_toxic(design, toxicities, patients), design.exclusion_cutoff, tried) & ~reopened


def hypothesis_probabilities(design: SeamlessDesign, toxicities: Ints, patients: Ints) -> Floats:
    """That a dose is below, at or above the target: the paper's equation 5, with equal prior odds."""
    low, high = design.target_toxicity - design.hybrid_margin, design.target_toxicity + design.hybrid_margin
    masses = phase_one.unit_masses(*toxicity_posterior(design, toxicities, patients), low, high)
    return np.asarray(masses / masses.sum(axis=-1, keepdims=True))


def hybrid_move(design: SeamlessDesign, toxicities: Ints, patients: Ints) -> Ints:
    """Act on a hypothesis that passes hybrid_cutoff, and otherwise on mTPI."""
    chances = hypothesis_probabilities(design, toxicities, patients)
    low, high = design.target_toxicity - design.margin_below, design.target_toxicity + design.margin_above
    mtpi = phase_one.mtpi_move(*toxicity_posterior(design, toxicities, patients), low, high)
    return np.where(chances.max(axis=-1) > design.hybrid_cutoff, phase_one.strongest(chances), mtpi)


def mtd(design: SeamlessDesign, toxicities: Ints, patients: Ints, unusable: Bools) -> Ints:
    return phase_one.estimate_mtd(toxicities, patients, ~unusable & (_arms(patients) > 0), design.target_toxicity)


def cannot_be_mtd(state: State, origin: Ints) -> Bools:
    """The closed doses, and any given off protocol above escalation's reach."""
    reach = np.maximum(highest(state.expanded) + 1, origin)
    return np.asarray(state.unusable | state.barred | (_arms(state.toxic) > reach[..., None]))


def escalate(design: SeamlessDesign, tally: Tally, state: State, cohort_at: Ints) -> State:
    """A look's toxicity rules. `cohort_at` is the arm of an escalation cohort just finished, or NONE."""
    state = replace(state, toxic=state.toxic | excluded(design, tally.toxicities, tally.patients, state.reopened))
    arms = _arms(state.toxic)
    if (state.current != NONE).any():
        state = _move(design, tally, state, cohort_at)
    usable, has_mtd = ~state.unusable & (arms > 0), (state.mtd != NONE)[..., None]
    return replace(
        state,
        expanded=state.expanded | (usable & (arms <= state.mtd[..., None])),
        toxic=state.toxic | (has_mtd & (arms > state.mtd[..., None]) & ~state.reopened),
    )


def leads_nowhere(state: State, arm: Ints) -> Bools:
    """A futile dose is worth giving only as a step to an open dose above it."""
    is_worth_reaching = state.is_open & ~state.barred & (_arms(state.futile) > arm[..., None])
    return np.asarray((_is(arm, state.futile) & state.futile).any(axis=-1) & ~is_worth_reaching.any(axis=-1))


def _move(design: SeamlessDesign, tally: Tally, state: State, cohort_at: Ints) -> State:
    arms, running = _arms(state.toxic), state.current != NONE
    usable = ~state.unusable & ~state.barred & (arms > 0)
    full = tally.patients >= design.max_patients_per_arm

    moving = running & (cohort_at != NONE)
    origin = np.where(moving, cohort_at, np.maximum(state.current, 0))
    move = np.where(moving, hybrid_move(design, at(tally.toxicities, origin), at(tally.patients, origin)), STAY)
    rises = (move == UP) & (_is(origin + UP, usable) & usable & ~full).any(axis=-1) & at(usable, origin)
    falls = (move == DOWN) & (origin > 1)  # past any dose that a statistician has closed
    current = highest(usable & (arms <= (origin + rises * UP + falls * DOWN)[..., None]))

    has_settled = moving & (current == origin) & (at(tally.patients, origin) >= design.escalation_settle_patients)
    spent = (tally.escalation_patients >= design.escalation_max_patients) | (current == NONE) | at(full, current)
    ends = running & (has_settled | spent | leads_nowhere(state, current))
    estimate = mtd(design, tally.toxicities, tally.patients, cannot_be_mtd(state, origin) | tally.is_untried)
    return replace(
        state,
        current=np.where(running & ~ends, current, NONE),
        mtd=np.where(ends & (current != NONE), estimate, state.mtd),
        expanded=state.expanded | (_is(origin, usable) & rises[..., None]),
    )


def comparisons(
    design: SeamlessDesign, responses: Ints, patients: Ints, placebo: tuple[Ints, Ints], nodes: int = 96
) -> Floats:
    """Pr(dose < placebo) and Pr(dose > placebo + margin), on a new last axis."""
    dose, control = efficacy_posterior(design, responses, patients), efficacy_posterior(design, *placebo)
    below = beta.prob_exceeds(*control, *dose, 0, nodes)
    return np.stack([below, beta.prob_exceeds(*dose, *control, design.superiority_margin, nodes)], axis=-1)


def comparable(design: SeamlessDesign, tally: Tally, state: State) -> Bools:
    enough = tally.assessed >= design.min_patients_to_compare
    return state.expanded & enough & enough[..., :1]


def judged(design: SeamlessDesign, tally: Tally, state: State) -> Bools:
    return comparable(design, tally, state) & state.is_open


def is_futile(design: SeamlessDesign, chances: Floats) -> Bools:
    """Pan et al. 2013, rule 1: the dose is very likely worse than placebo."""
    return chances[..., 0] > design.futility_cutoff


def graduates(design: SeamlessDesign, chances: Floats) -> Bools:
    """Rule 2: the dose is not futile, and is very likely better than placebo by the margin."""
    return ~is_futile(design, chances) & (chances[..., 1] > design.graduation_cutoff)


def compare(design: SeamlessDesign, tally: Tally, state: State, chances: Floats) -> State:
    """A look's efficacy rules."""
    due = judged(design, tally, state)
    return replace(
        state,
        futile=state.futile | (due & is_futile(design, chances) & ~state.reopened),
        graduated=state.graduated | (due & graduates(design, chances)),
    )


def room(design: SeamlessDesign, enrolled: Ints) -> Ints:
    """How many more patients each arm may take."""
    in_arm = np.maximum(design.max_patients_per_arm - enrolled, 0)
    in_trial = np.maximum(design.max_patients - enrolled.sum(axis=-1, keepdims=True), 0)
    is_over = (in_arm[..., 1:] == 0).any(axis=-1, keepdims=True) & design.end_when_arm_full
    return np.asarray(np.minimum(in_arm, in_trial) * ~is_over)


def pool(state: State, has_room: Bools) -> Bools:
    """The arms to randomize over: placebo and the open expanded doses, less escalation's. With no dose, none."""
    doses = state.expanded & state.is_open & has_room & ~_is(state.current, has_room)
    return np.asarray(doses | (has_room & (_arms(has_room) == 0) & doses.any(axis=-1, keepdims=True)))


def escalation_goes_next(escalation_is_open: Bools, pool_is_open: Bools, escalation_went_last: Bools) -> Bools:
    """The tracks take turns, and one that cannot enroll yields to the other."""
    return escalation_is_open & ~(pool_is_open & escalation_went_last)


def can_enroll(state: State, has_room: Bools) -> Bools:
    return np.asarray(((state.current != NONE) & has_room.any(axis=-1)) | pool(state, has_room).any(axis=-1))


def no_dose_left(state: State) -> Bools:
    standing = state.expanded & state.is_open
    return np.asarray((state.current == NONE) & ~standing.any(axis=-1))


def selection(design: SeamlessDesign, tally: Tally, state: State) -> tuple[Ints, Ints]:
    """The open graduated dose with the highest mean response, or NONE; and the conclusion's code."""
    means = beta.mean(*efficacy_posterior(design, tally.responses, tally.assessed))
    arm = best(np.round(means, 12), state.graduated & state.is_open)
    return arm, first_that_holds(
        dose_selected=arm != NONE, too_toxic=state.toxic[..., 1], otherwise="no_effective_dose"
    )
