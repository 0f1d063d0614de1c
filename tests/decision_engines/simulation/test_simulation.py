import numpy as np
import pytest
from pydantic import ValidationError
from scipy.stats import binom, multivariate_normal, norm

from decision_engines import ENGINES, InvalidInputError, RefusedError, parse_design
from decision_engines.engine.population import Population
from decision_engines.engine.scenario import Scenario
from decision_engines.simulation.calibration import CalibrationRequest, calibrate
from decision_engines.simulation.runner import SimulationRequest, batches, simulate
from tests.support.cases import cases, disagreements
from tests.support.variants import example

# A few cases of each design and method. `make validate` runs them all.
QUICK = [
    *list(cases("simulations/maxed"))[:78:7],
    *list(cases("simulations/efftox"))[7:9],
    *list(cases("simulations/seamless"))[1:3],
    *list(cases("simulations/bqd"))[:2],
    *cases("simulations/blrm"),
    *list(cases("simulations/boin_combination"))[1::2],
]


@pytest.mark.parametrize("case", QUICK, ids=lambda case: case["id"])
@pytest.mark.slow
def test_published_operating_characteristics(case):
    results = [result.model_dump() for result in simulate(SimulationRequest(**case["request"]))]
    assert disagreements({"status": "done", "results": results}, case) == {}


def test_simons_design_matches_its_exact_probabilities_within_the_stated_errors():
    def accepted(rate):
        return sum(binom.pmf(first, 17, rate) * binom.sf(8 - first, 28, rate) for first in range(3, 18))

    design = example("maxed", method="simon", max_patients=90)
    scenario = {"toxicity": [0, 0], "efficacy": [0.15, 0.25]}
    result = simulate(SimulationRequest(design=design, scenarios=[scenario], trials=12_000))[0].model_dump()
    only_higher, goes_on = (1 - accepted(0.15)) * accepted(0.25), binom.sf(2, 17, 0.15)
    errors = result["standard_errors"]
    assert errors["hypotheses"]["H1"] == pytest.approx((only_higher * (1 - only_higher) / 12_000) ** 0.5, rel=0.03)
    assert errors["mean_patients"][0] == pytest.approx(28 * (goes_on * (1 - goes_on) / 12_000) ** 0.5, rel=0.03)
    assert result["hypotheses"]["H1"] == pytest.approx(only_higher, abs=3 * errors["hypotheses"]["H1"])
    assert result["mean_patients"][0] == pytest.approx(17 + 28 * goes_on, abs=3 * errors["mean_patients"][0])


@pytest.mark.parametrize("kind", ENGINES)
def test_the_figures_add_up(kind):
    about = ENGINES[kind].about
    request = SimulationRequest(design=about.example, scenarios=[about.example_scenario] * 2, trials=60)
    first, second = simulate(request)
    assert first == second
    assert (sum(first.selection.values()), sum(first.conclusions.values())) == pytest.approx((1, 1))
    assert first.conclusions["dose_selected"] == first.any_selection == pytest.approx(1 - first.selection["none"])
    assert sum(first.mean_patients) == pytest.approx(first.mean_total_patients)
    assert set(about.error_rates) <= set(first.standard_errors)


def treated(endpoint, **fields):
    design = parse_design(example("bqd", doses=[1], endpoint=endpoint))
    scenario = Scenario(toxicity=[0.1, 0.3], **fields)
    scenario.check(design)
    population = Population(design, scenario, 200_000, 1, np.random.default_rng(1))
    return population.treat(np.arange(200_000), np.ones(200_000, dtype=int))


def test_virtual_patients_have_the_scenarios_distribution():
    toxicity, efficacy = treated({"type": "binary"}, efficacy=[0.2, 0.6], correlation=0.5)
    both = multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf(norm.ppf([0.3, 0.6]))
    assert [toxicity.mean(), efficacy.mean(), (toxicity * efficacy).mean()] == pytest.approx(
        [0.3, 0.6, both], abs=0.004
    )
    for endpoint in ({"type": "continuous"}, {"type": "bounded", "min": 10, "max": 50}):
        _, values = treated(endpoint, efficacy=[30, 20], efficacy_sd=6)
        assert (values.mean(), values.std()) == pytest.approx((20, 6), abs=0.05)
    _, levels = treated({"type": "ordinal", "min": 1, "max": 3}, efficacy_levels=[[1, 0, 0], [0.5, 0, 0.5]])
    assert np.bincount(levels.astype(int)) / len(levels) == pytest.approx([0, 0.5, 0, 0.5], abs=0.004)


def test_different_seeds_batches_and_streams_share_no_trial():
    design = parse_design(example("bqd", doses=[1], endpoint={"type": "continuous"}, stage_sizes=[2]))
    scenario = Scenario(toxicity=[0, 0], efficacy=[0, 0])
    runs = [batch for seed in (0, 1, 2) for stream in (0, 1) for batch in batches(design, scenario, 600, seed, stream)]
    firsts = np.concatenate([batch.play()[0].efficacy[:, 0] for batch in runs])
    assert len(set(firsts)) == len(firsts) == 3600


@pytest.mark.parametrize(
    ("endpoint", "fields", "named"),
    [
        ({"type": "binary"}, {"efficacy": [0.2]}, "1 values for 2 arms; give one per arm, placebo first"),
        ({"type": "binary"}, {"efficacy": [0.2, 20]}, "efficacy.1: got 20"),
        ({"type": "binary"}, {"efficacy": [0.2, 0.2], "efficacy_sd": 1}, "efficacy_sd.*does not use"),
        ({"type": "bounded", "min": 0, "max": 1}, {"efficacy": [0.1, 0.5], "efficacy_sd": 0.4}, "spread that far"),
        ({"type": "ordinal", "min": 0, "max": 2}, {"efficacy": [1, 1]}, "efficacy_levels.*needs it"),
        ({"type": "ordinal", "min": 0, "max": 1}, {"efficacy_levels": [[0.5, 0.5], [0.5, 0.4]]}, "sum to 1"),
    ],
)
def test_a_scenario_that_does_not_fit_is_refused(endpoint, fields, named):
    with pytest.raises(InvalidInputError, match=named):
        treated(endpoint, **fields)


def null_calibration(kind, **fields):
    about = ENGINES[kind].about
    return CalibrationRequest(**{"design": about.example, **about.example_calibration} | fields)


def test_calibration_finds_the_first_value_that_holds_and_confirms_it_afresh():
    request = null_calibration("maxed", trials=4000)
    result = calibrate(request)
    rates = {each.value: each.rate for each in result.search}
    assert rates[result.value] <= 0.05 < rates[round(result.value - 0.001, 3)]
    again = SimulationRequest(design=result.design, scenarios=[request.scenario], trials=4000)
    assert simulate(again)[0].any_dose_promising == rates[result.value] != result.confirmation.rate
    assert result.confirmed


@pytest.mark.slow
def test_calibration_recovers_the_bqd_authors_cutoff():
    (null,) = [case["request"] for case in cases("simulations/bqd") if case["id"] == "bqd-null"]
    fields = {"design": null["design"], "scenario": null["scenarios"][0], "low": 0.92, "high": 0.984, "step": 0.008}
    assert calibrate(null_calibration("bqd", trials=1000, **fields)).value == pytest.approx(0.957, abs=0.0125)


def test_boins_boundaries_follow_a_target_that_is_calibrated():
    about = ENGINES["boin"].about
    fields = {"cutoff": "target_toxicity", "low": 0.2, "high": 0.35}
    request = CalibrationRequest(design=about.example, scenario=about.example_scenario, **fields).prepared()
    assert request.design_with(0.2).resolved().low_toxicity == pytest.approx(0.6 * 0.2)


def test_calibration_says_when_the_range_misses_the_target():
    with pytest.raises(RefusedError, match="Widen the range"):
        calibrate(null_calibration("seamless", high=0.6, trials=200))
    assert "widen the range" in calibrate(null_calibration("maxed", low=0.95, trials=500)).message


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"cutoff": "stop_cutof"}, "use one of.*stop_cutoff"),
        ({"error_rate": "power"}, "any_dose_promising"),
        ({"high": 1.5}, "high: "),
    ],
)
def test_a_calibration_that_cannot_run_is_refused_beforehand(fields, named):
    with pytest.raises((InvalidInputError, ValidationError), match=named):
        null_calibration("maxed", **fields).prepared()
