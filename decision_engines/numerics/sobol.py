"""Fixed quasi-random points: the same in every process, so that a posterior is a pure function."""

from collections.abc import Iterator

import numpy as np

from decision_engines.numerics.arrays import Floats

_SEED = 20140901
_BITS = 30


def sobol_blocks(dimensions: int, count: int, size: int = 2**14) -> Iterator[Floats]:
    """`count` (a power of two) scrambled Sobol points inside the open unit cube, one row a dimension, in blocks."""
    from scipy.stats import qmc  # slow to load, and most designs never need it

    sequence = qmc.Sobol(dimensions, bits=_BITS, rng=_SEED)
    for _ in range(0, count, size):
        yield np.ascontiguousarray(sequence.random(min(count, size)).T) + 2.0 ** -(_BITS + 1)


def sobol_points(dimensions: int, count: int) -> Floats:
    return np.concatenate(list(sobol_blocks(dimensions, count)), axis=1)
