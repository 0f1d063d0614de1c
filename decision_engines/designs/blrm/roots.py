"""Where each of several rising chances reaches its level."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from decision_engines.numerics.arrays import Floats

_MOST_STEPS = 200
_TAIL = 1e-6


def reaching(chance: Callable[[Floats], Floats], levels: Floats, low: Floats, high: Floats, error: float) -> Floats:
    """A level that is out of range gives the nearer end.

    This is the Illinois method on the probit scale, where a distribution is nearly a line. SciPy's solver for arrays
    takes longer over its own bookkeeping than a whole look may.
    """

    wanted = _probit(levels)

    def miss(places: Floats) -> Floats:
        return _probit(chance(places)) - wanted

    older, older_miss, latest, latest_miss = low, miss(low), high, miss(high)
    latest = np.where(older_miss >= 0, low, high)
    is_done = (older_miss >= 0) | (latest_miss <= 0)
    for _ in range(_MOST_STEPS):
        if is_done.all():
            return latest
        share = np.divide(latest_miss, latest_miss - older_miss, out=np.zeros(len(levels)), where=~is_done)
        place = latest - (latest - older) * share
        found = miss(place)
        crossed = found * latest_miss < 0
        older, older_miss = np.where(crossed, latest, older), np.where(crossed, latest_miss, older_miss / 2)
        latest, latest_miss = place, found
        is_done = is_done | (abs(found) <= error) | (abs(latest - older) <= 1e-10)
    raise RuntimeError("a quantile could not be found")


def _probit(chances: Floats) -> Floats:
    return np.asarray(ndtri(np.minimum(np.maximum(chances, _TAIL), 1 - _TAIL)))
