"""EffTox in the middle of a batch: a rough posterior where that is sure enough, and the full one elsewhere."""

from decision_engines.designs.efftox.engine import EffToxEngine
from decision_engines.designs.efftox.explain import toxicity_closures
from decision_engines.designs.efftox.rough import RoughPosteriors
from decision_engines.engine.contract import Basis
from decision_engines.trial.roster import Roster
from decision_engines.trial.settled import Closure, Look, Settled


class EffToxBatchEngine(EffToxEngine):
    def __init__(self, usual: EffToxEngine, coming: Roster) -> None:
        super().__init__(usual.design, usual.posteriors)
        self._rough = RoughPosteriors(self.design, self.posteriors.model, coming)

    def too_toxic(self, data: Roster) -> dict[int, Closure]:
        chances = self._rough.toxicity(data)
        if chances is None:
            return super().too_toxic(data)
        return toxicity_closures(self.design, chances, self._tried(data))

    def look(self, basis: Basis, settled: Settled) -> Look:
        data, tried = basis.data, self._tried(basis.data)
        is_routine = tried.any() and not basis.final
        sure = self._rough.choice(data, self._situation(basis, tried, settled)) if is_routine else None
        if sure is None:
            return super().look(basis, settled)
        dose, chances = sure
        return Look(
            patients=len(data),
            closures=toxicity_closures(self.design, chances, tried),
            next_arm=self.design.ladder.arms[dose],
        )
