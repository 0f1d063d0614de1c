"""Simulations of the standard designs, against the live path and against exact results."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from decision_engines import InvalidInputError, Patient, parse_design
from decision_engines.conduct import apply, decide, start_trial
from decision_engines.conduct.events.event import PassTime
from decision_engines.conduct.events.patients import Enroll, RecordPatient, find_opening
from decision_engines.engine.population import Population
from decision_engines.engine.scenario import Scenario
from decision_engines.engine.standard.in_time import Calendar
from decision_engines.simulation.runner import SimulationRequest, simulate
from decision_engines.trial.decision import CONCLUSION_CODES
from decision_engines.trial.fields import validated
from tests.support.stories import start_as_if_approved
from tests.support.variants import VARIANTS, example

WEIGHTS = {"weights": [{"day": 10, "weight": 0.7}]}
DESIGNS = VARIANTS | {
    **{f"{kind}-tite-titration": VARIANTS[f"{kind}-tite"] | {"titration": True} for kind in ("boin", "crm", "blrm")},
    "crm-tite-weighted": VARIANTS["crm-tite"] | WEIGHTS | {"stop_min_patients": 5, "stop_cutoff": 0.7},
    "crm-tite-mle": VARIANTS["crm-likelihood"] | {"max_patients": 10, "toxicity_window_days": 60},
    "blrm-tite-single": example("blrm", max_patients=12, toxicity_window_days=60, single_patient_below=40, mtd=None)
    | WEIGHTS,
    "crm-orderings-likelihood-tite": example(
        "crm",
        max_patients=8,
        cohort_size=2,
        orderings=[[1, 3, 2, 4, 5], [2, 1, 3, 5, 4]],
        ordering_weights=[0.6, 0.4],
        estimate="mle",
        initial_path=[1, 2, 3],
        toxicity_window_days=60,
    ),
    "boin_combination-tite": example(
        "boin_combination",
        doses_a=[10, 20, 30],
        max_patients=18,
        cohort_size=2,
        start_arm=2,
        avoid_toxic_neighbors=False,
        toxicity_window_days=60,
    ),
    "blrm-tite-unsafe-start": example("blrm", max_patients=12, toxicity_window_days=60, start_arm=6),
}


def moment(days):
    return datetime(2026, 1, 1, tzinfo=UTC) + timedelta(days=days)


def result_of(design, trials=4000, **scenario):
    return simulate(validated(SimulationRequest, {"design": design, "scenarios": [scenario], "trials": trials}))[0]


@pytest.mark.parametrize("top", [0.3, 0.9])
@pytest.mark.parametrize(
    "name",
    [
        "boin-tite",
        "boin-tite-titration",
        "crm-tite-titration",
        "blrm-tite-titration",
        "crm-tite",
        "crm-tite-waiting",
        "crm-tite-mle",
        "crm-tite-weighted",
        "crm-orderings-likelihood-tite",
        "boin_combination-tite",
        "blrm-tite",
        "blrm-tite-single",
        "blrm-tite-unsafe-start",
    ],
)
@pytest.mark.slow
def test_the_live_path_gives_the_same_time_to_event_trials(name, top):
    trials, start = 10, start_as_if_approved(parse_design(DESIGNS[name]))
    doses = len(arms := start.design.ladder.arms)
    scenario = Scenario(toxicity=np.linspace(top / 4, top, doses).tolist(), accrual_per_month=2)
    population = Population(start.design, scenario, trials, start.engine.max_patients, np.random.default_rng(1))
    calendar = Calendar(start.engine.rules, doses, start.design.window_days, population)
    endings = calendar.run()
    for trial in range(trials):
        state, numbers = start, range(population.enrolled[trial])
        times = enumerate((calendar.known_at[trial], calendar.started[trial]))
        for day, is_start, number in sorted(
            (days[number], which, number) for which, days in times for number in numbers
        ):
            assert not (is_start and decide(state).conclusion)
            state = apply(state, PassTime(), moment(day))
            if is_start:
                arm = arms[population.column[trial, number]]
                assert find_opening(state).draw == {arm: 1}
                state = apply(state, Enroll(Patient(patient_id=str(number), arm=arm, started_at=moment(day))), None)
            else:
                outcome = {"toxicity": bool(population.toxicity[trial, number])}
                state = apply(state, RecordPatient(state.patients[number].model_copy(update=outcome)), None)
        conclusion = decide(state).conclusion
        assert conclusion.code == CONCLUSION_CODES[endings.code[trial]]
        assert conclusion.selected_arm == (*arms, None)[endings.selected[trial]]


@pytest.mark.parametrize(
    "design",
    [
        example("crm", toxicity_window_days=60, cohort_size=1, stop_cutoff=0.8),
        example("crm", toxicity_window_days=60, cohort_size=3, stop_cutoff=0.7, settle_patients=9),
        example("crm", toxicity_window_days=60, stop_cutoff=None, min_follow_up_days=20),
        DESIGNS["crm-tite-weighted"],
        DESIGNS["blrm-tite-single"],
    ],
)
def test_passing_over_events_changes_no_trial(design, monkeypatch):
    engine = start_trial(parse_design(design)).engine
    doses, trials = len(engine.design.arms), 10 if design["kind"] == "blrm" else 300
    scenario = Scenario(toxicity=np.linspace(0.3, 0.7, doses).tolist(), accrual_per_month=2)

    def play():
        population = Population(engine.design, scenario, trials, engine.max_patients, np.random.default_rng(1))
        calendar = Calendar(engine.rules, doses, 60, population)
        endings = calendar.run()
        return np.column_stack([population.column, calendar.started, calendar.now, endings.selected, endings.code])

    quick = play()
    monkeypatch.setattr(type(engine.rules), "only_toxicity_closes", False)
    monkeypatch.setattr(type(engine.rules), "acts_between_arrivals", True)
    assert np.array_equal(quick, play())


def test_a_trial_that_never_waits_lasts_its_accrual_and_one_window():
    design = example("crm", toxicity_window_days=90, max_patients=10)
    result = result_of(design, 1000, toxicity=[0] * 5, accrual_per_month=2)
    # Nine gaps of 15 days on average, whose sum has an sd of 45.
    assert result.mean_duration_days == pytest.approx(9 * 15 + 90, abs=3 * 45 / 1000**0.5)


def test_tite_boin_waits_for_half_of_each_doses_patients():
    design = example("boin", toxicity_window_days=90, max_patients=9)
    assert result_of(design, 50, toxicity=[0] * 5, accrual_per_month=1000).mean_duration_days == pytest.approx(
        270, abs=1
    )


@pytest.mark.parametrize(("window", "accrual"), [(28, None), (None, 2)])
def test_an_accrual_rate_goes_with_a_window(window, accrual):
    with pytest.raises(InvalidInputError, match="accrual_per_month"):
        result_of(example("boin", toxicity_window_days=window), toxicity=[0.1] * 5, accrual_per_month=accrual)


def test_three_plus_three_has_its_exact_chances():
    rates = np.array([0.05, 0.15, 0.3, 0.45, 0.6])
    passes = (1 - rates) ** 3 + 3 * rates * (1 - rates) ** 5
    exact = np.cumprod([1, *passes]) * [*(1 - passes), 1]
    selection = result_of(example("three_plus_three"), 40_000, toxicity=rates.tolist()).selection
    assert [selection[arm] for arm in ("none", *"12345")] == pytest.approx(exact, abs=3 * 0.5 / 200)
