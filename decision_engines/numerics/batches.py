"""Computing a posterior for many simulated trials: once for each distinct data set, a cacheful at a time."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from decision_engines.numerics.arrays import Floats, Ints

_MOST_REMEMBERED = 200_000


def distinct(counts: Ints) -> tuple[Ints, Ints]:
    """The first row of each distinct value of `counts`, and for every row the index of its value among those."""
    flat = counts.reshape(len(counts), -1)
    radices = (flat.max(axis=0, initial=0) + 1).tolist()
    if math.prod(radices) < 2**63:
        keys = flat @ np.cumprod([1, *radices[:-1]], dtype=np.int64)
    else:
        compact = np.ascontiguousarray(flat, dtype=np.int16)
        keys = compact.view(f"V{2 * flat.shape[1]}")[:, 0]
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return first, which


def chunks(rows: int, values_per_row: int) -> Iterator[slice]:
    """Runs of rows small enough for their working arrays to stay in the processor's cache."""
    size = max(2**17 // values_per_row, 1)
    return (slice(start, start + size) for start in range(0, rows, size))


def reuse_freed_memory() -> None:
    """Spare each chunk the page faults of asking the system again for the memory that the last one freed.

    glibc keeps up to twice the largest block that it has seen freed: see M_MMAP_THRESHOLD in mallopt(3).
    """
    np.empty(2**23, dtype=np.uint8)


def once_each(compute: Callable[[Ints], Floats], counts: Ints, values_per_row: int = 1) -> Floats:
    """`compute(counts)` for at least one row, without computing any row twice."""
    first, which = distinct(counts)
    rows = counts[first]
    return np.concatenate([compute(rows[chunk]) for chunk in chunks(len(rows), values_per_row)])[which]


class Remembered:
    """Like `once_each`, but across calls. A row's result must not depend on the rows beside it."""

    def __init__(self, compute: Callable[[Ints], Floats]) -> None:
        self._compute = compute
        self._known: dict[tuple[int, ...], list[float]] = {}

    def __call__(self, counts: Ints) -> Floats:
        return once_each(self._look_up, counts)

    def _look_up(self, rows: Ints) -> Floats:
        known = self._known = self._known if len(self._known) < _MOST_REMEMBERED else {}
        keys = list(map(tuple, rows.tolist()))
        if new := [key for key in keys if key not in known]:
            known.update(zip(new, self._compute(np.array(new)).tolist(), strict=True))
        return np.array([known[key] for key in keys])
