"""Timing, and one line of output a measurement."""

import statistics
import time
from collections.abc import Callable, Iterable


def milliseconds(calls: Iterable[Callable[[], object]]) -> list[float]:
    """The time of each call. Whatever the iterable does to set a call up is not counted."""
    times = []
    for call in calls:
        started = time.perf_counter()
        call()
        times.append(1000 * (time.perf_counter() - started))
    return times


def p95(times: list[float]) -> float:
    return statistics.quantiles(times, n=20, method="inclusive")[-1]


def report(name: str, times: list[float], limit: float | None = None) -> None:
    target = "" if limit is None else f"  limit {limit:g}: {sum(each > limit for each in times)} over"
    print(f"{name:58} median {statistics.median(times):6.1f}  p95 {p95(times):6.1f}  max {max(times):6.1f} ms{target}")
