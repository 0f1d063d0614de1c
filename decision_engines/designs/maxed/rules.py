"""The rules that every method shares. Arrays have one column a dose, and may have a row for each of many trials."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from decision_engines.designs.maxed.design import MaxEDDesign
from decision_engines.designs.maxed.hypotheses import hypotheses
from decision_engines.designs.maxed.method import Standing
from decision_engines.numerics import beta
from decision_engines.numerics.arrays import NONE, Bools, Floats, Ints, and_above, highest
from decision_engines.numerics.isotonic import isotonic
from decision_engines.trial.decision import first_that_holds

_DRAWS, _MORE_DRAWS, _ERROR = 2**14, 2**17, 0.003


def toxicity_posterior(design: MaxEDDesign, toxicities: Ints, known: Ints) -> tuple[Floats, Floats]:
    a, b = np.array(design.toxicity_priors).T
    return a + toxicities, b + known - toxicities


def prob_too_toxic(design: MaxEDDesign, toxicities: Ints, known: Ints, draws: int) -> Floats:
    """Pr(toxicity > max_toxicity), after each posterior draw is made isotonic with weights 1/variance."""
    a, b = toxicity_posterior(design, toxicities, known)
    rates = isotonic(beta.draws(a, b, draws), 1 / beta.variance(a, b)[..., None], axis=-2)
    return np.asarray(np.count_nonzero(rates > design.max_toxicity, axis=-1) / draws)


def live_prob_too_toxic(design: MaxEDDesign, toxicities: Ints, known: Ints) -> Floats:
    """For one trial, with more draws near the cutoff."""
    chances = prob_too_toxic(design, toxicities, known, _DRAWS)
    if (abs(chances - design.toxicity_cutoff) <= _ERROR).any():
        return prob_too_toxic(design, toxicities, known, _MORE_DRAWS)
    return chances


def prob_any_too_toxic(design: MaxEDDesign, toxicities: Ints, known: Ints) -> Floats:
    """A cheap bound on `prob_too_toxic`: no isotonic value is above the largest raw one."""
    return np.asarray(1 - betainc(*toxicity_posterior(design, toxicities, known), design.max_toxicity).prod(axis=-1))


def too_toxic(design: MaxEDDesign, chances: Floats, toxicities: Ints, reopened: Bools | None = None) -> Bools:
    """A dose past the cutoff closes, with all above it; but not on a vague prior alone, with no toxicity seen."""
    is_informed = beta.is_informative(np.array(design.toxicity_priors))
    seen = toxicities.any(axis=-1, keepdims=True) | is_informed
    is_past = (chances > design.toxicity_cutoff) & seen
    return and_above(is_past) if reopened is None else np.asarray(and_above(is_past & ~reopened) & ~reopened)


def room(design: MaxEDDesign, patients: Ints, closed: Bools, cap: Ints | int) -> Ints:
    """How many more patients each dose may take."""
    left = design.max_patients - patients.sum(axis=-1, keepdims=True)
    return np.where(closed, 0, np.maximum(np.minimum(cap - patients, left), 0))


def is_exhausted(design: MaxEDDesign, patients: Ints, closed: Bools) -> Bools:
    return np.asarray(~room(design, patients, closed, design.arm_cap).any(axis=-1))


@dataclass(frozen=True)
class Outcome:
    """How a trial ends, if it ends now."""

    ends: Bools
    code: Ints
    """An index into CONCLUSION_CODES."""
    hypothesis: Ints
    selected: Ints
    left_out: Bools

    @property
    def named(self) -> Ints:
        """A hypothesis speaks of every dose, so none is named once a dose is left out."""
        return np.where(self.left_out.any(axis=-1), NONE, self.hypothesis)


def outcome(hypothesis: Ints, toxic: Bools, shut: Bools, standing: Standing, final: Bools) -> Outcome:
    """`shut` marks doses closed by a statistician. Toxicity at the lowest dose outranks any conclusion."""
    all_toxic = toxic[..., 0]
    hypothesis = np.where(all_toxic, NONE, hypothesis)
    selected = _selection(hypothesis, toxic | shut | standing.futile)
    # A lower dose found promising on its own stands, if the higher was closed before it could be judged.
    unjudged = ((toxic | shut) & ~standing.futile)[..., 1:].all(axis=-1)
    alone = (hypothesis == NONE) & standing.finished[..., 0] & ~(toxic | shut)[..., 0] & unjudged
    selected = np.where(alone, 0, selected)
    code = first_that_holds(
        too_toxic=all_toxic,
        dose_selected=selected != NONE,
        no_effective_dose=hypothesis == 0,
        no_acceptable_dose=hypothesis != NONE,
        otherwise="inconclusive",
    )
    return Outcome(all_toxic | (hypothesis != NONE) | final, code, hypothesis, selected, standing.left_out)


def _selection(hypothesis: Ints, closed: Bools) -> Ints:
    """The lowest open dose of the top plateau; failing that, the highest open promising dose; or NONE."""
    doses = np.arange(closed.shape[-1])
    table = np.array([(each.lowest, each.plateau) for each in hypotheses(len(doses))])[np.maximum(hypothesis, 0)]
    on_plateau = ~closed & (doses >= table[..., 1:])
    fallback = highest(~closed & (doses >= table[..., :1]))
    return np.where(on_plateau.any(axis=-1), on_plateau.argmax(axis=-1), fallback)
