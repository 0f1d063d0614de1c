"""BLRM's figures against brute force."""

import numpy as np
import pytest

from decision_engines import FollowedPatient, parse_design
from decision_engines.conduct import TrialState, decide
from decision_engines.conduct.analysis import analyse
from decision_engines.designs.blrm import grid, posterior
from decision_engines.designs.blrm.rules import BLRMRules
from decision_engines.engine.standard.rules import Tally
from decision_engines.trial.stored_state import StoredState
from tests.oracles.blrm import Posterior
from tests.support.variants import example, largest

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def normal(a, a_sd, b, b_sd, correlation=0.0, weight=1.0):
    spreads = {"intercept": {"mean": a, "sd": a_sd}, "log_slope": {"mean": b, "sd": b_sd}}
    return spreads | {"correlation": correlation, "weight": weight}


FEW = {10: (0, 3, []), 20: (1, 5, []), 60: (2, 1, [])}
CASES = {
    "no patient": ({}, {}),
    "a few": ({}, FEW),
    "many on one dose": ({}, {20: (700, 2300, [])}),
    "many, and no toxicity": ({}, {10: (0, 2000, []), 60: (0, 1000, [])}),
    "a cliff": ({}, {40: (0, 200, []), 60: (200, 0, [])}),
    "toxicity that falls with dose": ({}, {10: (40, 10, []), 120: (2, 48, [])}),
    "far from the prior": ({"prior": [normal(-4, 0.3, 1, 0.2)]}, {10: (45, 15, []), 20: (20, 2, [])}),
    "tight": ({"prior": [normal(-1, 0.05, 0, 0.01)]}, FEW),
    "tight intercept, wide slope": ({"prior": [normal(0.5, 0.1, 0, 2.5)]}, FEW),
    "wide": ({"prior": [normal(0, 10, 0, 3)]}, FEW),
    "correlated": ({"prior": [normal(-0.7, 2, 0, 1, 0.99)]}, FEW),
    "inversely correlated": ({"prior": [normal(-0.7, 2, 0, 1, -0.99)]}, FEW),
    "components in conflict": ({"prior": [normal(-4, 0.3, 1, 0.2, weight=500), normal(2, 0.5, -1, 0.3)]}, FEW),
    "pending": ({"toxicity_window_days": 100}, {10: (0, 2, [1]), 20: (1, 1, [0.9, 0.5, 0.5]), 40: (0, 0, [0.2, 0])}),
    "many pending": ({"toxicity_window_days": 100}, {20: (25, 20, [0.3, 0.8] * 25)}),
}


def decision_on(design, data):
    """One look at everything."""
    design, rows = parse_design(design), []
    for amount, (toxic, spared, shares) in data.items():
        outcomes = [{"toxicity": True}] * toxic + [{"toxicity": False}] * spared
        outcomes += [{"follow_up_days": 100.0 * share} for share in shares]
        rows += [outcome | {"arm": design.amounts.index(amount) + 1} for outcome in outcomes]
    patients = [FollowedPatient(patient_id=f"P{n}", cohort=outcome["arm"], **outcome) for n, outcome in enumerate(rows)]
    stored = StoredState(cohort_sizes={patient.cohort: 0 for patient in patients})
    return decide(analyse(TrialState.restore(design, patients, [(patient.arm,) for patient in patients], stored, {})))


def assert_agrees(design, decision, oracle, every=1):
    for amount, arm in list(zip(design["doses"], decision.arms, strict=True))[::every]:
        low, high = oracle.below(amount, 0.16), oracle.below(amount, 0.33)
        found = [arm.estimates[name] for name in ("toxicity_mean", "prob_underdose", "prob_target", "prob_overdose")]
        assert found == pytest.approx([oracle.mean(amount), low, high - low, 1 - high], abs=1e-4)
        interval = [oracle.quantile(amount, level) for level in (0.025, 0.975)]
        assert arm.estimates["toxicity_interval"] == pytest.approx(interval, abs=5e-4)
    assert decision.estimates["component_weights"] == pytest.approx(oracle.weights, abs=1e-4)
    if safe := decision.estimates["max_safe_dose"]:
        assert oracle.below(safe, 0.33) == pytest.approx(0.75, abs=2e-4)
    else:
        assert oracle.below(design["doses"][0], 0.33) < 0.75 or oracle.below(design["doses"][-1], 0.33) > 0.75
    assert "estimates_inexact" not in [warning.code for warning in decision.warnings]


@pytest.mark.parametrize(("changes", "data"), CASES.values(), ids=CASES)
@pytest.mark.slow
def test_the_estimates_agree_with_brute_force(changes, data):
    design = example("blrm", **changes)
    assert_agrees(design, decision_on(design, data), Posterior(design, data, rows=2001, reach=30))


def test_fifty_doses_and_five_thousand_patients():
    design = largest("blrm")
    data = {amount: (amount, 100 - amount, []) for amount in design["doses"]}
    assert_agrees(design, decision_on(design, data), Posterior(design, data, rows=201), every=4)


@pytest.fixture
def forget():
    def clear():
        for cache in (posterior._fitted, posterior._of_counts, posterior.summary, grid.prior_grid):
            cache.cache_clear()

    clear()
    yield clear
    clear()


def test_a_result_depends_on_no_batch_or_cache(forget):
    rules, rng = BLRMRules(parse_design(example("blrm"))), np.random.default_rng(1)
    patients = rng.poisson(np.geomspace(0.5, 60, 12)[:, None], (12, 6))
    toxicities, zeros = rng.binomial(patients, 0.25), np.zeros(12, dtype=int)

    def overdosing(rows):
        tally = Tally.complete(patients[rows], toxicities[rows], zeros[rows], zeros[rows], zeros[rows] > 0)
        return rules.chances(tally).overdose.tolist()

    together = overdosing(slice(None))
    for row in range(12):
        forget()
        assert overdosing([row]) == [together[row]]


def test_a_grid_that_cannot_be_made_fine_enough_raises_a_caution(forget, monkeypatch):
    monkeypatch.setattr(posterior, "_LARGEST_GRID", 1)
    changes, data = CASES["tight intercept, wide slope"]
    assert "estimates_inexact" in [caution.code for caution in decision_on(example("blrm", **changes), data).cautions]
