"""Array types.

Rules are written over arrays whose last axis runs over arms. A live trial passes one row and a
simulation passes thousands, so the two cannot disagree about a rule.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs lose an array's element type in most expressions, so these names inform the reader only.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]

NONE = -1
"""In place of a column: no arm, or no hypothesis."""
TIE = 1e-9
"""Values this close differ only by rounding."""
_MANY = 1000  # values. NumPy is slow along a short last axis, so past this it pays to go a column at a time


def and_above(flags: Bools) -> Bools:
    """Each flagged arm, and every arm above it."""
    if flags.size < _MANY:
        return np.logical_or.accumulate(flags, axis=-1)
    found = flags.copy()
    for arm in range(1, flags.shape[-1]):
        found[..., arm] |= found[..., arm - 1]
    return found


def at(values: NDArray[Any], index: Ints) -> NDArray[Any]:
    """One value from each row."""
    if values.ndim == 2 and np.shape(index) == values.shape[:1]:
        return np.asarray(values[np.arange(len(values)), index])
    return np.take_along_axis(values, np.asarray(index)[..., None], axis=-1)[..., 0]


def best(score: Floats, allowed: Bools) -> Ints:
    """The allowed column with the highest score, the lowest such on a tie, or NONE where none is allowed."""
    return np.where(allowed.any(axis=-1), np.where(allowed, score, -np.inf).argmax(axis=-1), NONE)


def tied_for_best(score: Floats, allowed: Bools) -> Bools:
    """The allowed columns whose score is the highest, but for rounding."""
    top = np.where(allowed, score, -np.inf).max(axis=-1, keepdims=True)
    return np.asarray(allowed & (score >= top - TIE))


def lowest(flags: Bools) -> Ints:
    """The first flagged column, or NONE."""
    return np.where(flags.any(axis=-1), flags.argmax(axis=-1), NONE)


def highest(flags: Bools) -> Ints:
    """The last flagged column, or NONE."""
    if flags.size < _MANY:
        return np.asarray(np.where(flags, np.arange(flags.shape[-1]), NONE).max(axis=-1))
    places = np.multiply(flags, np.arange(1, flags.shape[-1] + 1), order="F")
    return np.asarray(places.max(axis=-1) - 1)


def count(flags: Bools) -> Ints:
    """How many columns of each row are flagged. It must be under 32,768: small integers add up much faster."""
    return np.asarray(flags.sum(axis=-1, dtype=np.int16), dtype=np.intp)


def rounded(values: Floats | float) -> Any:
    """Plain floats for a reply, without digits that are only noise."""
    return (np.round(np.asarray(values, dtype=float), 6) + 0.0).tolist()
