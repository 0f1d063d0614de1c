"""3+3 under the engine contract."""

from dataclasses import replace

from decision_engines.designs.three_plus_three.rules import COHORT, TOO_MANY, ThreePlusThreeRules, is_cleared
from decision_engines.engine.cohorts import Cohort
from decision_engines.engine.contract import About
from decision_engines.engine.plots import TextTable
from decision_engines.engine.standard import tables
from decision_engines.engine.standard.design import ThreePlusThreeDesign
from decision_engines.engine.standard.engine import EXAMPLE, SCENARIO, Figures, StandardEngine
from decision_engines.engine.standard.rules import Tally, Verdict
from decision_engines.numerics import beta
from decision_engines.numerics.arrays import Bools, rounded
from decision_engines.trial.decision import Reason
from decision_engines.trial.patients import Roster
from decision_engines.trial.settled import Settled

_EXAMPLE = {"kind": "three_plus_three", **EXAMPLE}


class ThreePlusThreeEngine(StandardEngine[ThreePlusThreeDesign]):
    about = About(
        title="3+3: escalation by fixed rules",
        citation="Storer BE. Design and analysis of phase I clinical trials. Biometrics 1989;45:925.",
        document=ThreePlusThreeDesign,
        example=_EXAMPLE,
        example_history="1NNN 2NNT",
        columns={"toxicity_mean": "Toxicity"},
        example_scenario=SCENARIO,
        tools={
            "table": tables.tool(ThreePlusThreeDesign, _EXAMPLE, tables.DecisionTable, tables.three_plus_three_table)
        },
    )

    def __init__(self, design: ThreePlusThreeDesign) -> None:
        super().__init__(design)
        self.rules = ThreePlusThreeRules(design)

    def tables(self) -> list[TextTable]:
        return tables.three_plus_three_table(self.design).as_text()

    def new_cohort_size(self, data: Roster, arm: int) -> int:
        """A dose is judged at three patients and at six, whatever its cohorts were."""
        return COHORT - int((data.arm == arm).sum()) % COHORT

    def _last(self, roster: Roster, settled: Settled) -> Cohort | None:
        last = super()._last(roster, settled)
        if last is None or last.size_is_fact:
            return last
        return replace(last, room=min(last.room, self.new_cohort_size(roster.evaluable(), last.arm) % COHORT))

    def figures(self, tally: Tally, is_open: Bools) -> Figures:
        intervals = rounded(beta.interval(1.0 + tally.toxicities[0], 1.0 + (tally.patients - tally.toxicities)[0]))
        return Figures(
            [
                {"toxicity_mean": rounded(toxic / n) if n else None, "toxicity_interval": interval if n else None}
                for n, toxic, interval in zip(tally.patients[0], tally.toxicities[0], intervals, strict=True)
            ]
        )

    def why_closed(self, tally: Tally, arm: int) -> Reason:
        message = f"{self.count(tally, arm)}. Two or more close a dose."
        return Reason(
            code="toxicity_too_high", arm=arm, value=tally.toxicities[0, arm - 1], cutoff=TOO_MANY, message=message
        )

    def why(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        dose = int(verdict.selected[0] if verdict.ends[0] else min(verdict.choice[0], tally.current[0]))
        if verdict.ends[0]:
            code, then = "highest_cleared", "That clears it, and the trial cannot go higher."
        elif verdict.choice[0] > dose:
            code, then = "escalate", "That clears it, so the dose goes up."
        elif is_cleared(tally.patients, tally.toxicities)[0, dose]:
            code, then = "filling_to_six", "The dose above is closed, so this one is filled to six before selection."
        else:
            code, then = "stay", "It needs none of three, or at most one of six, to be cleared."
        return [Reason(code=code, arm=dose + 1, message=f"{self.count(tally, dose + 1)}. {then}")]
