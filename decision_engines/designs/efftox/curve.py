"""One outcome's dose-response curve, and an importance sampler fitted to its posterior.

Draws from the prior fail silently when the data disagree with it, so the proposal is moved to the
posterior: first by Newton's method, then by matching the moments of weighted pilot draws. Its
coordinates are logistic, which gives heavier tails than the log-concave target and a closed form
under truncation. Every array has one row a data set.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from decision_engines.designs.efftox.prior import Normal
from decision_engines.numerics.arrays import Floats, Ints
from decision_engines.numerics.batches import distinct

_NEWTON_STEPS = 8
_CONVERGED = 1e-7  # a step that the draws' single precision could not show
_STEP_LENGTHS = np.array([0, 1, 0.5, 0.2, 0.05, 0.005])
_PILOT_ROUNDS = 10
_GOOD_EFFICIENCY = 0.5
_MAX_LOGIT = 80.0  # exp() of more would overflow in single precision
SCALE_PER_SD = 0.6  # a logistic's scale is 0.55 sd; a little wider is safer


@dataclass(frozen=True)
class Points:
    """Standard logistic variates, one row a coordinate, from uniform ones."""

    uniform: Floats
    falling: Floats
    """log(1 − uniform)"""
    value: Floats
    log_density: Floats

    @classmethod
    def of(cls, uniform: Floats) -> "Points":
        rising, falling = np.log(uniform), np.log1p(-uniform)
        return cls(*(each.astype(np.float32) for each in (uniform, falling, rising - falling, rising + falling)))

    def take(self, coordinates: slice, draws: slice) -> "Points":
        return Points(*(each[coordinates, draws] for each in vars(self).values()))


@dataclass(frozen=True)
class Proposal:
    centre: Floats
    scale: Floats
    """Lower triangular, so that a truncation touches the first coordinate alone."""
    peak: Floats
    """The log posterior at the centre."""

    def __getitem__(self, rows: slice | Ints) -> "Proposal":
        return Proposal(self.centre[rows], self.scale[rows], self.peak[rows])


@dataclass(frozen=True)
class Draws:
    parameters: Floats
    probability: Floats
    """(data set, dose, draw)"""
    weight: Floats
    """Unnormalized, but on one scale for all draws from the same proposal."""

    def apart(self, blocks: int) -> "Draws":
        """With each data set's draws cut into blocks, and a row for each block."""

        def cut(values: Floats) -> Floats:
            pieces = np.moveaxis(values.reshape(*values.shape[:-1], blocks, -1), -2, 1)
            return pieces.reshape(-1, *pieces.shape[2:])

        return Draws(cut(self.parameters), cut(self.probability), cut(self.weight))


class Curve:
    """logit π = Σ coefficient × term. Coefficients are held in units of their prior sd, about its mean."""

    def __init__(self, terms: list[Floats], priors: list[Normal], *, first_is_positive: bool = False) -> None:
        mean, sd = np.array([[each.mean, each.sd] for each in priors]).T
        self.offset = np.column_stack(terms) @ mean
        self.terms = np.column_stack(terms) * sd
        self.floor = -mean[0] / sd[0] if first_is_positive else None
        self._start = np.zeros(len(priors))
        if self.floor is not None:
            self._start[0] = max(0, self.floor + 1 / max(self.floor, 1))

    def fit(self, patients: Floats, events: Floats, pilot: Points) -> Proposal:
        # Data sets that differ only in the other outcome share a fit.
        first, which = distinct(np.stack([patients, events], axis=1).astype(np.int64))
        return self._fit(patients[first], events[first], pilot)[which]

    def _fit(self, patients: Floats, events: Floats, pilot: Points) -> Proposal:
        centres, covariances = self._laplace(patients, events)
        rows = np.arange(len(patients))
        for _ in range(_PILOT_ROUNDS):
            data = patients[rows], events[rows]
            draws = self.draw(self._proposal(centres[rows], covariances[rows], *data), *data, pilot)
            weight = draws.weight.astype(float) + 1e-300
            weight /= weight.sum(axis=-1, keepdims=True)
            effective = 1 / (weight**2).sum(axis=-1)
            centre = (draws.parameters @ weight[..., None])[..., 0]
            spread = draws.parameters - centre[..., None]
            covariance = (spread * weight[:, None]) @ spread.swapaxes(1, 2)
            # Few effective draws say little of the spread, so keep some of the old one.
            kept = (4 / (effective + 4))[:, None, None]
            covariances[rows] = kept * covariances[rows] + (1 - kept) * covariance
            centres[rows] = centre
            rows = rows[effective < _GOOD_EFFICIENCY * weight.shape[-1]]
            if not len(rows):
                break
        return self._proposal(centres, covariances, patients, events)

    def draw(self, proposal: Proposal, patients: Floats, events: Floats, points: Points) -> Draws:
        scale, variates, log_proposal = proposal.scale, points.value, points.log_density.sum(axis=0)
        if self.floor is not None:
            below = expit((self.floor - proposal.centre[:, :1]) / scale[:, 0, :1]).astype(np.float32)
            rising = np.log(below + (1 - below) * points.uniform[0])
            falling = np.log1p(-below) + points.falling[0]
            variates = np.repeat(variates[None], len(scale), axis=0)
            variates[:, 0] = rising - falling
            log_proposal = log_proposal - points.log_density[0] + rising + falling
        parameters = scale @ variates
        parameters += proposal.centre[..., None].astype(np.float32)

        logits = self.terms.astype(np.float32) @ parameters
        logits += self.offset[:, None].astype(np.float32)
        np.clip(logits, -_MAX_LOGIT, _MAX_LOGIT, out=logits)
        odds = np.exp(logits)
        total = odds + 1
        probability = np.divide(odds, total, out=odds)
        log_weight = (events[:, None].astype(np.float32) @ logits)[:, 0]
        log_weight -= (patients[:, None].astype(np.float32) @ np.log(total, out=total))[:, 0]
        log_weight -= 0.5 * np.einsum("rcd,rcd->rd", parameters, parameters) + log_proposal
        log_weight -= proposal.peak
        return Draws(parameters, probability, np.exp(np.clip(log_weight, -30, 30, out=log_weight)))

    def mean_at(self, proposal: Proposal) -> Floats:
        """The curve at the proposal's centre."""
        return np.asarray(expit(self.offset + np.einsum("rc,kc->rk", proposal.centre, self.terms)))

    def _proposal(self, centre: Floats, covariance: Floats, patients: Floats, events: Floats) -> Proposal:
        scale = np.linalg.cholesky(covariance) * SCALE_PER_SD
        peak = self._log_posterior(centre[:, None], patients, events)
        return Proposal(centre, scale.astype(np.float32), peak.astype(np.float32))

    def _log_posterior(self, parameters: Floats, patients: Floats, events: Floats) -> Floats:
        """At several parameter vectors for each data set, up to a constant."""
        logits = np.clip(self.offset + parameters @ self.terms.T, -_MAX_LOGIT, _MAX_LOGIT)
        fit = logits @ events[..., None] - np.log(1 + np.exp(logits)) @ patients[..., None]
        return np.asarray(fit[..., 0] - 0.5 * np.einsum("rsc,rsc->rs", parameters, parameters))

    def _laplace(self, patients: Floats, events: Floats) -> tuple[Floats, Floats]:
        """The mode and covariance. A log barrier keeps a truncated coefficient off its bound."""
        mode = np.tile(self._start, (len(patients), 1))
        outer = self.terms[:, :, None] * self.terms[:, None, :]
        for _ in range(_NEWTON_STEPS):
            p = expit(self.offset + np.einsum("rc,kc->rk", mode, self.terms))
            gradient = np.einsum("rk,kc->rc", events - patients * p, self.terms) - mode
            precision = np.einsum("rk,kcd->rcd", patients * p * (1 - p), outer) + np.eye(len(self._start))
            if self.floor is not None:
                gradient[:, 0] += 1 / (mode[:, 0] - self.floor)
                precision[:, 0, 0] += 1 / (mode[:, 0] - self.floor) ** 2
            step = np.linalg.solve(precision, gradient[..., None])[..., 0]
            if np.abs(step).max() < _CONVERGED:
                break
            # The quadratic model is worthless a few logits out, where the curve is flat.
            reach = np.abs(np.einsum("rc,kc->rk", step, self.terms) * (patients > 0)).max(axis=-1)
            step *= (40 / np.maximum(reach, 40))[:, None]
            tries = mode[:, None] + _STEP_LENGTHS[:, None] * step[:, None]
            height = self._log_posterior(tries, patients, events)
            if self.floor is not None:
                gap = tries[..., 0] - self.floor
                height = np.where(gap > 0, height + np.log(np.maximum(gap, 1e-300)), -np.inf)
            mode = tries[np.arange(len(mode)), height.argmax(axis=-1)]
        return mode, np.linalg.inv(precision)
