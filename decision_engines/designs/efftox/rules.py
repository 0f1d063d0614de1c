"""How EffTox chooses a dose. Arrays have one column a dose, and may have a row for each of many trials."""

from dataclasses import dataclass

import numpy as np

from decision_engines.designs.efftox.design import EffToxDesign
from decision_engines.designs.efftox.posterior import Posterior
from decision_engines.engine.access import Access
from decision_engines.numerics.arrays import NONE, Bools, Floats, Ints, and_above, at, best, highest
from decision_engines.trial.decision import first_that_holds


@dataclass(frozen=True)
class Situation:
    """What the rules need beside the posterior. Doses are counted from 0."""

    tried: Bools
    current: Ints
    last_cohort_toxic: Bools
    """Its toxicity rate was above max_toxicity."""
    final: bool
    access: Access


@dataclass(frozen=True)
class Verdict:
    choice: Ints
    """The next or selected dose, or NONE to stop."""
    desirability: Floats
    within_reach: Bools
    too_toxic: Bools
    ineffective: Bools
    exempt: Bools
    acceptable: Bools
    held_back: Bools
    """Coherence forbade the escalation that the model wanted."""


def is_toxic_cohort(design: EffToxDesign, toxicity_rate: Floats) -> Bools:
    return np.asarray(toxicity_rate > design.max_toxicity)


def toxic_doses(design: EffToxDesign, prob_acceptable: Floats, tried: Bools, reopened: Bools) -> tuple[Bools, Bools]:
    """The doses that fail the toxicity criterion; and those, with every dose above a tried one of them.

    Reopening a dose opens that one alone.
    """
    fails = prob_acceptable < design.toxicity_cutoff
    return fails & ~reopened, (fails | and_above(fails & tried)) & ~reopened


def judge(design: EffToxDesign, posterior: Posterior, situation: Situation, leniency: float = 0) -> Verdict:
    """Take the most desirable acceptable dose. `leniency` shifts both criteria, to test how firm that is."""
    doses = np.arange(len(design.arms))
    one_above = situation.access.above(highest(situation.tried))[..., None]
    one_below = situation.tried.argmax(axis=-1)[..., None] - 1
    within_reach = (doses >= one_below) & (doses <= one_above)

    _, too_toxic = toxic_doses(
        design, posterior.prob_toxicity_acceptable + leniency, situation.tried, np.asarray(situation.access.reopened)
    )
    # An untried dose has had no chance to show efficacy; without this the trial could not climb.
    exempt = (doses == one_above) & (not situation.final)
    ineffective = posterior.prob_efficacy_acceptable + leniency < design.efficacy_cutoff
    safe = within_reach & ~too_toxic & ~situation.access.closed
    acceptable = safe & (exempt | ~ineffective)

    desirability = design.contour.desirability(posterior.efficacy_mean, posterior.toxicity_mean)
    choice = best(desirability, acceptable)
    held_back = (choice > situation.current) & situation.last_cohort_toxic
    held_back &= design.coherent and not situation.final
    lower = best(desirability, acceptable & (doses < situation.current[..., None]))
    choice = np.where(held_back, np.where(at(safe, situation.current), situation.current, lower), choice)
    return Verdict(choice, desirability, within_reach, too_toxic, ineffective, exempt, acceptable, held_back)


def hangs_on_a_cutoff(design: EffToxDesign, posterior: Posterior, situation: Situation, error: float) -> Bools:
    """Whether an error of this size in the tail probabilities could change the choice."""
    lenient, strict = (judge(design, posterior, situation, shift) for shift in (error, -error))
    return np.asarray(lenient.choice != strict.choice)


def runner_up(verdict: Verdict) -> tuple[Ints, Floats]:
    """The second most desirable acceptable dose, and how far it trails the first; infinitely if there is none."""
    first = best(verdict.desirability, verdict.acceptable)
    others = verdict.acceptable & (np.arange(verdict.acceptable.shape[-1]) != first[..., None])
    second = best(verdict.desirability, others)
    gap = at(verdict.desirability, first) - at(verdict.desirability, second)
    return second, np.where(second == NONE, np.inf, gap)


def conclusion_code(verdict: Verdict) -> Ints:
    """For a trial that ends here. Toxicity or lack of efficacy is named only where it alone is the cause."""
    beyond = ~verdict.within_reach
    return first_that_holds(
        dose_selected=verdict.choice != NONE,
        too_toxic=(verdict.too_toxic | beyond).all(axis=-1),
        no_effective_dose=((verdict.ineffective & ~verdict.exempt & ~verdict.too_toxic) | beyond).all(axis=-1),
        otherwise="no_acceptable_dose",
    )
