"""Many BQD trials at once, by the rules in `rules.py`."""

from dataclasses import replace

import numpy as np

from decision_engines.designs.bqd import rules
from decision_engines.designs.bqd.design import BQDDesign
from decision_engines.designs.bqd.posterior import Chances, Posterior, Tally, oriented
from decision_engines.engine.population import Category, Endings, Population
from decision_engines.engine.simulator import Simulator
from decision_engines.numerics import quick_beta
from decision_engines.numerics.arrays import NONE, Floats, Ints
from decision_engines.numerics.batches import chunks

_DRAWS, _DRAWS_NEAR_PROOF = 1024, 8192


class BQDSimulator(Simulator[BQDDesign]):
    def run(self, population: Population) -> Endings:
        return _simulate(self.design, population)


def _simulate(design: BQDDesign, population: Population) -> Endings:
    trials, arms = population.trials, len(design.arms)
    endings, rows = Endings.blank(trials), np.arange(trials)
    proof, med = np.zeros(trials, dtype=bool), np.full(trials, NONE)
    extremes = np.full((trials, arms), np.inf)
    counts = np.zeros((2, trials, 2, arms), dtype=np.int64)
    tally = Tally(counts[0], counts[1], np.zeros((trials, 2, arms)), extremes, -extremes)
    toxic = futile = nowhere = np.zeros((trials, arms), dtype=bool)
    shares = None

    for stage, size in enumerate(design.stage_sizes, 1):
        for _ in range(size):
            if shares is not None:
                arm = population.draw(rows, shares)
            elif design.balance:
                arm = population.draw_equally(rows, ~nowhere)
            else:
                arm = population.draw(rows, rules.block_draw(design, tally.patients.sum(axis=1), ~nowhere))
            _treat(design, population, rows, tally, arm)
        last = stage == len(design.stage_sizes)
        posterior, chances = Posterior(design, tally), (_last_chances if last else _chances)(design, tally)
        if design.closures == "reassessed":
            toxic = futile = nowhere
        compared = rules.comparable(posterior.has_efficacy)
        toxic = toxic | rules.too_toxic(design, chances.too_toxic)
        futile = futile | rules.futile(design, chances, compared, posterior.is_flat)
        outcome = rules.outcome(design, chances, posterior.estimates(), compared, toxic, futile, nowhere, last)
        endings.selected[rows], endings.code[rows] = outcome.mud, outcome.code
        proof[rows], med[rows] = outcome.proof_of_concept, outcome.med

        going = ~outcome.ends
        shares = rules.randomization(design, chances, rules.admissible(toxic | futile), posterior.is_flat)[going]
        rows, toxic, futile, nowhere = rows[going], toxic[going], futile[going], nowhere[going]
        tally = Tally(*(values[going] for values in vars(tally).values()))
        if not len(rows):
            break

    labels = [str(arm) for arm in design.arms[1:]]
    chosen = {"med_selection": med, "mud_selection": endings.selected}
    categories = {name: Category(labels, np.maximum(arm, 0) - 1) for name, arm in chosen.items()}
    return replace(endings, categories=categories, means={"proof_of_concept": proof})


def _treat(design: BQDDesign, population: Population, rows: Ints, tally: Tally, arm: Ints) -> None:
    toxicity, efficacy = population.treat(rows, arm)
    each, value = np.arange(len(rows)), oriented(design, efficacy)
    tally.patients[each, toxicity.astype(int), arm] += 1
    tally.assessed[each, toxicity.astype(int), arm] += 1
    tally.efficacy[each, toxicity.astype(int), arm] += value
    tally.lowest[each, arm] = np.minimum(tally.lowest[each, arm], value)
    tally.highest[each, arm] = np.maximum(tally.highest[each, arm], value)


def _last_chances(design: BQDDesign, tally: Tally) -> Chances:
    """A poc_cutoff such as 0.996 turns on four of the usual draws, so trials within two standard errors get more."""
    chances, cutoff = _chances(design, tally), design.poc_cutoff
    is_near = abs(chances.above_control.max(axis=-1) - cutoff) <= 2 * np.sqrt(cutoff * (1 - cutoff) / _DRAWS)
    if is_near.any():
        near = Tally(*(values[is_near] for values in vars(tally).values()))
        chances.above_control[is_near] = _chances(design, near, _DRAWS_NEAR_PROOF).above_control
    return chances


def _chances(design: BQDDesign, tally: Tally, draws: int = _DRAWS) -> Chances:
    def part(chunk: slice) -> list[Floats]:
        posterior = Posterior(design, Tally(*(values[chunk] for values in vars(tally).values())))
        return list(vars(posterior.chances(draws, quick_beta.draws)).values())

    rows, arms = tally.lowest.shape
    return Chances(*np.concatenate([part(chunk) for chunk in chunks(rows, arms * draws)], axis=1))
