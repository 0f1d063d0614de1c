"""The rule of an ascending-dose study, and simulations with placebo."""

import numpy as np
import pytest
from scipy.stats import binom

from decision_engines import evaluate, parse_design
from decision_engines.engine.scenario import Scenario
from decision_engines.simulation import suggestions
from decision_engines.simulation.runner import Batch, SimulationRequest, simulate
from tests.decision_engines.placebo.test_allocation import BY_WHOLE_COHORTS, ONE_OF_A_KIND, treat
from tests.support.stories import Clinic
from tests.support.variants import example

CLEAR = "NNNNNN 0NN"


@pytest.mark.parametrize(
    ("history", "changes", "expected"),
    [
        ("", {}, 1),
        ("1NNNNNT 0NN", {}, 2),
        ("1NNNNNT 0NN 2NNNNNT 0NN", {}, 3),
        ("1NNNNNT 0NT", {}, ("too_toxic", None)),
        ("1NNNNNN 0TT", {}, ("too_toxic", None)),
        (f"1{CLEAR} 2NNNNTT 0NN", {}, ("dose_selected", 1)),
        (f"1{CLEAR} 2NNNNTT 0NN", {"stop_at_toxicities": [2, 3, 2]}, 3),
        (f"1{CLEAR} 2{CLEAR} 3{CLEAR}", {}, ("dose_selected", 3)),
        ("1NNNNNT 0NN 1NNNNNT 0NN", {}, 2),
        (f"1{CLEAR} 2{CLEAR} 3NNNNTT 0NN", {"extra_doses": [60]}, 4),
        ("2NNNNTT 0NN", {"start_arm": 2}, 1),
        ("1NNNNNN", {"placebo_per_cohort": 0}, 2),
    ],
)
def test_the_rule(history, changes, expected):
    decision = evaluate(parse_design(example("ascending_dose", **changes)), history)
    ending = decision.conclusion and (decision.conclusion.code, decision.conclusion.selected_arm)
    assert (ending or decision.next_dose.arm) == expected


def test_a_dose_closes_at_once_and_its_undosed_are_flagged_on_both_arms():
    clinic = treat(Clinic("ascending_dose"), "APAP", "TT..")
    assert clinic.column("closed_for") == [None, "toxicity", "toxicity", "toxicity"]
    assert (clinic.decision.slots, clinic.decision.do_not_dose) == (0, ["P3", "P4"])


def test_a_dose_can_be_repeated_and_one_added_and_sizes_go_by_dose():
    clinic = treat(Clinic("ascending_dose", active_per_cohort=[1, 2, 3], placebo_per_cohort=[1, 0, 2]), "AP", "NN")
    assert (clinic.next_arm, clinic.decision.slots) == (2, 2)
    treat(treat(clinic.override("set_next_dose", 1), "PA", "NN"), "AA", "NN")
    assert (clinic.next_arm, clinic.decision.slots) == (3, 5)
    clinic.amend(extra_doses=[50], active_per_cohort=[1, 2, 3, 2], placebo_per_cohort=[1, 0, 2, 1])
    assert treat(treat(clinic, "APA", "NNN"), "AAPPA", "NNNNN").conclusion == ("dose_selected", 3)
    assert clinic.column("patients") == [5, 2, 2, 3, 2]
    assert clinic.override("reopen_trial", 3).decision.slots == 5


def run(design, trials, **scenario):
    return simulate(SimulationRequest(design=design, scenarios=[scenario], trials=trials))[0]


def test_simulated_studies_match_the_exact_chances():
    placebo, *rates = toxicity = [0.05, 0.05, 0.15, 0.3]
    passes = [sum(binom.pmf(k, 2, placebo) * binom.cdf(1 - k, 6, rate) for k in (0, 1)) for rate in rates]
    reached = np.cumprod([1, *passes])
    result = run(example("ascending_dose"), 20_000, toxicity=toxicity)
    exact = [*(reached[1:3] - reached[2:]), reached[3], 1 - reached[1]]
    assert list(result.selection.values()) == pytest.approx(exact, abs=0.012)
    assert result.mean_patients == pytest.approx([2 * reached[:3].sum(), *(6 * reached[:3])], abs=0.07)
    assert result.mean_toxicities == pytest.approx(np.dot(result.mean_patients, toxicity), abs=0.03)


@pytest.mark.parametrize("name", [*ONE_OF_A_KIND, "boin-titration", "boin-tite", "boin12-tite"])
@pytest.mark.slow
def test_simulated_trials_with_placebo_are_those_that_the_live_rules_give(name):
    design = parse_design(BY_WHOLE_COHORTS[name] | {"placebo_per_cohort": 2})
    scenario = suggestions.suggested(design)[1]
    population, endings = Batch(design, scenario, 2, 1, 0, 0).play()
    arms = np.array([*design.ladder.arms, None])
    for trial in range(2):
        columns = (population.cohort, population.column, population.efficacy, population.toxicity)
        rows = list(zip(*(each[trial, : population.enrolled[trial]].tolist() for each in columns), strict=True))
        history = ""
        for cohort in range(1, rows[-1][0] + 1):
            members = sorted((row for row in rows if row[0] == cohort), key=lambda row: not row[1])
            decision, letters = evaluate(design, history), ["NETB"[int(e + 2 * t)] for *_, e, t in members]
            assert [arms[row[1]] for row in members] == [decision.next_dose.arm] * (decision.slots - 2) + [0, 0]
            history += f" {decision.next_dose.arm}{''.join(letters[:-2])} 0{''.join(letters[-2:])}"
        assert evaluate(design, history).conclusion.selected_arm == arms[endings.selected[trial]]


def test_placebo_lengthens_a_simulated_trial():
    """One cohort of n takes n - 1 gaps of ten days, and then its last patient's window."""
    for placebo in (1, 3):
        design = example("boin", max_patients=3, toxicity_window_days=28, placebo_per_cohort=placebo)
        result = run(design, 4000, toxicity=[0] * 6, accrual_per_month=3)
        assert result.mean_total_patients == 3 + placebo
        assert result.mean_duration_days == pytest.approx(10 * (2 + placebo) + 28, abs=1.2)


def test_a_scenario_needs_placebos_rate():
    with pytest.raises(ValueError, match="placebo first"):
        Scenario(toxicity=[0.1, 0.2, 0.3]).check(parse_design(example("ascending_dose")))
