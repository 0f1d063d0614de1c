"""BQD's quasi-likelihood posterior. Arrays have one column an arm, control first, and may have a row for each trial.

Efficacy is turned so that higher is better, and worked on a scale of 0 to 1 over all arms. So neither
the endpoint's origin nor its unit can change a decision, even by rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from decision_engines.designs.bqd.design import BQDDesign
from decision_engines.numerics import beta
from decision_engines.numerics.arrays import Bools, Floats, Ints, count
from decision_engines.numerics.isotonic import isotonic
from decision_engines.trial.roster import Roster

_AT_ONCE = 2**14  # draws, so that the working arrays stay small
_NO_SAY = 1e-6  # the weight, in pooling, of an arm that has only its prior
_ARMS = -2  # the axis; draws come after it
Sampler = Callable[[Floats, Floats, int], Floats]


@dataclass(frozen=True)
class Tally:
    patients: Ints
    """(..., toxicity, arm): without toxicity, then with."""
    assessed: Ints
    """Likewise: those among them who have an efficacy value."""
    efficacy: Floats
    """Likewise: the sum of their `oriented` values."""
    lowest: Floats
    """Each arm's least value; infinite for an empty arm."""
    highest: Floats

    @classmethod
    def of(cls, design: BQDDesign, data: Roster, offset: float = 0) -> "Tally":
        """For patients who have a toxicity outcome. `offset` is taken off each efficacy value."""
        arms, is_assessed = len(design.arms), data.has_efficacy_outcome
        cells = data.toxicity.astype(int) * arms + data.arm
        values = oriented(design, data.efficacy[is_assessed]) - offset
        lowest, highest = np.full(arms, np.inf), np.full(arms, -np.inf)
        np.minimum.at(lowest, data.arm[is_assessed], values)
        np.maximum.at(highest, data.arm[is_assessed], values)
        counted = ((cells, None), (cells[is_assessed], None), (cells[is_assessed], values))
        patients, assessed, sums = (np.bincount(at, weights, 2 * arms).reshape(2, arms) for at, weights in counted)
        return cls(patients, assessed, sums, lowest, highest)


@dataclass(frozen=True)
class PointEstimates:
    """Point estimates, from the closed-form posterior means. Efficacy and utility are on the 0 to 1 scale."""

    toxicity: Floats
    efficacy: Floats
    utility: Floats
    distance: Floats
    """From control's efficacy plus the clinical difference."""


@dataclass(frozen=True)
class Chances:
    too_toxic: Floats
    above_control: Floats
    med: Floats
    mud: Floats


def oriented(design: BQDDesign, values: Floats) -> Floats:
    """Turned so that higher is better. Doing it twice gives the values back."""
    return values if design.endpoint.higher_is_better else sum(design.endpoint.bounds or (0,)) - values


class Posterior:
    def __init__(self, design: BQDDesign, tally: Tally) -> None:
        self.design = design
        low, high = self._ranges(tally)
        self.origin = low.min(axis=-1, keepdims=True)
        span = high.max(axis=-1, keepdims=True) - self.origin
        self.is_flat: Bools = span[..., 0] == 0
        """Every value is the same, so nothing can be said of efficacy."""
        self.unit = np.where(span == 0, 1, span)
        self._low, self._width = (low - self.origin) / self.unit, (high - low) / self.unit

        self.has_efficacy: Bools = tally.assessed.sum(axis=-2) > 0
        self._toxicity_say, self._efficacy_say = _say(tally.patients.sum(axis=-2) > 0), _say(self.has_efficacy)
        counts = tally.assessed
        events = (tally.efficacy - counts * low[..., None, :]) / np.where(high > low, high - low, 1)[..., None, :]
        events = np.clip(events, 0, counts)
        # Rows: toxicity, then efficacy without toxicity, then efficacy with it. Every prior is Beta(1, 1).
        self._a = 1.0 + np.concatenate([tally.patients[..., 1:, :], events], axis=-2)
        self._b = 1.0 + np.concatenate([tally.patients[..., :1, :], counts - events], axis=-2)

    def _ranges(self, tally: Tally) -> tuple[Floats, Floats]:
        """The endpoint's bounds, or each arm's own range; where that is empty or zero, the range of all arms."""
        bounds = self.design.endpoint.bounds
        if bounds is not None:
            return np.full(tally.lowest.shape, bounds[0]), np.full(tally.lowest.shape, bounds[1])
        low, high = tally.lowest.min(axis=-1, keepdims=True), tally.highest.max(axis=-1, keepdims=True)
        own = tally.highest > tally.lowest
        low, high = np.where(low <= high, (low, high), 0)  # infinite until some arm has a value
        return np.where(own, tally.lowest, low), np.where(own, tally.highest, high)

    def estimates(self) -> PointEstimates:
        """Averaging the isotonic draws instead would spread tied doses apart, and select the MED far worse."""
        toxicity, efficacy, utility, distance = self._curves(beta.mean(self._a, self._b)[..., None])
        return PointEstimates(toxicity[..., 0], efficacy[..., 0], utility[..., 0], distance[..., 0])

    def intervals(self) -> tuple[Floats, Floats]:
        """The central 95% of toxicity's and efficacy's draws, on a new first axis."""
        toxicity, efficacy = (
            np.quantile(each, [0.025, 0.975], axis=-1) for each in self._curves(self._draws(4096))[:2]
        )
        return toxicity.astype(float), efficacy.astype(float)

    def _draws(self, draws: int, sampler: Sampler = beta.draws) -> Floats:
        flat = (*self._a.shape[:-2], -1)
        return sampler(self._a.reshape(flat), self._b.reshape(flat), draws).reshape(*self._a.shape, draws)

    def chances(self, draws: int, sampler: Sampler = beta.draws) -> Chances:
        rates = self._draws(draws, sampler)
        counts = sum(self._counts(rates[..., start : start + _AT_ONCE]) for start in range(0, draws, _AT_ONCE))
        return Chances(*np.divide(counts, draws))

    def chance_too_toxic(self, draws: int) -> Floats:
        """`Chances.too_toxic` alone, for far less work."""
        rates = beta.draws(self._a[..., 0, :], self._b[..., 0, :], draws)
        return np.asarray(self._is_too_toxic(self._pooled_toxicity(rates)).mean(axis=-1))

    def _pooled_toxicity(self, rates: Floats) -> Floats:
        weights = self._toxicity_say / beta.variance(self._a[..., 0, :], self._b[..., 0, :])
        return isotonic(rates, weights[..., None].astype(rates.dtype), _ARMS)

    def _is_too_toxic(self, toxicity: Floats) -> Bools:
        return np.asarray(toxicity > toxicity[..., :1, :] + self.design.toxicity_margin)

    def _counts(self, rates: Floats) -> Ints:
        """Of the draws in which each event of `Chances` holds."""
        toxicity, efficacy, utility, distance = self._curves(rates)
        # Pooling makes arms exactly equal: a tie with control is not above it, and other ties go to the lowest arm.
        events = (
            self._is_too_toxic(toxicity),
            efficacy > efficacy[..., :1, :],
            _first(distance == distance.min(axis=_ARMS, keepdims=True)),
            _first(utility == utility.max(axis=_ARMS, keepdims=True)),
        )
        return np.array([count(event) for event in events])

    def _curves(self, rates: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """From (..., parameter, arm, draw): toxicity, efficacy, utility and distance from the target."""

        def column(values: Floats) -> Floats:
            return values[..., None].astype(rates.dtype)

        variance, width = beta.variance(self._a, self._b), column(self._width)
        toxicity = self._pooled_toxicity(rates[..., 0, :, :])
        without, with_toxicity = (column(self._low) + width * rates[..., row, :, :] for row in (1, 2))
        efficacy = raw = without + toxicity * (with_toxicity - without)
        if self.design.monotone_efficacy:
            spread = variance[..., 1:, :] * np.maximum(self._width, 1e-9)[..., None, :] ** 2
            mixed = column(spread[..., 0, :]) * (1 - toxicity) ** 2 + column(spread[..., 1, :]) * toxicity**2
            efficacy = isotonic(raw, column(self._efficacy_say) / mixed, _ARMS)

        design, unit = self.design, column(self.unit)
        if (design.toxicity_weight or 0) > 100 * self.unit.min():
            unit = self.unit[..., None]  # in double precision, or so large a weight would swamp efficacy's digits
        if (scores := design.outcome_utilities) is None:
            utility = efficacy - (design.toxicity_weight or 0) / unit * toxicity
        else:
            unit = np.ones_like(unit)  # scores have a unit of their own
            utility = scores.neither + (scores.efficacy - scores.neither) * efficacy
            utility += (scores.toxicity - scores.neither) * toxicity
            # Pooling moves an arm's efficacy with toxicity as far as it moves its mean.
            interaction = round(scores.both - scores.toxicity - scores.efficacy + scores.neither, 12)
            utility += interaction * toxicity * (with_toxicity + efficacy - raw)
        if (penalty := design.extra_penalty) is not None:
            utility -= penalty.weight / unit * toxicity * (toxicity - toxicity[..., :1, :] > penalty.threshold + 1e-12)
        # Past the whole scale the highest arm is always nearest, and more would only cost precision.
        difference = column(np.minimum(design.clinical_difference / self.unit, 2))
        return toxicity, efficacy, utility, abs(efficacy - (efficacy[..., :1, :] + difference))


def _say(has_data: Bools) -> Floats:
    return np.where(has_data | ~has_data.any(axis=-1, keepdims=True), 1, _NO_SAY)


def _first(flags: Bools) -> Bools:
    """Clears, in place, all but the lowest flagged arm."""
    seen = flags[..., 0, :].copy()
    for arm in range(1, flags.shape[_ARMS]):
        flags[..., arm, :] &= ~seen
        seen |= flags[..., arm, :]
    return flags
