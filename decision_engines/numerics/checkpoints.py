"""Points in a long calculation at which whoever asked for it can stop it, by raising."""

from collections.abc import Callable
from contextvars import ContextVar

watcher: ContextVar[Callable[[], None] | None] = ContextVar("watcher", default=None)


def checkpoint() -> None:
    """Call this in any loop that can run for a second. Every look passes one already."""
    if watch := watcher.get():
        watch()
