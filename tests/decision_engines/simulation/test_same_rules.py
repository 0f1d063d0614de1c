"""Simulated trials, replayed patient by patient through the live path. Each must go the same way."""

import os
from collections import defaultdict
from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest

from decision_engines import Patient, parse_design
from decision_engines.conduct import apply, decide, start_trial
from decision_engines.conduct.balancing import find_chances
from decision_engines.conduct.enrollment.gate import find_gate
from decision_engines.conduct.events.patients import Enroll, find_opening
from decision_engines.conduct.events.suppositions import SupposeOutcomes
from decision_engines.engine.population import Population
from decision_engines.engine.scenario import Scenario
from decision_engines.simulation.runner import Batch
from decision_engines.trial.decision import CONCLUSION_CODES
from tests.support.variants import VARIANTS


class LiveTrial:
    """The only code here that knows how a live trial is driven."""

    def __init__(self, design):
        self._state, self._due = start_trial(design), {}
        self.design = self._state.design

    @property
    def decision(self):
        return decide(self._state)

    @property
    def enrolled(self):
        return len(self._state.patients)

    def responses(self, arm):
        return [
            patient.efficacy for patient in self._state.patients if patient.arm == arm and patient.efficacy is not None
        ]

    def offer(self, strata):
        """The next patient's chance of each arm that is offered, and whether a lot is drawn for them."""
        state = self._state
        if not find_gate(state).openings:
            return {}, False
        opening = find_opening(state)
        is_drawn = opening.is_drawn and opening.cohort not in state.roster.cohort.tolist()
        has_chances = is_drawn or state.design.has_cohort_placebo  # a simulated block is shuffled whole
        return dict(find_chances(state, opening, strata) if has_chances else opening.draw), is_drawn

    def treat(self, arm, strata, toxicity, efficacy):
        """As in a simulation, a cohort is treated whole before its outcomes are known."""
        number, cohort = len(self._state.patients), find_opening(self._state).cohort
        self._state = apply(self._state, Enroll(Patient(patient_id=str(number), arm=arm, strata=strata)), None)
        self._due[number] = self._state.patients[-1].model_copy(update={"toxicity": toxicity, "efficacy": efficacy})
        if cohort not in [opening.cohort for opening in find_gate(self._state).openings if opening.cohort]:
            self._state, self._due = apply(self._state, SupposeOutcomes(self._due), None), {}


# The variant with permanent closures is too small for a closed dose ever to look good again.
DESIGNS = VARIANTS | {"bqd-permanent": VARIANTS["bqd"] | {"closures": "permanent"}}
DESIGNS |= {f"{kind}-titration": VARIANTS[kind] | {"titration": True} for kind in ("crm", "blrm", "boin_combination")}
TRIALS = int(os.environ.get("TRIALHELM_TEST_SIMULATED", "40"))
# The numerical errors that docs/simulation.md states. The other designs are simulated at live precision.
ERROR_AT_A_CUTOFF = {"efftox": 0.01, "maxed": 0.01, "seamless": 0.005, "bqd": 0.04}
ERROR_IN_A_DRAW = {"seamless": 0.03, "bqd": 0.04}


@dataclass(frozen=True)
class SimulatedTrial:
    patients: list
    """The arm, strata, toxicity and efficacy of each."""
    draws: list
    """The chances of the arms at each lot that was drawn."""
    ending: tuple


@dataclass(frozen=True)
class Departure:
    """Where a live trial first went another way."""

    patients: int
    simulated: object
    live: object
    decision: object

    def __repr__(self):
        return f"after {self.patients} patients, simulated {self.simulated} and live {self.live}"


def scenario_for(design, toxic):
    arms, scale = len(design.arms), design.efficacy_scale
    ranks = np.argsort(design.ladder.arms)
    rates = np.linspace(0.15, 0.7, arms)[ranks]
    fields = {
        "toxicity": np.linspace(0.2 if toxic else 0.02, 0.75 if toxic else 0.3, arms)[ranks].tolist(),
        "correlation": 0.3,
    }
    if scale.type == "ordinal":
        return Scenario(**fields, efficacy_levels=[[1 - rate, *[rate / 4] * 4] for rate in rates])
    return Scenario(**fields, efficacy=(rates if scale.higher_is_better else -rates).tolist())


def simulated_trials(design, toxic, trials):
    drawn, draw, arms = defaultdict(list), Population.draw, design.ladder.arms

    def recording(population, rows, chances):
        for row, weights in zip(rows, chances, strict=True):
            drawn[row].append(dict(zip(arms, (weights / weights.sum()).tolist(), strict=True)))
        return draw(population, rows, chances)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Population, "draw", recording)
        population, endings = Batch(design, scenario_for(design, toxic), trials, seed=1, stream=0, number=0).play()
    every_stratum = [dict(zip(design.factors, levels, strict=True)) for levels in product(*design.factors.values())]
    for trial, selected in enumerate(endings.selected):
        patients = [
            (
                arms[population.column[trial, number]],
                every_stratum[population.stratum[trial, number]] if design.factors else None,
                bool(population.toxicity[trial, number]),
                float(population.efficacy[trial, number]),
            )
            for number in range(population.enrolled[trial])
        ]
        ending = CONCLUSION_CODES[endings.code[trial]], None if selected < 0 else arms[selected]
        yield SimulatedTrial(patients, drawn[trial], ending)


def departure_from(simulated, design):
    """None if the live trial offers every arm that was given, draws with the same chances, and ends alike."""
    live, draws = LiveTrial(design), list(simulated.draws)
    for number, (arm, strata, toxicity, efficacy) in enumerate(simulated.patients):
        offered, is_drawn = live.offer(strata)
        if arm not in offered or (is_drawn and not draws):
            return Departure(number, arm, offered, live.decision)
        if is_drawn and not is_the_same_draw(chances := draws.pop(0), offered, live):
            return Departure(number, chances, offered, live.decision)
        live.treat(arm, strata, toxicity, efficacy)
    conclusion = live.decision.conclusion
    ending = conclusion and (conclusion.code, conclusion.selected_arm)
    if ending != simulated.ending or draws:
        return Departure(len(simulated.patients), simulated.ending, ending, live.decision)
    return None


def is_the_same_draw(simulated, offered, live):
    gap = max(abs(chance - offered.get(arm, 0)) for arm, chance in simulated.items())
    # Equal chances and an urn's are counted, and not estimated.
    is_in_first_stage = live.design.kind == "bqd" and live.enrolled < live.design.stage_sizes[0]
    if gap < 1e-12 or is_in_first_stage or live.design.kind not in ERROR_IN_A_DRAW:
        return gap < 1e-12
    if any(chance > 0 and arm not in offered for arm, chance in simulated.items()):
        return False
    error = ERROR_IN_A_DRAW[live.design.kind]
    if gap <= error:
        return True
    if live.design.kind == "bqd":
        return has_a_near_tie_for_the_lead(live.decision, error)
    return has_a_near_tie_for_the_weakest(live.design, {arm: live.responses(arm) for arm in offered}, error)


def has_a_near_tie_for_the_lead(decision, error):
    """BQD's equation 2.10 jumps when the likeliest MED or MUD changes, and a whole stage then draws differently."""
    ranked = (sorted(arm.estimates[name] for arm in decision.arms[1:]) for name in ("prob_med", "prob_mud"))
    return any(len(chances) > 1 and chances[-1] - chances[-2] <= error for chances in ranked)


def has_a_near_tie_for_the_weakest(design, responses, error):
    """The seamless design takes arms out one by one, and its chances jump when another arm goes first."""
    rng, (a, b) = np.random.default_rng(1), design.efficacy_prior
    rates = {
        arm: rng.beta(a + sum(values), b + len(values) - sum(values), 200_000) for arm, values in responses.items()
    }
    while len(rates) > 2:
        reference = np.mean(list(rates.values()), axis=0)
        scores = {arm: (rate > reference).mean() for arm, rate in rates.items()}
        weakest = min(scores, key=scores.get)
        rivals = [arm for arm in scores if sorted(responses[arm]) != sorted(responses[weakest])]
        if any(scores[arm] - scores[weakest] <= error for arm in rivals):
            return True
        del rates[weakest]
    return False


def is_a_close_call(departure, simulated, design):
    """Whether the stated error accounts for it: the whole live trial agrees once one cutoff moves by no more."""
    if design.kind not in ERROR_AT_A_CUTOFF:
        return False
    if design.kind == "efftox" and chose_a_dose_as_desirable(departure):
        return True
    return any(departure_from(simulated, nudged) is None for nudged in with_a_cutoff_nudged(design))


def chose_a_dose_as_desirable(departure):
    """EffTox also compares acceptable doses with each other, which no cutoff governs."""
    desirability = {
        arm.arm: arm.estimates["desirability"] for arm in departure.decision.arms if arm.estimates.get("acceptable")
    }
    match departure.simulated, departure.live:
        case int(simulated), dict(offered) if len(offered) == 1:
            (live,) = offered
        case (code, simulated), (live_code, live) if code == live_code:
            pass
        case _:
            return False
    return {simulated, live} <= desirability.keys() and (
        abs(desirability[simulated] - desirability[live]) <= ERROR_AT_A_CUTOFF["efftox"]
    )


def with_a_cutoff_nudged(design):
    cutoffs = {name: value for name, value in design if name.endswith("_cutoff") and value is not None}
    if design.kind == "seamless":  # its toxicity rules are exact
        cutoffs = {name: cutoffs[name] for name in ("futility_cutoff", "graduation_cutoff")}
    for share, (name, cutoff) in product((0.25, -0.25, 1, -1), cutoffs.items()):
        error = ERROR_AT_A_CUTOFF[design.kind]
        if design.kind == "bqd":  # its error is that of counting draws, which is greatest at a half
            error *= 2 * np.sqrt(cutoff * (1 - cutoff))
        yield design.model_copy(update={name: float(np.clip(cutoff + share * error, 0, 1))})


def compared(trials, design):
    """The trials that differ by a close call, and those that differ with no such reason."""
    close_calls, unexplained = {}, {}
    for number, simulated in enumerate(trials):
        if departure := departure_from(simulated, design):
            (close_calls if is_a_close_call(departure, simulated, design) else unexplained)[number] = departure
    return close_calls, unexplained


def design_of(name, **changes):
    return LiveTrial(parse_design(DESIGNS[name] | changes)).design


@pytest.mark.parametrize("toxic", [pytest.param(False, marks=pytest.mark.long), True])
@pytest.mark.parametrize("name", [name for name in DESIGNS if not parse_design(DESIGNS[name]).needs_accrual])
@pytest.mark.slow
def test_the_live_path_gives_the_same_decisions(name, toxic):
    design = design_of(name)
    trials = list(simulated_trials(design, toxic, TRIALS))
    close_calls, unexplained = compared(trials, design)
    assert unexplained == {}
    assert len(close_calls) <= TRIALS // 5
    if design.kind in ("maxed", "seamless", "bqd") and not toxic:
        assert any(trial.draws for trial in trials)


@pytest.mark.parametrize(
    ("name", "broken_rule"),
    [
        ("boin", {"extra_safety": False}),
        ("three_plus_three-deescalating", {"deescalate": False}),
        ("efftox-proceed", {"toxicity_cutoff": 0.15}),
        ("maxed-balanced", {"toxicity_cutoff": 0.75}),
        ("seamless-placebo-floor", {"min_placebo_share": 0.35}),
        ("bqd-balanced", {"futility_cutoff": 0.6}),
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_simulator_that_follows_another_rule_is_caught(name, broken_rule):
    trials, design = simulated_trials(design_of(name, **broken_rule), True, 30), design_of(name)
    assert any(compared([trial], design)[1] for trial in trials)
