"""The EffTox posterior, by importance sampling on fixed Sobol points.

A patient's likelihood is the two outcomes' own Bernoulli terms times the coupling
1 + tanh(ψ/2)(efficacy − πE)(toxicity − πT), so the posterior is a toxicity part times an efficacy
part times a mild correction. Each part is integrated in its own two or three dimensions, where Sobol
points are at their best, and only the correction is estimated in all six.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice

import numpy as np

from decision_engines.designs.efftox.curve import SCALE_PER_SD, Curve, Draws, Points, Proposal
from decision_engines.designs.efftox.design import EffToxDesign
from decision_engines.designs.efftox.prior import standardized
from decision_engines.numerics.arrays import Floats, Ints
from decision_engines.numerics.batches import chunks
from decision_engines.numerics.sobol import sobol_blocks, sobol_points
from decision_engines.trial.dose_order import DoseOrder
from decision_engines.trial.roster import Roster

PENDING = 2
"""Counts are indexed (data set, dose, efficacy, toxicity), each outcome as 0, 1 or PENDING."""

_TOXICITY, _EFFICACY, _ASSOCIATION = slice(0, 2), slice(2, 5), slice(5, 6)
_BLOCK, _USUAL_BLOCKS = 4096, 32
_VALUES_PER_DRAW = 8  # about, in each working array
_BINS = 4000
_GRID = np.linspace(-6, 6, 49)


@dataclass(frozen=True)
class Posterior:
    """Each array is (data set, dose)."""

    efficacy_mean: Floats
    toxicity_mean: Floats
    prob_efficacy_acceptable: Floats
    prob_toxicity_acceptable: Floats


@dataclass(frozen=True)
class DetailedPosterior(Posterior):
    """For one data set."""

    efficacy_interval: Floats
    toxicity_interval: Floats
    error: float
    """Three standard errors of the least certain figure, from the spread between blocks of points."""


def counts_of(data: Roster, ladder: DoseOrder) -> Ints:
    """(dose, efficacy, toxicity). A patient with neither outcome says nothing, and is left out."""
    efficacy, toxicity = (np.fmin(each, PENDING) for each in (data.efficacy, data.toxicity))
    cells = (9 * (ladder.levels[data.arm] - 1) + 3 * efficacy + toxicity).astype(np.intp)
    counts = np.bincount(cells, minlength=9 * len(ladder.arms)).astype(np.int64).reshape(-1, 3, 3)
    counts[:, PENDING, PENDING] = 0
    return counts


@cache
def _points(count: int) -> Points:
    return Points.of(sobol_points(6, count))


@cache
def _usual_blocks() -> list[Points]:
    return [Points.of(each) for each in sobol_blocks(6, _USUAL_BLOCKS * _BLOCK, _BLOCK)]


def _blocks(count: int) -> Iterator[Points]:
    """Those past the usual are seldom needed and would take 40 MB, so each is made as it is used."""
    yield from _usual_blocks()
    yield from map(Points.of, islice(sobol_blocks(6, count, _BLOCK), _USUAL_BLOCKS, None))


@dataclass(frozen=True)
class Fitted:
    """Data sets, and the proposals fitted to them."""

    efficacy_data: tuple[Floats, Floats]
    toxicity_data: tuple[Floats, Floats]
    pairs: Floats
    efficacy: Proposal
    toxicity: Proposal
    association: Floats
    """The proposal's centre and scale, and the coupling's log at its peak."""


class Model:
    def __init__(self, design: EffToxDesign) -> None:
        prior, x = design.solved_prior, standardized(sorted(design.amounts), design.doses)
        self._design = design
        self._association = prior.association
        self._toxicity = Curve(
            [x, np.ones_like(x)],
            [prior.toxicity_slope, prior.toxicity_intercept],
            first_is_positive=design.toxicity_slope == "positive",
        )
        self._efficacy = Curve(
            [x, np.ones_like(x), x**2],
            [prior.efficacy_slope, prior.efficacy_intercept, prior.efficacy_quadratic],
        )

    def sums(self, fitted: Fitted, rows: Ints, draws: slice) -> Floats:
        """For many data sets, over those of the first block's draws. Such sums add up, and give `estimates`."""
        points = _points(_BLOCK).take(slice(None), draws)
        parts = (rows[each] for each in chunks(len(rows), _VALUES_PER_DRAW * (draws.stop - draws.start)))
        return np.concatenate([self._sums(*self._draw(fitted, part, points)) for part in parts], axis=1)

    def replicates(self, fitted: Fitted, rows: Ints, blocks: int, draws: int) -> Floats:
        """(data set, figure, 1 + block, dose): the figures of `Posterior` from all blocks, then from each alone."""
        points, found = _points(blocks * draws), []
        for part in (rows[each] for each in chunks(len(rows), _VALUES_PER_DRAW * blocks * draws)):
            efficacy, toxicity, coupling = self._draw(fitted, part, points)
            sums = self._sums(efficacy.apart(blocks), toxicity.apart(blocks), coupling.reshape(-1, draws))
            found.append(sums.reshape(2, len(part), blocks, *sums.shape[2:]))
        sums = np.concatenate(found, axis=1)
        return estimates(np.concatenate([sums.sum(axis=2, keepdims=True), sums], axis=2)).swapaxes(0, 1)

    def refinements(self, counts: Ints, levels: Sequence[int]) -> Iterator[DetailedPosterior]:
        """One data set's posterior at each number of draws in turn. Each level builds on the last."""
        fitted, doses = self.fit(counts[None], pilot=2048), len(counts)
        sums: list[Floats] = []
        histograms = np.zeros((2, doses, _BINS + 1))
        blocks = _blocks(levels[-1])
        for draws in levels:
            for block in islice(blocks, draws // _BLOCK - len(sums)):
                efficacy, toxicity, coupling = self._draw(fitted, slice(None), block)
                sums.append(self._sums(efficacy, toxicity, coupling))
                if draws == levels[0]:  # no rule reads the intervals, so they are not refined
                    _add_to_histograms(histograms, (efficacy, toxicity), coupling)
            below = histograms.cumsum(axis=-1) / histograms.sum(axis=-1, keepdims=True)
            intervals = np.stack([(below < tail).sum(axis=-1) / _BINS for tail in (0.025, 0.975)], axis=-1)
            eighths = np.concatenate(sums, axis=1).reshape(2, 8, -1, 3, 2 * doses + 1).sum(axis=2)
            error = 3 * estimates(eighths).std(axis=1, ddof=1).max() / np.sqrt(8)
            means = estimates(eighths.sum(axis=1, keepdims=True))[:, 0]
            yield DetailedPosterior(means[0], means[1], means[2], means[3], intervals[0], intervals[1], error)

    def fit(self, counts: Ints, pilot: int) -> Fitted:
        cells = counts.astype(float)
        efficacy_data = cells[:, :, :PENDING].sum(axis=(2, 3)), cells[:, :, 1].sum(axis=2)
        toxicity_data = cells[..., :PENDING].sum(axis=(2, 3)), cells[..., 1].sum(axis=2)
        points, everything = _points(pilot), slice(None)
        efficacy = self._efficacy.fit(*efficacy_data, points.take(_EFFICACY, everything))
        toxicity = self._toxicity.fit(*toxicity_data, points.take(_TOXICITY, everything))
        pairs = cells[:, :, :PENDING, :PENDING].astype(np.float32)

        # ψ's proposal is its posterior with both curves held at their centres.
        grid = self._association.mean + self._association.sd * _GRID
        curves = self._efficacy.mean_at(efficacy)[..., None], self._toxicity.mean_at(toxicity)[..., None]
        height = _log_coupling(pairs, *curves, grid[None]) - 0.5 * _GRID**2
        peak = height.max(axis=-1)
        weight = np.exp(height - peak[:, None])
        weight /= weight.sum(axis=-1, keepdims=True)
        centre = (weight * _GRID).sum(axis=-1)
        spread = np.sqrt((weight * (_GRID - centre[:, None]) ** 2).sum(axis=-1) + 0.01)
        association = np.column_stack([centre, spread * SCALE_PER_SD, peak]).astype(np.float32)
        return Fitted(efficacy_data, toxicity_data, pairs, efficacy, toxicity, association)

    def _draw(self, fitted: Fitted, rows: slice | Ints, points: Points) -> tuple[Draws, Draws, Floats]:
        def part(curve: Curve, proposal: Proposal, data: tuple[Floats, Floats], coordinates: slice) -> Draws:
            return curve.draw(proposal[rows], data[0][rows], data[1][rows], points.take(coordinates, slice(None)))

        efficacy = part(self._efficacy, fitted.efficacy, fitted.efficacy_data, _EFFICACY)
        toxicity = part(self._toxicity, fitted.toxicity, fitted.toxicity_data, _TOXICITY)
        centre, scale, peak = fitted.association[rows].T[..., None]
        standard = centre + scale * points.value[_ASSOCIATION]
        psi = self._association.mean + self._association.sd * standard
        log_weight = _log_coupling(fitted.pairs[rows], efficacy.probability, toxicity.probability, psi)
        log_weight -= 0.5 * standard**2 + points.log_density[_ASSOCIATION] + peak
        return efficacy, toxicity, np.exp(np.clip(log_weight, -20, 20))

    def _sums(self, efficacy: Draws, toxicity: Draws, coupling: Floats) -> Floats:
        """(outcome, data set, weighting, figure): the figures are the means, the tail areas and the total."""
        both = efficacy.weight * toxicity.weight
        sums = []
        for part, passes in (
            (efficacy, efficacy.probability > self._design.min_efficacy),
            (toxicity, toxicity.probability < self._design.max_toxicity),
        ):
            weights = np.stack([part.weight, both, both * coupling], axis=1)
            figures = part.probability, passes.astype(np.float32), np.ones_like(coupling[:, None])
            # For so few rows, dot products take a third of a matrix product's time.
            sums.append(np.concatenate([np.vecdot(weights[:, :, None], each[:, None]) for each in figures], axis=-1))
        return np.array(sums, dtype=float)


def _add_to_histograms(histograms: Floats, parts: tuple[Draws, Draws], coupling: Floats) -> None:
    weight = parts[0].weight[0].astype(float) * parts[1].weight[0] * coupling[0]
    for histogram, part in zip(histograms, parts, strict=True):
        for dose, bins in enumerate((part.probability[0] * _BINS + 0.5).astype(np.intp)):
            histogram[dose] += np.bincount(bins, weight, _BINS + 1)


def _log_coupling(pairs: Floats, efficacy: Floats, toxicity: Floats, psi: Floats) -> Floats:
    # Held just inside ±1, so that no patient's term can round to zero.
    strength = (np.tanh(psi / 2) * (1 - 1e-6)).astype(np.float32)[:, None]
    efficacy, toxicity = efficacy.astype(np.float32, copy=False), toxicity.astype(np.float32, copy=False)
    residuals = -toxicity, 1 - toxicity
    total = np.zeros((len(pairs), psi.shape[-1]), dtype=np.float32)
    for responded in (0, 1):
        scaled = strength * (responded - efficacy)
        for toxic in (0, 1):
            patients = np.ascontiguousarray(pairs[:, :, responded, toxic])
            term, has_patients = scaled * residuals[toxic], patients > 0
            # The logarithms are most of the cost, and over half of them would be multiplied by no patients.
            needed = term[has_patients]
            needed += 1
            term[has_patients] = np.log(needed, out=needed)
            total += (patients[:, None] @ term)[:, 0]
    return total


def estimates(sums: Floats) -> Floats:
    """The part's own estimate, plus the shift that the coupling makes on the same draws."""
    own, uncoupled, coupled = np.moveaxis(sums[..., :-1] / sums[..., -1:], -2, 0)
    means, tails = np.split(np.clip(own + coupled - uncoupled, 0, 1), 2, axis=-1)
    return np.concatenate([means, tails])
