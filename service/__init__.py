"""The trialhelm service."""

from importlib.metadata import version

__version__ = version("trialhelm")
