"""The trialhelm service."""

from importlib import import_module
from importlib.metadata import version

__version__ = version("trialhelm")


def preload_scipy() -> None:
    """Load what the engines import on first use, so that no request, and no holder of a trial's lock, waits for it."""
    for name in ("scipy.optimize", "scipy.stats"):
        import_module(name)
