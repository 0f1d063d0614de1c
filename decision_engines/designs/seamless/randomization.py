"""Moving-reference adaptive randomization (Yuan and Yin), as Pan et al. use it, and our floor for placebo."""

import numpy as np

from decision_engines.numerics import beta
from decision_engines.numerics.arrays import Bools, Floats, at, best


def moving_reference(a: Floats, b: Floats, pool: Bools, is_dose: Bools, draws: int) -> Floats:
    """Each arm's chance of the next cohort, from Beta(a, b) response rates. The last axis is the arms.

    Each arm is scored by its chance of beating the mean of the arms that remain. The weakest takes its
    share of what probability is left and drops out, until one remains. Doses with the same data then
    share what they got equally.
    """
    rates = beta.draws(a, b, draws)
    twins = (a[..., None] == a[..., None, :]) & (b[..., None] == b[..., None, :])
    remaining, chances = pool.copy(), np.zeros(pool.shape)
    while (count := remaining.sum(axis=-1, keepdims=True)).max() > 1:
        reference = (remaining / np.maximum(count, 1)).astype(np.float32)[..., None, :] @ rates
        wins = np.count_nonzero(rates > reference, axis=-1) * remaining
        # Arms with the same data are tied exactly, whatever their draws say, and the lower goes first.
        alike = twins & remaining[..., None, :]
        scores = (alike * wins[..., None, :]).sum(axis=-1) / np.maximum(alike.sum(axis=-1), 1) * remaining
        weakest = best(-scores, remaining)
        leaving = (np.arange(pool.shape[-1]) == weakest[..., None]) & (count > 1)
        share = at(scores, weakest) / np.maximum(scores.sum(axis=-1), 1) * (1 - chances.sum(axis=-1))
        chances += leaving * share[..., None]
        remaining &= ~leaving
    chances += remaining * (1 - chances.sum(axis=-1, keepdims=True))
    alike = twins & pool[..., None, :] & (is_dose[:, None] == is_dose)
    return np.asarray(pool * (alike * chances[..., None, :]).sum(axis=-1) / np.maximum(alike.sum(axis=-1), 1))


def with_placebo_floor(chances: Floats, pool: Bools, floor: float) -> Floats:
    """Raises placebo, the first arm, to `floor` if it is in the pool. The doses share the rest in proportion."""
    placebo, doses = chances[..., :1], chances[..., 1:]
    is_raised = pool[..., :1] & (placebo < floor)
    scale = np.divide(1 - floor, 1 - placebo, out=np.ones(placebo.shape), where=is_raised)
    return np.concatenate([np.where(is_raised, floor, placebo), doses * scale], axis=-1)
