"""How often EffTox's simulation, with its few draws, chooses another dose than a precise posterior would."""

from collections.abc import Iterator

import numpy as np

from decision_engines import parse_design
from decision_engines.designs.efftox import rules
from decision_engines.designs.efftox.posterior import Model, Posterior
from decision_engines.engine.access import Access
from decision_engines.engine.scenario import Scenario
from decision_engines.simulation.runner import Batch
from tests.support.designs import PROSTATE, UNRESTRICTED

STATED_ERROR, TRIALS, DRAWS = 0.01, 400, 16_384
# The lower doses lie near both of the design's limits, which is where few draws go wrong.
SCENARIO = Scenario(toxicity=[0.3, 0.4, 0.45, 0.5, 0.6], efficacy=[0.3, 0.35, 0.4, 0.4, 0.4])


def looks(batch: Batch) -> Iterator[tuple[np.ndarray, rules.Situation, np.ndarray]]:
    """After each cohort: the counts of the trials that got so far, their situation, and what they chose."""
    design, (patients, endings) = batch.design, batch.play()
    doses = len(design.arms)
    for seen in range(design.cohort_size, design.max_patients + 1, design.cohort_size):
        rows = np.flatnonzero(patients.enrolled >= seen)
        outcomes = [each[rows, :seen].astype(int) for each in (patients.column, patients.efficacy, patients.toxicity)]
        counts = np.zeros((len(rows), doses, 3, 3), dtype=np.int64)
        np.add.at(counts, (np.arange(len(rows))[:, None], *outcomes), 1)
        last_rate = patients.toxicity[rows, seen - design.cohort_size : seen].mean(axis=1)
        situation = rules.Situation(
            tried=counts.sum(axis=(2, 3)) > 0,
            current=patients.column[rows, seen - 1],
            last_cohort_toxic=rules.is_toxic_cohort(design, last_rate),
            final=seen == design.max_patients,
            access=Access(np.zeros(doses, dtype=bool)),
        )
        yield counts, situation, endings.selected[rows] if situation.final else patients.column[rows, seen]


def compare(document: dict) -> np.ndarray:
    """The looks; those with another choice; and of those, the ones that the stated error does not explain."""
    design = parse_design(document)
    model, totals = Model(design), np.zeros(3, dtype=int)
    for counts, situation, chosen in looks(Batch(design, SCENARIO, TRIALS, seed=1, stream=0, number=0)):
        figures = model.replicates(model.fit(counts, pilot=512), np.arange(len(counts)), 1, DRAWS)
        posterior = Posterior(*figures[:, :, 0].swapaxes(0, 1))
        verdict = rules.judge(design, posterior, situation)
        is_close = rules.hangs_on_a_cutoff(design, posterior, situation, STATED_ERROR)
        is_close |= rules.runner_up(verdict)[1] <= STATED_ERROR
        differs = chosen != verdict.choice
        totals += len(chosen), differs.sum(), (differs & ~is_close).sum()
    return totals


if __name__ == "__main__":
    count, differing, unexplained = compare(PROSTATE) + compare(UNRESTRICTED)
    print(f"EffTox, simulated: {differing} of {count} looks differ, and {unexplained} by more than the stated error")
