"""Points in a long calculation at which whoever asked for it can pause it, or stop it by raising."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

watcher: ContextVar[Callable[[], None] | None] = ContextVar("watcher", default=None)


@contextmanager
def watched_by(watch: Callable[[], None] | None) -> Iterator[None]:
    context = watcher.set(watch)
    try:
        yield
    finally:
        watcher.reset(context)


def checkpoint() -> None:
    """Call this in any loop that can run for a second. Every look passes one already."""
    if watch := watcher.get():
        watch()
