"""Weighted isotonic regression, for many sequences at once."""

import numpy as np

from decision_engines.numerics.arrays import NONE, TIE, Bools, Floats, Ints, at, highest, lowest


def isotonic(values: Floats, weights: Floats, axis: int = -1) -> Floats:
    """The non-decreasing fit along an axis: fit[i] = max over j ≤ i of min over k ≥ i of mean(j..k).

    SciPy's routine takes one sequence at a time. Here each block's mean is computed once, so pooled
    values come out exactly equal, and unpooled ones exactly as they went in.
    """
    series = np.moveaxis(values, axis, 0)
    mass = np.moveaxis(weights.astype(values.dtype, copy=False), axis, 0)
    moments = series * mass
    fit = np.empty(series.shape, dtype=values.dtype)
    for start in range(len(series)):
        means, moment, total = [series[start]], moments[start], mass[start]
        for end in range(start + 1, len(series)):
            moment, total = moment + moments[end], total + mass[end]
            means.append(moment / total)
        least = means.pop()
        for index in reversed(range(start, len(series))):
            if start:
                np.maximum(fit[index, ...], least, out=fit[index, ...])
            else:
                fit[index] = least
            if means:
                least = np.minimum(least, means.pop())
    return np.moveaxis(fit, 0, axis)


def centred_isotonic(amounts: Floats, events: Ints, patients: Ints) -> tuple[Floats, Floats]:
    """Return each dose's point on the curve of Oron and Flournoy (2017): an amount and a rate, or NaN if it is untried.

    Doses to which isotonic regression gives one rate share a point, at their mean amount weighted by patients.
    Those at a rate of 0 or 1 keep their own.
    """
    fit = isotonic(events / np.maximum(patients, 1), np.where(patients > 0, patients, 1e-30))
    rates = np.where(patients > 0, fit, np.nan)
    weights = (abs(rates[..., None] - rates[..., None, :]) <= TIE) * patients[..., None, :]
    centres = weights @ amounts / np.maximum(weights.sum(axis=-1), 1)
    return np.where((rates <= TIE) | (rates >= 1 - TIE), amounts, np.where(patients > 0, centres, np.nan)), rates


def invert(amounts: Floats, rates: Floats, target: float) -> Floats:
    """Return the amount at which the line through those points has the target rate, or NaN if it never does."""
    below, above = highest(rates <= target + TIE), lowest(rates >= target - TIE)
    rise = at(rates, above) - at(rates, below)
    share = np.where(rise > TIE, (target - at(rates, below)) / np.maximum(rise, TIE), 0)
    amount = at(amounts, below) + share * (at(amounts, above) - at(amounts, below))
    return np.where((below == NONE) | (above == NONE), np.nan, amount)


def isotonic_over_sets(values: Floats, weights: Floats, lower_sets: Bools) -> Floats:
    """Fit each row so that it rises along a partial order, by minimum lower sets (Brunk 1955).

    `lower_sets` has a row for every set of columns that holds all that is below each member.
    """
    fit, left, members = np.zeros(values.shape), weights.astype(float), lower_sets.T.astype(float)
    while len(rows := np.flatnonzero(left.any(axis=1))):
        sums, sizes = (values[rows] * left[rows]) @ members, left[rows] @ members
        means = np.divide(sums, sizes, out=np.full_like(sums, np.inf), where=sizes > 0)
        is_settled = lower_sets[means.argmin(axis=1)] & (left[rows] > 0)
        fit[rows] += is_settled * means.min(axis=1, keepdims=True)
        left[rows] *= ~is_settled
    return fit
