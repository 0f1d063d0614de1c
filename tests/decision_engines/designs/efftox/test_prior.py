import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import truncnorm

from decision_engines.designs.efftox.design import PriorRequest
from decision_engines.designs.efftox.example import ELICITED
from tests.support.designs import MATCHPOINT, PROSTATE, UNRESTRICTED, codes, decide


def solve(slope, **elicited):
    return PriorRequest(doses=PROSTATE["doses"], elicited=ELICITED | elicited, toxicity_slope=slope).solve()


def test_the_papers_prior_is_recovered():
    prior = solve("unrestricted").prior
    parts = [prior.efficacy_intercept, prior.efficacy_slope, prior.toxicity_intercept, prior.toxicity_slope]
    assert [part.mean for part in parts] == pytest.approx([0.74, 3.42, -7.96, 1.55], abs=0.02)
    assert [part.sd for part in parts] == pytest.approx([2.54, 2.44, 3.55, 3.50], abs=0.02)


@pytest.mark.parametrize("toxicity", [ELICITED["toxicity"], [0.05, 0.1, 0.2, 0.35, 0.5], [0.1] * 5])
def test_a_truncated_prior_has_the_means_and_ess_asked_for(toxicity):
    report, rng = solve("positive", toxicity=toxicity), np.random.default_rng(1)
    intercept, slope = report.prior.toxicity_intercept, report.prior.toxicity_slope
    x = np.log(PROSTATE["doses"]) - np.log(PROSTATE["doses"]).mean()
    slopes = truncnorm(-slope.mean / slope.sd, np.inf, slope.mean, slope.sd).rvs((400_000, 1), random_state=rng)
    p = expit(rng.normal(intercept.mean, intercept.sd, (400_000, 1)) + slopes * x)
    assert report.implied_means.toxicity == pytest.approx(p.mean(axis=0), abs=0.002)
    assert p.mean(axis=0) == pytest.approx(toxicity, abs=0.03)
    assert (p.mean(axis=0) * (1 - p.mean(axis=0)) / p.var(axis=0) - 1).mean() == pytest.approx(0.9, abs=0.02)


def test_the_ess_of_a_prior_given_directly_is_reported():
    assert decide(UNRESTRICTED)["estimates"]["prior_ess"] == pytest.approx({"efficacy": 0.9, "toxicity": 0.9}, abs=0.01)
    assert decide(PROSTATE)["estimates"]["prior_ess"]["toxicity"] == pytest.approx(1.29, abs=0.005)


@pytest.mark.parametrize("ess", [0.1, 10])
def test_an_unusual_ess_is_warned_of(ess):
    assert [warning.code for warning in solve("positive", ess=ess).warnings] == ["unusual_prior_ess"] * 2


def test_the_papers_flat_contour_is_warned_of():
    flat = {"efficacy_at_no_toxicity": 0.5, "toxicity_at_full_efficacy": 0.3, "efficacy": 0.7, "toxicity": 0.1}
    assert codes(decide(PROSTATE, contour=flat)["warnings"]) == ["contour_too_flat"]
    assert decide(PROSTATE)["warnings"] == decide(MATCHPOINT)["warnings"] == []
