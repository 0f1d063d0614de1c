"""How much a patient counts for while toxicity is still being followed, in a design that fits a curve."""

from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import Field

from decision_engines.numerics.arrays import Floats
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import Document, Positive, Share


class Weight(Document):
    day: Positive
    weight: Share


Weights = Annotated[tuple[Weight, ...], Field(min_length=1, max_length=50)]


def check_weights(weights: Weights | None, window: float | None) -> None:
    if weights is None:
        return
    if window is None:
        raise InvalidInputError("weights", "they have no effect without toxicity_window_days; set it, or remove them.")
    for index, (earlier, later) in enumerate(pairwise(weights), 1):
        if later.day <= earlier.day:
            raise InvalidInputError(f"weights.{index}.day", "the days must rise from row to row; reorder them.")
        if later.weight < earlier.weight:
            raise InvalidInputError(f"weights.{index}.weight", "a weight cannot fall as follow-up grows; correct it.")
    last = weights[-1]
    if last.day > window or (last.day == window and last.weight < 1):
        problem = f"the weight is 1 at the window's end, on day {window:g}; give an earlier day."
        raise InvalidInputError(f"weights.{len(weights) - 1}.day", problem)


def weigh(follow_up: Floats, weights: Weights | None, window: float | None) -> Floats:
    """Return the weight for each share of the window that has been observed."""
    if weights is None or window is None:
        return follow_up
    days, values = zip((0, 0), *((each.day, each.weight) for each in weights), (window, 1), strict=True)
    return np.asarray(np.interp(follow_up * window, days, values))
