"""BQD's rules. Arrays have one column an arm, control first, and may have a row for each of many trials."""

from dataclasses import dataclass

import numpy as np

from decision_engines.designs.bqd.design import BQDDesign
from decision_engines.designs.bqd.posterior import Chances, PointEstimates
from decision_engines.numerics.arrays import Bools, Floats, Ints, at, best, lowest, tied_for_best
from decision_engines.trial.decision import first_that_holds
from decision_engines.trial.fields import MAX_PATIENTS


def _is_dose(like: Floats) -> Bools:
    return np.arange(like.shape[-1]) > 0


def too_toxic(design: BQDDesign, chances: Floats) -> Bools:
    """Tian et al. 2024, equation 2.5: the dose is very likely more toxic than control by the margin."""
    return (chances >= design.toxicity_cutoff) & _is_dose(chances)


def comparable(has_efficacy: Bools) -> Bools:
    """The doses that can be set against control: both have efficacy values."""
    return np.asarray(has_efficacy & has_efficacy[..., :1] & _is_dose(has_efficacy))


def futile(design: BQDDesign, chances: Chances, compared: Bools, is_flat: Bools) -> Bools:
    """Equation 2.6: the dose is likely no better than control."""
    unlikely = 1 - chances.above_control >= design.futility_cutoff
    return np.asarray(unlikely & compared & ~np.asarray(is_flat)[..., None])


def has_proof_of_concept(design: BQDDesign, chances: Chances, compared: Bools) -> Bools:
    """Equation 2.7: some dose is very likely better than control."""
    return np.asarray(((chances.above_control > design.poc_cutoff) & compared).any(axis=-1))


def admissible(closed: Bools) -> Bools:
    return ~closed & _is_dose(closed)


def block_draw(design: BQDDesign, enrolled: Ints, is_open: Bools) -> Floats:
    """Stage 1: equal chances among the open arms with the fewest patients, which is a permuted block.

    An arm that has fallen further behind catches up over the rest of the stage, not in a predictable run.
    """
    ahead = (enrolled - np.where(is_open, enrolled, MAX_PATIENTS).min(axis=-1, keepdims=True)) * is_open
    weights = is_open & (ahead == 0)
    if ahead.max() > 1:
        places = design.stage_sizes[0] - (enrolled * ~is_open).sum(axis=-1, keepdims=True)
        short = np.maximum(np.ceil(places / is_open.sum(axis=-1, keepdims=True)) - enrolled, 0) * is_open
        weights = np.where((ahead > 1).any(axis=-1, keepdims=True), short, weights)
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def randomization(design: BQDDesign, chances: Chances, allowed: Bools, equally: Bools) -> Floats:
    """Equations 2.10 and 2.11, as the authors' program computes them. `allowed` marks the admissible doses."""
    arms, doses = np.arange(allowed.shape[-1]), np.broadcast_to(_is_dose(allowed), allowed.shape)
    med, mud = chances.med**design.adaptiveness, chances.mud**design.adaptiveness
    scores = design.med_weight * med + (1 - design.med_weight) * mud
    if 0 < design.med_weight < 1:
        likeliest_med, likeliest_mud = best(chances.med, doses), best(chances.mud, doses)
        leading = (arms == likeliest_med[..., None]) | (arms == likeliest_mud[..., None])
        scores = np.where(leading, np.maximum(at(med, likeliest_med), at(mud, likeliest_mud))[..., None], scores)
    scores = scores * allowed
    equally = np.asarray(equally)[..., None]
    scores = np.where(scores.any(axis=-1, keepdims=True) & ~equally, scores, allowed)
    scores[..., 0] = np.where(allowed.any(axis=-1), scores.max(axis=-1), 1)
    shares = scores / scores.sum(axis=-1, keepdims=True)
    shares[..., :1] = np.where(equally, shares[..., :1], np.minimum(shares[..., :1], 1 / design.dose_count))
    return np.asarray(shares / shares.sum(axis=-1, keepdims=True))


@dataclass(frozen=True)
class Outcome:
    """How a trial ends, if it ends now."""

    ends: Bools
    any_admissible: Bools
    code: Ints
    proof_of_concept: Bools
    med: Ints
    mud: Ints


def outcome(
    design: BQDDesign,
    chances: Chances,
    estimates: PointEstimates,
    compared: Bools,
    toxic: Bools,
    ineffective: Bools,
    shut: Bools,
    last: bool,
) -> Outcome:
    """No admissible dose stops the trial. After the last stage, with proof of concept, the MED and MUD are selected."""
    allowed = admissible(toxic | ineffective | shut)
    any_left = allowed.any(axis=-1)
    any_judged = (allowed & compared).any(axis=-1)
    proof = has_proof_of_concept(design, chances, compared) & any_judged & last
    candidates = allowed & compared & proof[..., None]
    med = _lowest_best(-estimates.distance, candidates)
    if design.mud_at_least_med:
        candidates = candidates & (np.arange(allowed.shape[-1]) >= med[..., None])
    code = first_that_holds(
        dose_selected=proof,
        too_toxic=toxic[..., 1:].all(axis=-1),
        inconclusive=any_left & ~any_judged,
        no_effective_dose=any_left | (ineffective & ~toxic)[..., 1:].all(axis=-1),
        otherwise="no_acceptable_dose",
    )
    return Outcome(
        np.asarray(~any_left | last),
        np.asarray(any_left),
        code,
        proof,
        med,
        _lowest_best(estimates.utility, candidates),
    )


def _lowest_best(score: Floats, allowed: Bools) -> Ints:
    return lowest(tied_for_best(score, allowed))
