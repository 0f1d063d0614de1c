"""Toxicity rules that interval designs share. Arrays may have a row for each of many trials."""

from collections.abc import Callable

import numpy as np
from scipy.special import betainc

from decision_engines.numerics.arrays import NONE, TIE, Bools, Floats, Ints, and_above, highest
from decision_engines.numerics.isotonic import isotonic

UP, STAY, DOWN = 1, 0, -1


def unit_masses(a: Floats, b: Floats, low: float, high: float) -> Floats:
    """A Beta(a, b)'s probability per unit width below, inside and above an interval, on a new last axis."""
    below, not_above = betainc(a, b, low), betainc(a, b, high)
    return np.stack([below / low, (not_above - below) / (high - low), (1 - not_above) / (1 - high)], axis=-1)


def strongest(masses: Floats) -> Ints:
    """The move that the heaviest of the three intervals calls for. A tie takes the more cautious."""
    return UP - highest(masses >= masses.max(axis=-1, keepdims=True) - TIE)


def mtpi_move(a: Floats, b: Floats, low: float, high: float) -> Ints:
    """Ji et al. 2010: up, stay or down, for a dose whose toxicity has the posterior Beta(a, b)."""
    return strongest(unit_masses(a, b, low, high))


def boin_move(patients: Floats, toxicities: Ints, up_to: float, down_from: float) -> Ints:
    """Liu and Yuan 2015: up, stay or down, by the observed rate against the two boundaries."""
    is_low, is_high = toxicities <= patients * up_to + TIE, toxicities > patients * down_from + TIE
    return np.where(is_low, UP, np.where(is_high, DOWN, STAY))


def tabulated(rule: Callable[[Floats, Floats], Floats], patients: Floats, events: Floats) -> Floats:
    """Many trials share few counts, so each pair is worked out once."""
    size = int(patients.max()) + 1
    if size**2 >= patients.size:
        return rule(patients, events)
    if np.result_type(patients, events).kind == "f":
        pairs, index = np.unique(patients + 1j * events, return_inverse=True)
        return np.asarray(rule(pairs.real, pairs.imag)[index].reshape(patients.shape))
    rows, columns = np.indices((size, size))
    return np.asarray(rule(rows, np.minimum(columns, rows)).take(patients * size + events))


def prob_above(a: Floats, b: Floats, target: float) -> Floats:
    return np.asarray(1 - betainc(a, b, target))


def excluded(chances: Floats, cutoff: float | Floats, judged: Bools) -> Bools:
    """A judged dose that is very likely above the target closes, with all above it."""
    return and_above((chances > cutoff) & judged)


def smoothed_toxicity(toxicities: Ints, patients: Ints, eligible: Bools) -> Floats:
    """The isotonic fit of (y + 0.05)/(n + 0.1) over the eligible doses, with weights 1/variance."""
    rate = (toxicities + 0.05) / (patients + 0.1)
    variance = (toxicities + 0.05) * (patients - toxicities + 0.05) / ((patients + 0.1) ** 2 * (patients + 1.1))
    return isotonic(rate, np.where(eligible, 1 / variance, 1e-30))


def estimate_mtd(toxicities: Ints, patients: Ints, is_open: Bools, target: float, most: float = np.inf) -> Ints:
    """The tried, open dose whose smoothed toxicity is closest to the target, and no more than `most`; or NONE.

    Among equally close doses, the highest below the target; failing that, the lowest.
    """
    eligible = is_open & (patients > 0)
    rates = smoothed_toxicity(toxicities, patients, eligible)
    eligible = eligible & (rates <= most + TIE)
    distance = np.where(eligible, abs(rates - target), np.inf)
    closest = eligible & (distance <= distance.min(axis=-1, keepdims=True) + TIE)
    below = highest(closest & (rates < target))
    return np.where((below != NONE) | ~closest.any(axis=-1), below, closest.argmax(axis=-1))
