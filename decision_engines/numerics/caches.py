"""Caches of large arrays, limited by their bytes, so that a process does not grow with the designs that it has seen."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, ParamSpec, TypeVar

import numpy as np
from cachetools import LRUCache, cached
from cachetools.keys import hashkey

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def kept(
    most_bytes: int, key: Callable[..., Hashable] = hashkey
) -> Callable[[Callable[Arguments, Value]], Callable[Arguments, Value]]:
    """For a function that gives an array, or an object or tuple of them. A result over the limit is not kept."""
    return cached(LRUCache(most_bytes, _size), key, threading.Lock())


def _size(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    parts = value if isinstance(value, tuple) else getattr(value, "__dict__", {}).values()
    return sum(map(_size, parts))
