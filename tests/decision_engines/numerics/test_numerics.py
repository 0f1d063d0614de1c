import numpy as np
import pytest
from scipy import integrate, stats
from scipy.optimize import isotonic_regression

from decision_engines.numerics import beta, quick_beta
from decision_engines.numerics.arrays import NONE, and_above, highest
from decision_engines.numerics.isotonic import isotonic

SHAPES = [(0.05, 0.05), (0.5, 0.5), (0.5, 180.5), (1, 1), (30.5, 0.5), (7.3, 14.7), (1, 5000), (2500, 2500)]


@pytest.mark.parametrize("length", [1, 2, 5, 12])
def test_isotonic_agrees_with_scipy_and_its_ties_are_exact(length):
    values, weights = np.random.default_rng(length).random((2, 300, length))
    for row, weight, fit in zip(values, weights, isotonic(values, weights), strict=True):
        expected = isotonic_regression(row, weights=weight)
        assert fit == pytest.approx(expected.x, abs=1e-12)
        assert len(set(fit)) == len(expected.blocks) - 1


@pytest.mark.parametrize(("count", "error"), [(2**14, 0.0005), (512, 0.005)])
def test_beta_draws_have_the_right_distribution(count, error):
    shapes = SHAPES if count > 512 else SHAPES[1:]
    drawn = beta.draws(*np.array(shapes).T, count)
    for (a, b), row in zip(shapes, drawn, strict=True):
        points = np.clip(stats.beta.ppf(np.linspace(0.01, 0.99, 50), a, b), 1e-12, 0.999)
        assert (row[:, None] <= points).mean(axis=0) == pytest.approx(stats.beta.cdf(points, a, b), abs=error)
    assert np.abs(np.corrcoef(drawn) - np.eye(len(shapes))).max() < 0.05


@pytest.mark.parametrize("count", [1024, 8192])
def test_a_simulations_quick_draws_are_the_usual_ones(count):
    sizes = [1, 1.1, 1.5, 3, 20, 100, 1000, 5001.0]
    a, b = np.meshgrid(sizes, sizes[1:] + sizes[:2])
    assert np.abs(quick_beta.draws(a, b, count) - beta.draws(a, b, count)).max() < 1e-6


@pytest.mark.parametrize("rows", [1, 2000])
def test_flags_are_read_alike_for_one_trial_and_for_many(rows):
    flags = np.random.default_rng(1).random((rows, 5)) < 0.3
    assert highest(flags).tolist() == [max(np.flatnonzero(row), default=NONE) for row in flags]
    assert and_above(flags).tolist() == [[any(row[: arm + 1]) for arm in range(5)] for row in flags]


@pytest.mark.parametrize("margin", [0, 0.2])
def test_the_comparison_of_two_betas_agrees_with_adaptive_quadrature(margin):
    for x in SHAPES[1:]:
        for y in SHAPES[1:]:
            expected = integrate.quad(
                lambda u, x=x, y=y: stats.beta.sf(stats.beta.ppf(u, *y) + margin, *x), 0, 1, epsabs=1e-5
            )[0]
            assert beta.prob_exceeds(*map(np.array, (*x, *y)), margin) == pytest.approx(expected, abs=0.0005), (x, y)
