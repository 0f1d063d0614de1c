import numpy as np
import pytest

from decision_engines.designs.efftox.contour import Contour
from tests.oracles import efftox as oracle
from tests.support.designs import MATCHPOINT, PROSTATE, UNRESTRICTED, codes, column, decide, outcomes, patients

FIGURES = ["efficacy_mean", "toxicity_mean", "prob_efficacy_acceptable", "prob_toxicity_acceptable"]
WIDE = ["toxicity_intercept", "toxicity_slope", "efficacy_intercept", "efficacy_slope"]
VAGUE = UNRESTRICTED | {"prior": PROSTATE["prior"] | {name: PROSTATE["prior"][name] | {"sd": 100} for name in WIDE}}


@pytest.mark.parametrize(
    "history",
    [
        "1TTT",
        "1NNN 2ENN 3ETB",
        "1BTT 1TTB 2NNN 3NNN 4NNN 5NNN 5NNN",  # the data want a falling slope
        "1NNN" + " 3BBN 3NNB" * 6,  # strong association
    ],
)
@pytest.mark.slow
def test_the_default_positive_slope_agrees_with_brute_force(history):
    decision, expected = decide(PROSTATE, history), oracle.posterior(PROSTATE, outcomes(history))
    for name in FIGURES:
        assert column(decision, name) == pytest.approx(expected[name], abs=0.003), name
    for name in ("efficacy_interval", "toxicity_interval"):
        assert np.array(column(decision, name)) == pytest.approx(expected[name], abs=0.015), name
    assert column(decision, "toxicity_mean") == sorted(column(decision, "toxicity_mean"))


@pytest.mark.slow
def test_pending_outcomes_use_the_marginal_likelihood():
    records = [*outcomes("1NNN"), (2, None, True), (2, True, None), (2, None, None)]
    decision, expected = decide(PROSTATE, patients(*records), pending="proceed"), oracle.posterior(PROSTATE, records)
    for name in FIGURES:
        assert column(decision, name) == pytest.approx(expected[name], abs=0.003), name
    assert "outcomes_pending" in codes(decision["warnings"])


@pytest.mark.slow
def test_the_papers_vaguest_prior_still_computes():
    decision, expected = decide(VAGUE, "1NNN 2NNB"), oracle.posterior(VAGUE, outcomes("1NNN 2NNB"))
    for name in FIGURES:
        assert column(decision, name) == pytest.approx(expected[name], abs=0.003), name
    assert "unusual_prior_ess" in codes(decision["warnings"])


@pytest.mark.slow
def test_a_value_near_its_cutoff_is_within_a_thousandth_and_flagged():
    truth = oracle.posterior(MATCHPOINT, outcomes("3TTT 2NNT"))["prob_efficacy_acceptable"]
    decision = decide(MATCHPOINT, "3TTT 2NNT")
    assert column(decision, "prob_efficacy_acceptable")[1] == pytest.approx(truth[1], abs=0.001)
    assert "close_call" not in codes(decision["warnings"])
    on_the_line = decide(MATCHPOINT, "3TTT 2NNT", efficacy_cutoff=round(float(truth[:2].max()), 4))
    assert "close_call" in codes(on_the_line["warnings"])


def test_the_three_elicited_pairs_lie_on_the_contour():
    contour = Contour(**PROSTATE["contour"])
    assert contour.exponent == pytest.approx(0.977, abs=0.0005)
    # The last two are the ideal pair, and the point half way from it to the middle pair.
    efficacy, toxicity = np.array([0.5, 1, 0.7, 1, 0.85]), np.array([0, 0.65, 0.25, 0, 0.125])
    assert contour.desirability(efficacy, toxicity) == pytest.approx([0, 0, 0, 1, 0.5], abs=1e-9)
