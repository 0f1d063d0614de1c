"""Weighted isotonic regression, for many sequences at once."""

import numpy as np

from decision_engines.numerics.arrays import Floats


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
        lowest = means.pop()
        for index in reversed(range(start, len(series))):
            if start:
                np.maximum(fit[index, ...], lowest, out=fit[index, ...])
            else:
                fit[index] = lowest
            if means:
                lowest = np.minimum(lowest, means.pop())
    return np.moveaxis(fit, 0, axis)
