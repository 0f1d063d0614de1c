"""Many rolling six trials at once, event by event."""

import numpy as np

from decision_engines.designs.rolling_six.design import RollingSixDesign
from decision_engines.designs.rolling_six.rules import RollingSixRules
from decision_engines.engine.population import Endings, Population
from decision_engines.engine.simulator import Simulator
from decision_engines.engine.standard.in_time import Calendar
from decision_engines.engine.standard.rules import Verdict
from decision_engines.numerics.arrays import Bools, Ints


class RollingSixSimulator(Simulator[RollingSixDesign]):
    def run(self, population: Population) -> Endings:
        design = self.design
        return RollingCalendar(RollingSixRules(design), len(design.arms), design.days_to_outcome, population).run()


class RollingCalendar(Calendar):
    def _decide(self, rows: Ints) -> tuple[Verdict, Bools]:
        verdict = self.rules.judge(self.timeline.tally(rows, np.zeros_like(rows)), self._access(rows))
        return verdict, verdict.choice == self.timeline.current[rows]

    def _is_settled(self, rows: Ints, verdict: Verdict) -> Bools:
        """An outcome above the selected dose is not awaited."""
        is_pending = self.known_at[rows] > self.now[rows, None]
        return np.asarray(~(is_pending & (self.population.column[rows] <= verdict.selected[:, None])).any(axis=1))
