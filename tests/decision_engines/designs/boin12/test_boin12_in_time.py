"""Simulated TITE-BOIN12 trials, against the live path and against exact durations."""

import os
from collections import defaultdict

import numpy as np
import pytest

from decision_engines import Patient, parse_design
from decision_engines.conduct import apply, decide
from decision_engines.conduct.events.event import PassTime
from decision_engines.conduct.events.patients import Enroll, RecordPatient, find_opening
from decision_engines.engine.population import Population
from decision_engines.engine.scenario import Scenario
from decision_engines.engine.standard.in_time import Calendar
from decision_engines.simulation.runner import SimulationRequest, simulate
from decision_engines.trial.decision import CONCLUSION_CODES
from tests.support.stories import day, start_as_if_approved
from tests.support.variants import VARIANTS, example

TRIALS = int(os.environ.get("TRIALHELM_TEST_TRIALS", "12"))


@pytest.mark.parametrize(("toxicity", "efficacy"), [((0.05, 0.4), 0.4), ((0.35, 0.9), 0.5), ((0.1, 0.6), 0.1)])
@pytest.mark.parametrize("name", ["boin12-tite", "boin12-tite-strict"])
@pytest.mark.slow
def test_the_live_path_gives_the_same_trials(name, toxicity, efficacy):
    start = start_as_if_approved(parse_design(VARIANTS[name]))
    design = start.design
    scenario = Scenario(toxicity=np.linspace(*toxicity, 5).tolist(), efficacy=[efficacy] * 5, accrual_per_month=2)
    population = Population(design, scenario, TRIALS, design.max_patients, np.random.default_rng(1))
    calendar = Calendar(start.engine.rules, 5, design.window_days, population, design.efficacy_window_days)
    endings = calendar.run()
    times = {"toxicity": calendar.known_at, "efficacy": calendar.assessed_at, "start": calendar.started}
    for trial in range(TRIALS):
        state, events = start, defaultdict(list)
        for what, days in times.items():
            for number in range(population.enrolled[trial]):
                events[days[trial, number]].append((what, number))
        for today in sorted(moment for moment in events if moment <= calendar.now[trial]):
            assert not state.stored.ending
            state = apply(state, PassTime(), day(today))
            for what, number in events[today]:
                if what == "start":
                    arm = int(population.column[trial, number]) + 1
                    assert find_opening(state).draw == {arm: 1}
                    state = apply(state, Enroll(Patient(patient_id=str(number), arm=arm, started_at=day(today))), None)
                else:
                    outcome = {what: bool(getattr(population, what)[trial, number])}
                    state = apply(state, RecordPatient(state.patients[number].model_copy(update=outcome)), None)
        conclusion = decide(apply(state, PassTime(), day(calendar.now[trial]))).conclusion
        assert conclusion.code == CONCLUSION_CODES[endings.code[trial]]
        assert (conclusion.selected_arm or 0) == endings.selected[trial] + 1


def duration(efficacy, patients):
    design = example("boin12", toxicity_window_days=1, efficacy_window_days=90, max_patients=patients, cohort_size=1)
    scenario = {"toxicity": [0] * 5, "efficacy": [efficacy] * 5, "accrual_per_month": 1000}
    return simulate(SimulationRequest(design=design, scenarios=[scenario], trials=2000))[0].mean_duration_days


def test_a_look_waits_out_the_longer_window_for_no_response():
    assert duration(0, 2) == pytest.approx(180, abs=1)


def test_a_response_is_uniform_in_its_own_window():
    assert duration(1, 1) == pytest.approx(45, abs=3 * 90 / (12 * 2000) ** 0.5)
