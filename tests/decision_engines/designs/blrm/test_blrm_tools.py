"""BLRM's elicited prior, and its data scenarios."""

import math

import pytest
from scipy.stats import beta

from decision_engines import evaluate, parse_design
from decision_engines.designs.blrm.elicitation import ElicitedRate
from tests.oracles.blrm import Posterior
from tests.support.designs import reference
from tests.support.server import ok, refused
from tests.support.variants import VARIANTS, example

on_one_database = pytest.mark.only_on("sqlite")
LEVELS = {"lower": 0.025, "median": 0.5, "upper": 0.975}


def quantiles(prior, doses):
    oracle = Posterior({"reference_dose": 100, "prior": prior}, {})
    return [{"dose": dose} | {name: oracle.quantile(dose, level) for name, level in LEVELS.items()} for dose in doses]


def fitted(api, elicited):
    return ok(api.post("/v1/designs/blrm/prior", {"reference_dose": 100, "elicited": elicited}))


@pytest.mark.parametrize("known", [(-0.7, 2, 0, 1, 0), (-1.2, 0.6, 0.5, 0.4, -0.5), (1, 1.1, -0.3, 0.7, 0.8)])
@on_one_database
def test_the_fit_recovers_a_known_prior(api, known):
    a, a_sd, b, b_sd, correlation = known
    prior = {"intercept": {"mean": a, "sd": a_sd}, "log_slope": {"mean": b, "sd": b_sd}, "correlation": correlation}
    reply = fitted(api, quantiles([prior], (10, 50, 150)))
    (found,) = reply["prior"]
    values = [*found["intercept"].values(), *found["log_slope"].values(), found["correlation"]]
    assert (values, reply["largest_miss"]) == (pytest.approx(known, abs=2e-3), pytest.approx(0, abs=1e-4))


@on_one_database
def test_guesses_that_no_prior_fits_stay_in_bounds_and_report_the_miss(api):
    asked = [
        {"dose": 10, "median": 0.1, "lower": 0.099, "upper": 0.101},
        {"dose": 20, "median": 0.4, "lower": 0.399, "upper": 0.401},
        {"dose": 100, "median": 0.45, "lower": 0.449, "upper": 0.451},
    ]
    reply = fitted(api, asked)
    assert min(reply["prior"][0][name]["sd"] for name in ("intercept", "log_slope")) == 0.1
    implied = quantiles(reply["prior"], (10, 20, 100))
    assert reply["implied_quantiles"] == [pytest.approx(each, abs=1e-4) for each in implied]
    misses = [abs(one[name] - other[name]) for one, other in zip(asked, implied, strict=True) for name in LEVELS]
    assert reply["largest_miss"] == pytest.approx(max(misses), abs=1e-4)


@pytest.mark.parametrize(
    ("median", "shape"), [(0.2, (1, math.log(0.5) / math.log(0.8))), (0.7, (math.log(0.5) / math.log(0.7), 1))]
)
def test_missing_ends_come_from_the_beta_with_that_median(median, shape):
    lower, _, upper = expected = beta(*shape).ppf(list(LEVELS.values()))
    assert ElicitedRate(dose=1, median=median).rates == pytest.approx(expected)
    assert ElicitedRate(dose=1, median=median, lower=lower / 2).rates == pytest.approx((lower / 2, median, upper))


def table(api, design, **more):
    return ok(api.post("/v1/designs/blrm/table", {"design": design} | more))["rows"]


@on_one_database
def test_the_default_scenarios(api):
    """crmPack's scenario table gives the first 16, and an independent quadrature all 20."""
    expected = [20, None, None, None, 40, 20, 10, None, 60, 40, 20, 10, 120, 60, 40, 20, 120, 90, 60, 60]
    rows = table(api, reference("blrm")["designs"]["default"])
    assert [each["next_dose"] and each["next_dose"]["amount"] for each in rows] == expected
    assert [each["percent_change"] for each in rows[4:8]] == [100, 0, -50, None]
    assert rows[-1]["history"] == "1NNN 2NNN 3NNN 4NNN 6TTT"


@pytest.mark.parametrize("histories", [None, ["", "1N", "1NNT 1NNN", "1NNN 2NNN 3NNT 3NNT 3NNN", "2NNNNNN " * 6]])
@pytest.mark.parametrize(
    "design", [*(each for each in VARIANTS.values() if each["kind"] == "blrm"), example("blrm", max_patients=8)]
)
@on_one_database
@pytest.mark.slow
def test_each_scenario_is_what_a_trial_would_do(api, design, histories):
    rows = table(api, design, histories=histories)
    assert len(rows) >= 5
    for row in rows:
        decision = evaluate(parse_design(design), row["history"]).model_dump()
        assert (row["status"], row["next_dose"]) == (decision["status"], decision["next_dose"])
        selected = decision["conclusion"] and decision["conclusion"]["selected_arm"]
        assert (row["selected_dose"] and row["selected_dose"]["arm"]) == selected
        if dose := row["next_dose"] or row["selected_dose"]:
            estimates = decision["arms"][dose["arm"] - 1]["estimates"]
            assert (row["prob_target"], row["prob_overdose"]) == (estimates["prob_target"], estimates["prob_overdose"])


@on_one_database
def test_a_faulty_history_is_refused_by_its_place(api):
    reply = api.post("/v1/designs/blrm/table", {"design": example("blrm"), "histories": ["1NNN", "40NNN"]})
    assert refused(reply, 422).startswith("histories.1: this design has no arm 40")
