"""The rolling six, where the reference cases are silent."""

from itertools import combinations_with_replacement

import numpy as np
import pytest

from decision_engines import Patient, evaluate, parse_design
from decision_engines.conduct.events.adverse_events import RecordEvents
from decision_engines.designs.rolling_six.rules import RollingSixRules
from decision_engines.designs.rolling_six.simulation import RollingCalendar
from decision_engines.engine.population import Population
from decision_engines.engine.scenario import Scenario
from decision_engines.simulation.runner import SimulationRequest, simulate
from decision_engines.trial.adverse_events import AdverseEvent
from decision_engines.trial.decision import CONCLUSION_CODES
from tests.support.stories import Clinic, Story
from tests.support.variants import example

DESIGN = parse_design(example("rolling_six"))


def look_up(patients, toxicities, pending):
    """Give the arm and slots after these counts at the second dose, when the first has three patients."""
    if toxicities >= 2:
        return 1, 3
    if (patients >= 3 and not toxicities and not pending) or (patients == 6 and toxicities + pending <= 1):
        return 3, 6
    return (2, 6 - patients) if patients < 6 else (None, 0)


def test_every_count_at_a_dose_gives_the_tables_answer():
    for size in range(1, 7):
        for outcomes in combinations_with_replacement([None, True, False], size):
            records = [(1, False)] * 3 + [(2, outcome) for outcome in outcomes]
            patients = [Patient(patient_id=str(n), arm=arm, toxicity=each) for n, (arm, each) in enumerate(records)]
            decision = evaluate(DESIGN, patients)
            found = decision.next_dose and decision.next_dose.arm, decision.slots
            assert found == look_up(size, outcomes.count(True), outcomes.count(None)), outcomes


def test_a_second_toxicity_withdraws_the_undosed_at_once():
    decision = Clinic("rolling_six", "NNN T.T").decision
    assert (decision.next_dose.arm, decision.slots, decision.do_not_dose) == (1, 3, ["P5"])


def test_late_toxicities_at_a_lower_dose_close_it():
    clinic = Clinic("rolling_six", "NNN NNN N").change(4, 5, toxicity=True)
    assert (clinic.column("closed_for"), clinic.proposed) == ([None, *["toxicity"] * 4], (1, 3))


def test_a_rise_that_loses_its_support_holds_those_still_to_be_dosed():
    decision = Clinic("rolling_six", "NNN .").change(1, toxicity=True).decision
    assert (decision.held_by, decision.do_not_dose) == (["assigned_above_advice"], ["P4"])


def test_a_selection_waits_for_outcomes_at_its_dose_and_for_none_above():
    clinic = Clinic("rolling_six", "NNNNN. T.T")
    assert (clinic.state, clinic.decision.waiting_for) == (("waiting", None), ["P6"])
    assert clinic.change(6, toxicity=True).conclusion == ("dose_selected", 1)


def test_a_patient_who_is_not_evaluable_is_replaced():
    assert Clinic("rolling_six", "NNNNT.").change(6, evaluable=False).proposed == (1, 1)


def test_review_holds_each_change_of_dose_and_no_other_enrollment():
    clinic = Clinic("rolling_six").with_procedures(review="every_cohort").approve().run("N N")
    assert (clinic.next_arm, clinic.decision.slots) == (1, 4)
    assert (clinic.run("N").decision.held_for, clinic.proposed) == ("review", (2, 6))
    assert clinic.approve().run("N.").decision.slots == 4


def test_after_a_detour_a_full_dose_takes_no_seventh_patient():
    story = Story("rolling_six", "1NNN 2NNTNNN").override("set_next_dose", 1)
    assert (story.add(1, toxicity=False).next_arm, story.decision.slots) == (3, 6)


def test_a_stopping_rule_can_ask_for_all_six():
    rule = {"name": "Severe", "events": {"min_grade": 3}, "at_least": 1, "scope": "dose"}
    clinic = Clinic("rolling_six").with_procedures(stopping_rules=[rule | {"then": "enlarge_cohort", "size": 6}])
    clinic.run("NN").apply(RecordEvents([AdverseEvent("P1", "1", "Rash", 3)]))
    assert clinic.run("NN").proposed == (1, 2)
    assert clinic.run("NN").proposed == (2, 6)


@pytest.mark.parametrize("top", [0.3, 0.9])
@pytest.mark.slow
def test_the_live_path_gives_the_same_trials(top):
    scenario, trials = Scenario(toxicity=np.linspace(top / 4, top, 5).tolist(), accrual_per_month=3), 12
    population = Population(DESIGN, scenario, trials, 30, np.random.default_rng(1))
    calendar = RollingCalendar(RollingSixRules(DESIGN), 5, 28, population)
    endings = calendar.run()
    for trial in range(trials):
        story, numbers = Story("rolling_six"), range(population.enrolled[trial])
        times = enumerate((calendar.known_at[trial], calendar.started[trial]))
        for day, is_start, number in sorted((days[each], which, each) for which, days in times for each in numbers):
            assert (story.conclusion is None) == (day <= calendar.now[trial])
            if is_start:
                assert story.next_arm == population.column[trial, number] + 1
                story.add(story.next_arm)
            else:
                story.change(number + 1, toxicity=bool(population.toxicity[trial, number]))
        assert story.conclusion == (CONCLUSION_CODES[endings.code[trial]], endings.selected[trial] + 1 or None)


def test_when_all_six_enroll_at_once_the_chances_are_binomial():
    rates = np.array([0.05, 0.15, 0.3, 0.45, 0.6])
    passes = (1 - rates) ** 6 + 6 * rates * (1 - rates) ** 5
    exact = np.cumprod([1, *passes]) * [*(1 - passes), 1]
    scenario = {"toxicity": rates.tolist(), "accrual_per_month": 1000}
    request = SimulationRequest(design=example("rolling_six", window_days=365), scenarios=[scenario], trials=4000)
    selection = simulate(request)[0].selection
    assert [selection[arm] for arm in ("none", *"12345")] == pytest.approx(exact, abs=3 * 0.5 / 4000**0.5)
