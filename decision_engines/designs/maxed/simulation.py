"""Many MaxED trials at once, by the rules in `rules.py` and each method's own."""

from dataclasses import replace

import numpy as np

from decision_engines.designs.maxed import rules
from decision_engines.designs.maxed.design import MaxEDDesign
from decision_engines.designs.maxed.hypotheses import hypotheses
from decision_engines.designs.maxed.method import Method, Standing
from decision_engines.designs.maxed.methods import METHODS
from decision_engines.engine.population import Category, Endings, Population
from decision_engines.engine.simulator import Simulator
from decision_engines.numerics.arrays import NONE, Bools, Floats, Ints
from decision_engines.numerics.batches import chunks, distinct, once_each

_DRAWS = 4096


class MaxEDSimulator(Simulator[MaxEDDesign]):
    def run(self, population: Population) -> Endings:
        return _simulate(self.design, METHODS[self.design.method](self.design, rough=True), population)


def _simulate(design: MaxEDDesign, method: Method, population: Population) -> Endings:
    trials, doses, first_stage = population.trials, design.dose_count, design.first_stage
    endings, concluded, rows = Endings.blank(trials), np.full(trials, NONE), np.arange(trials)
    counts, flags = np.zeros((5, trials, doses), dtype=np.int64), np.zeros((4, trials, doses), dtype=bool)
    standing = Standing(counts[0], counts[1], counts[2], counts[3], flags[0], flags[1], flags[2], flags[3])
    toxicities, promising = counts[4], np.zeros(trials, dtype=bool)

    while len(rows):
        room = rules.room(design, standing.known, _closed(standing), method.cap(standing))
        dose = population.draw_equally(rows, room > 0)
        toxicity, efficacy = population.treat(rows, dose)
        cell, responded = (np.arange(len(rows)), dose), efficacy.astype(np.int64)
        if first_stage:
            is_early = standing.known[cell] < first_stage
            standing.first_stage_known[cell] += is_early
            standing.first_stage_responses[cell] += responded * is_early
        standing.known[cell] += 1
        standing.responses[cell] += responded
        toxicities[cell] += toxicity

        toxic = standing.unusable | _too_toxic(design, toxicities, standing.known)
        hypothesis, standing, final = _look(design, method, replace(standing, unusable=toxic))
        if (hypothesis != NONE).any() or final.any() or toxic[:, 0].any():
            outcome = rules.outcome(hypothesis, toxic, shut=np.zeros_like(toxic), standing=standing, final=final)
            endings.selected[rows], endings.code[rows] = outcome.selected, outcome.code
            concluded[rows], promising[rows], going = outcome.named, outcome.hypothesis > 0, ~outcome.ends
            rows, toxicities = rows[going], toxicities[going]
            standing = Standing(*(values[going] for values in vars(standing).values()))

    labels = [*(f"H{index}" for index in range(len(hypotheses(doses)))), "inconclusive"]
    categories = {"hypotheses": Category(labels, np.where(concluded == NONE, len(labels) - 1, concluded))}
    return replace(endings, categories=categories, means={"any_dose_promising": promising})


def _closed(standing: Standing) -> Bools:
    return standing.unusable | standing.futile | standing.finished


def _too_toxic(design: MaxEDDesign, toxicities: Ints, known: Ints) -> Bools:
    def closed(data: Ints) -> Floats:
        toxicities, known = data[:, 0], data[:, 1]
        chances = np.zeros(known.shape)
        possible = np.flatnonzero(rules.prob_any_too_toxic(design, toxicities, known) > design.toxicity_cutoff)
        for chunk in chunks(len(possible), _DRAWS):
            rows = possible[chunk]
            chances[rows] = rules.prob_too_toxic(design, toxicities[rows], known[rows], _DRAWS)
        return rules.too_toxic(design, chances, toxicities)

    return once_each(closed, np.stack([toxicities, known], axis=1))


def _look(design: MaxEDDesign, method: Method, standing: Standing) -> tuple[Ints, Standing, Bools]:
    """The hypothesis concluded, what is then settled, and whether the trial can take nobody else."""

    def is_final(standing: Standing) -> Bools:
        return rules.is_exhausted(design, standing.known, _closed(standing))

    final = is_final(standing)
    if not method.is_due(standing, final).any():
        return np.full(len(final), NONE), standing, final
    first, which = distinct(np.stack([standing.responses, standing.known], axis=1))
    parts = [
        method.evidence(standing.responses[first[chunk]], standing.known[first[chunk]])
        for chunk in chunks(len(first), method.size)
    ]
    evidence = {name: np.concatenate([part[name] for part in parts])[which] for name in parts[0]}

    verdict = method.judge(evidence, standing, method.is_due(standing, final), final)
    standing = standing.after(verdict)
    hypothesis, was_final, final = verdict.hypothesis, final, is_final(standing)
    if (final != was_final).any():  # closing a dose left no room, so the final look follows at once
        verdict = method.judge(evidence, standing, method.is_due(standing, final), final)
        hypothesis, standing = np.where(hypothesis == NONE, verdict.hypothesis, hypothesis), standing.after(verdict)
    return hypothesis, standing, final
