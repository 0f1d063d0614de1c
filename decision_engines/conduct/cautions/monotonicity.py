"""Whether the data go against a design's assumption that response rises with dose."""

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtr

from decision_engines.conduct.state import TrialState
from decision_engines.designs.registry import safety_for
from decision_engines.numerics import beta
from decision_engines.numerics.arrays import Floats, Ints, rounded
from decision_engines.trial import wording
from decision_engines.trial.decision import Reason, caution

_SURE = 0.99
_FEWEST = 3  # values on each dose, for a spread to mean anything


def find_cautions(state: TrialState) -> Iterator[Reason]:
    """Warn of the pair of doses that goes against the assumption most clearly."""
    if not safety_for(state.engine).assumes_rising_response:
        return
    design, data = state.design, state.roster.evaluable()
    data = data[data.has_efficacy_outcome & (data.arm > 0)]
    values = data.efficacy * (1 if design.efficacy_scale.higher_is_better else -1)
    levels = design.ladder.levels[data.arm]
    counts = np.bincount(levels, minlength=1)
    means = np.bincount(levels, values, minlength=1) / np.maximum(counts, 1)
    is_binary = design.efficacy_scale.type == "binary"
    is_judged = counts >= (1 if is_binary else _FEWEST)
    lower, higher = np.nonzero(np.triu(is_judged[:, None] & is_judged & (means[:, None] > means)))
    if not len(lower):
        return
    if is_binary:
        a, b = 1 + means * counts, 1 + (1 - means) * counts
        chances = _prob_higher_rate(a[lower], b[lower], a[higher], b[higher])
    else:
        errors = np.bincount(levels, (values - means[levels]) ** 2) / np.maximum(counts * (counts - 1), 1)
        chances = _prob_higher_mean(means, errors, counts, lower, higher)
    pair = int(chances.argmax())
    if chances[pair] > _SURE:
        arms = [design.ladder.arms[level[pair] - 1 + design.has_placebo] for level in (lower, higher)]
        message = (
            f"The design assumes that response rises with dose, but the chance that {design.name(arms[0])} works "
            f"better than {design.name(arms[1])} is {wording.percent(chances[pair], _SURE)}. Its findings may mislead."
        )
        yield caution("against_monotonicity", message, arms[1], rounded(chances[pair]), _SURE)


def _prob_higher_rate(a: Floats, b: Floats, a0: Floats, b0: Floats) -> Floats:
    """The priors are uniform. A pair within 1.5 standard deviations is far from sure, and is not worked out."""
    is_apart = beta.mean(a, b) - beta.mean(a0, b0) > 1.5 * np.sqrt(beta.variance(a, b) + beta.variance(a0, b0))
    chances = np.zeros(len(a))
    if is_apart.any():
        chances[is_apart] = beta.prob_exceeds(a[is_apart], b[is_apart], a0[is_apart], b0[is_apart])
    return chances


def _prob_higher_mean(means: Floats, errors: Floats, counts: Ints, lower: Ints, higher: Ints) -> Floats:
    """Use Welch's t, from each mean's squared standard error."""
    first, second = np.maximum(errors[lower], 1e-100), np.maximum(errors[higher], 1e-100)
    freedom = (first + second) ** 2 / (first**2 / (counts[lower] - 1) + second**2 / (counts[higher] - 1))
    return np.asarray(stdtr(freedom, (means[lower] - means[higher]) / np.sqrt(first + second)))
