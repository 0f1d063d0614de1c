"""CRM's two grids, against each other and against a plain sum."""

import numpy as np
import pytest

from decision_engines import parse_design
from decision_engines.designs.crm.posterior import COARSE_ERROR, Grid
from decision_engines.designs.crm.rules import CRMRules
from decision_engines.engine.standard.rules import Tally
from tests.support.variants import example


def random_tally(patients, trials=60):
    """From no toxicity to nothing else, and from nobody pending to everyone."""
    rng = np.random.default_rng(patients)
    dose = rng.integers(rng.integers(1, 6, (trials, 1)), size=(trials, patients))
    is_toxic = rng.random(dose.shape) < np.linspace(0, 1, trials)[:, None]
    is_pending = rng.random(dose.shape) < rng.random((trials, 1)) * 1.5 - 0.3
    follow_up, zeros = np.minimum(1.2 * rng.random(dose.shape), 1) * is_pending, np.zeros(trials, dtype=int)
    return Tally.of(5, dose, np.where(is_pending, np.nan, is_toxic), follow_up, np.ones_like(dose), zeros, zeros > 0)


@pytest.mark.parametrize("patients", [1, 3, 30, 200])
@pytest.mark.parametrize("prior_sd", [0.05, 1.16, 10.0])
@pytest.mark.parametrize("model", [{}, *({"model": "logistic", "intercept": each} for each in (0.5, 3, 5, 10))])
@pytest.mark.slow
def test_the_coarse_grid_is_as_exact_as_the_rules_assume(model, prior_sd, patients):
    design = parse_design(example("crm", **model, prior_sd=prior_sd, estimate="posterior_mean"))
    grid, tally = Grid(design, patients), random_tally(patients)
    fine, coarse = grid.posterior(tally), grid.coarse.posterior(tally)
    assert coarse.beta_mean == pytest.approx(fine.beta_mean, abs=1e-9)
    assert coarse.rates == pytest.approx(fine.rates, abs=1e-9)
    assert coarse.lowest_above_limit == pytest.approx(fine.lowest_above_limit, abs=COARSE_ERROR / 2)


def test_a_trial_stops_by_the_fine_grids_chance():
    tally = random_tally(30)
    chances = Grid(parse_design(example("crm")), 30).posterior(tally).lowest_above_limit
    row = abs(chances - 0.8).argmin()
    for shift in (-1e-8, 1e-8):
        design = parse_design(example("crm", stop_cutoff=float(chances[row] + shift)))
        assert CRMRules(design).toxic(tally)[row, 0] == (shift < 0)


def test_any_number_of_pending_patients_count_by_their_follow_up():
    design, tally, beta = parse_design(example("crm")), random_tally(30), np.linspace(-12, 12, 4001)
    rates, expected = np.array(design.rising_guesses)[:, None] ** np.exp(beta), []
    for toxic, known, doses, shares in zip(
        tally.toxicities, tally.known, tally.pending_at, tally.follow_up, strict=True
    ):
        density = (rates ** toxic[:, None] * (1 - rates) ** (known - toxic)[:, None]).prod(axis=0)
        density *= (1 - shares[:, None] * rates[doses]).prod(axis=0) * np.exp(-((beta / design.prior_sd) ** 2) / 2)
        expected.append(density @ beta / density.sum())
    assert Grid(design, 30).posterior(tally).beta_mean == pytest.approx(expected, abs=1e-9)
