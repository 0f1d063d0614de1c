"""Rough posteriors for the looks in the middle of a batch, computed many at a time, and when to trust one."""

from collections.abc import Iterator

import numpy as np

from decision_engines.designs.efftox import rules
from decision_engines.designs.efftox.design import EffToxDesign
from decision_engines.designs.efftox.posterior import Fitted, Model, Posterior, counts_of
from decision_engines.numerics.arrays import NONE, Bools, Floats, Ints
from decision_engines.trial.roster import Roster

_BLOCKS, _DRAWS, _MORE_DRAWS = 8, 128, 1024
_AT_ONCE = 64
_SPREADS = 4  # of one block's estimate, which is over 11 standard errors of the pooled one
_LEAST_MARGIN = 0.02  # in a far tail every block may count the same, and so show no spread
_LEAST_GAP = 1e-4
_Choice = tuple[int, Floats]


class RoughPosteriors:
    """Each posterior here has the pooled estimate in its first row, and one block's in each other row."""

    def __init__(self, design: EffToxDesign, model: Model, coming: Roster) -> None:
        self._design, self._model, self._coming = design, model, coming.evaluable()
        self._known: dict[bytes, tuple[Floats, Fitted, int]] = {}
        self._chosen: dict[bytes, _Choice | None] = {}

    def toxicity(self, data: Roster) -> Floats | None:
        """Each dose's chance of acceptable toxicity, if no plausible error could take one across its cutoff."""
        rough = Posterior(*self._rough(self._counts(data), len(data))[0])
        return rough.prob_toxicity_acceptable[0] if self._is_sure_of_toxicity(rough) else None

    def choice(self, data: Roster, situation: rules.Situation) -> _Choice | None:
        """The next dose and those chances, if there is a next dose and no plausible error could change it."""
        counts = self._counts(data)
        key = b"".join(np.asarray(each).tobytes() for each in (counts, *situation.values()))
        if key not in self._chosen:
            figures, fitted, row = self._rough(counts, len(data))
            self._chosen[key] = self._sure_choice(figures, situation) or self._sure_choice(
                self._model.replicates(fitted, np.array([row]), _BLOCKS, _MORE_DRAWS)[0], situation
            )
        return self._chosen[key]

    def _counts(self, data: Roster) -> Ints:
        return counts_of(data, self._design.ladder)

    def _rough(self, counts: Ints, size: int) -> tuple[Floats, Fitted, int]:
        if counts.tobytes() not in self._known:
            is_on_course = np.array_equal(counts, self._counts(self._coming[:size]))
            batch = [counts, *(self._likely_next(size) if is_on_course else ())]
            fitted = self._model.fit(np.array(batch), pilot=128)
            found = self._model.replicates(fitted, np.arange(len(batch)), _BLOCKS, _DRAWS)
            self._known |= {each.tobytes(): (found[row], fitted, row) for row, each in enumerate(batch)}
        return self._known[counts.tobytes()]

    def _likely_next(self, size: int) -> Iterator[Ints]:
        """The data after each of the next patients; and after a toxicity, its cohort's best case too."""
        for end in range(size + 1, min(size + _AT_ONCE, len(self._coming) + 1)):
            data = self._coming[:end]
            yield self._counts(data)
            for treated in range(1, min(self._design.cohort_size, 4)):
                if (data.toxicity[-treated:] == 1).any():
                    best_case = data.assuming_no_more_toxicity(int(data.arm[-1]), self._design.cohort_size - treated)
                    yield self._counts(best_case)

    def _is_sure_of_toxicity(self, posterior: Posterior) -> bool:
        return bool(_is_clear(posterior.prob_toxicity_acceptable - self._design.toxicity_cutoff, _LEAST_MARGIN).all())

    def _sure_choice(self, figures: Floats, situation: rules.Situation) -> _Choice | None:
        design, posterior = self._design, Posterior(*figures)
        verdict = rules.judge(design, Posterior(*figures[:, 0]), situation)
        choice = int(verdict.choice)
        if choice == NONE or verdict.held_back or not self._is_sure_of_toxicity(posterior):
            return None
        judged = _is_clear(posterior.prob_efficacy_acceptable - design.efficacy_cutoff, _LEAST_MARGIN)
        desirability = design.contour.desirability(posterior.efficacy_mean, posterior.toxicity_mean)
        lead = desirability[:, [choice]] - desirability
        beaten = (_is_clear(lead, _LEAST_GAP) & (lead[0] > 0)) | (judged & ~verdict.acceptable)
        beaten |= verdict.too_toxic | ~verdict.within_reach
        beaten[choice] = judged[choice] | verdict.exempt[choice]
        return (choice, posterior.prob_toxicity_acceptable[0]) if beaten.all() else None


def _is_clear(distance: Floats, least: float) -> Bools:
    return np.asarray(abs(distance[0]) > least + _SPREADS * distance[1:].std(axis=0, ddof=1))
