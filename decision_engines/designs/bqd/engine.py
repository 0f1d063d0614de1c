"""BQD under the engine contract."""

from itertools import accumulate

import numpy as np

from decision_engines.designs.bqd import rules, simulation
from decision_engines.designs.bqd.design import BQDDesign
from decision_engines.designs.bqd.looks import take_look
from decision_engines.engine.contract import About, Basis, Engine, Offer, Opening
from decision_engines.engine.population import Endings, Population
from decision_engines.trial.decision import Decision, Result
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.patients import Roster
from decision_engines.trial.settled import Look, Settled


class _Memory(Result):
    stage_ends: list[int] = []
    """For each stage that has had its look, the position of its last patient."""


class BQDEngine(Engine[BQDDesign]):
    randomizes = True
    about = About(
        title="BQD: dose ranging for the minimum effective and maximum utility doses",
        citation="Tian, Lin, Wang and Yuan. Statistical Methods in Medical Research 2024;33(6):931.",
        document=BQDDesign,
        example={
            "kind": "bqd",
            "doses": [1, 2, 3, 4],
            "dose_unit": "mg",
            "endpoint": {"type": "binary"},
            "stage_sizes": [80, 20, 20, 20, 20],
            "clinical_difference": 0.2,
            "toxicity_margin": 0.3,
            "futility_cutoff": 0.9,
            "poc_cutoff": 0.996,
            "toxicity_weight": 1,
        },
        example_history="0NNENNNNTNNENNNEN 1NENNENETNNENNENN 2ENEENNBNENENNTEN 3EBNETENBNENTEENN 4BTENBTEBTNEBTTEN",
        columns={
            "efficacy_mean": "Efficacy",
            "toxicity_mean": "Toxicity",
            "utility": "Utility",
            "prob_med": "P(MED)",
            "prob_mud": "P(MUD)",
        },
        example_scenario={
            "name": "Table 3, scenario 1",
            "toxicity": [0.05, 0.1, 0.11, 0.3, 0.34],
            "efficacy": [0.2, 0.39, 0.45, 0.48, 0.5],
            "correlation": 0.3,
        },
        example_calibration={"cutoff": "poc_cutoff", "scenario": {"toxicity": [0.05] * 5, "efficacy": [0.2] * 5}},
        error_rates=("proof_of_concept", "any_selection"),
    )

    def __init__(self, design: BQDDesign) -> None:
        super().__init__(design)
        self._totals = list(accumulate(design.stage_sizes))

    @property
    def max_patients(self) -> int:
        return self._totals[-1]

    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        design, control = self.design, decision.arms[0]
        limits = {"toxicity": {"Limit": control.figure("toxicity_mean") + design.toxicity_margin}}
        if control.estimates["efficacy_mean"] is not None:
            gain = design.clinical_difference * (1 if design.endpoint.higher_is_better else -1)
            limits["efficacy"] = {"Effective": control.figure("efficacy_mean") + gain}
        return limits

    def simulate(self, population: Population) -> Endings:
        return simulation.simulate(self.design, population)

    def check_amendment(self, earlier: BQDDesign, settled: Settled) -> None:
        done = earlier.stage_sizes[: len(_stage_ends(settled))]
        if self.design.stage_sizes[: len(done)] != done:
            problem = f"the stages {list(done)} have had their looks, so keep them; change or add later ones."
            raise InvalidInputError("design.stage_sizes", problem)

    def pathway_size(self, opening: Opening) -> int:
        return 1

    def basis(self, roster: Roster, settled: Settled) -> Basis:
        data, ends = roster.evaluable(), _stage_ends(settled)
        if len(ends) >= len(self._totals):
            return Basis(data[~data.pending])
        judged = data[data.position <= (ends[-1] if ends else -1)]
        # Totals are cumulative, so a patient lost from any stage is replaced in the present one.
        stage = data[: max(self._totals[len(ends)], len(judged))]
        if len(stage) >= self._totals[len(ends)] and not stage.pending.any():
            return Basis(stage)
        return Basis(judged[~judged.pending])

    def look(self, basis: Basis, settled: Settled) -> Look:
        ends = list(_stage_ends(settled))
        while len(ends) < len(self._totals) and len(basis.data) >= self._totals[len(ends)]:
            ends.append(int(basis.data.position.max()))
        look = take_look(self.design, basis.data, len(ends), settled)
        return look.model_copy(update={"memory": _Memory(stage_ends=ends).model_dump()})

    def offer(self, roster: Roster, settled: Settled) -> Offer:
        data, done = roster.evaluable(), len(_stage_ends(settled))
        chances = settled.look.probabilities
        if done >= len(self._totals) or not chances:
            return Offer()
        slots = self._totals[done] - len(data)
        if slots <= 0:
            return Offer(awaited=data[data.pending], probabilities=chances)
        draw = chances
        if done == 0:
            block = rules.block_draw(
                self.design, data.per_arm(self.design.arms), np.isin(self.design.arms, list(chances))
            )
            draw = {arm: chance for arm, chance in enumerate(block.tolist()) if chance}
        return Offer((Opening(slots, draw, randomized=True, also_allowed=tuple(chances)),), probabilities=chances)


def _stage_ends(settled: Settled) -> list[int]:
    return _Memory.model_validate(settled.look.memory).stage_ends
