"""The findings of BOIN for two drugs, in figures and in a clinician's words."""

from collections.abc import Iterator

import numpy as np

from decision_engines.designs.interval.combination.rules import CombinationRules
from decision_engines.designs.interval.explain import BOINExplainer
from decision_engines.engine.phase_one import DOWN, UP
from decision_engines.engine.standard.explainer import Figures
from decision_engines.engine.standard.rules import Tally, Verdict
from decision_engines.numerics.arrays import NONE, Bools, rounded
from decision_engines.trial.decision import Reason
from decision_engines.trial.wording import percent


class CombinationExplainer(BOINExplainer):
    rules: CombinationRules
    what_is_selected = "maximum tolerated combination"

    def figures(self, tally: Tally, is_open: Bools) -> Figures:
        figures = super().figures(tally, is_open)
        rates, scores = rounded(self.rules.fit(tally.toxicities, tally.known)[0]), rounded(self.rules.scores(tally)[0])
        for estimates, rate, score, known in zip(figures.by_dose, rates, scores, tally.known[0], strict=True):
            estimates.update(toxicity_mean=rate if known else None, score=score)
        return figures

    def why(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        if verdict.ends[0]:
            return super().why(tally, verdict, figures)
        return [*self.why_aimed(tally, int(verdict.aim[0])), *self._explain_choice(tally, verdict)]

    def _explain_choice(self, tally: Tally, verdict: Verdict) -> Iterator[Reason]:
        name, move = self.design.name_at, self.rules.current_move(tally)[0]
        current, choice = int(tally.current[0]), int(verdict.choice[0])
        for dose in np.flatnonzero(self.rules.avoided(tally)[0] & ~verdict.toxic[0] & (move == UP)).tolist():
            message = (
                f"{name(dose)} is avoided. With that dose of the drug that would rise, and no more of the other, "
                f"a rate of {percent(self.rules.down_from)} or more has been seen."
            )
            yield Reason(code="toxic_neighbor", arm=self.arms[dose], message=message)
        if choice not in (NONE, current):
            score = rounded(self.rules.scores(tally)[0, choice])
            way = "a step up" if self.design.ladder.at_or_above[current, choice] else "nearest below"
            message = f"Of the open pairs {way}, none scores better than {name(choice)}, at {score:.3f}."
            yield Reason(code="best_score", arm=self.arms[choice], value=score, message=message)
        elif move in (UP, DOWN):
            then = "the trial waits for those pending" if choice == NONE else f"the next cohort gets {name(choice)}"
            message = f"No {'higher' if move == UP else 'lower'} pair may be given, so {then}."
            yield Reason(code="move_blocked", arm=self.arms[current], message=message)
