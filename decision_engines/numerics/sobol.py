"""Fixed quasi-random points: the same in every process, so that a posterior is a pure function."""

from scipy.stats import qmc

from decision_engines.numerics.arrays import Floats

_SEED = 20140901
_BITS = 30


def sobol_points(dimensions: int, count: int) -> Floats:
    """`count` (a power of two) scrambled Sobol points inside the open unit cube, one row a dimension."""
    points: Floats = qmc.Sobol(dimensions, bits=_BITS, rng=_SEED).random(count).T.copy() + 2.0 ** -(_BITS + 1)
    points.flags.writeable = False
    return points
