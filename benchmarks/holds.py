"""How often a trial with no errors is held for an approval: python -m benchmarks.holds [trials] [kind ...]"""

import sys
from collections import Counter
from datetime import UTC, datetime
from random import Random

from scipy.special import expit, logit

from decision_engines import ENGINES, Patient, parse_design
from decision_engines.conduct import TrialState, apply, start_trial
from decision_engines.conduct.balancing import find_chances
from decision_engines.conduct.concerns import list_concerns
from decision_engines.conduct.enrollment.gate import find_gate
from decision_engines.conduct.events.approvals import Approve
from decision_engines.conduct.events.patients import Enroll, ImportRecords
from decision_engines.trial.design import Design

NOW = datetime(2026, 3, 1, tzinfo=UTC)
STEP = 0.7
"""How much the log odds of a toxicity rise from each dose to the next."""


def run_trial(design: Design, seed: int, *, by_cohort: bool) -> list[set[str]]:
    """Return the codes of each hold. Every hold is approved, and each dose in turn is the true MTD."""
    rng, state, holds = Random(seed), apply(start_trial(design), ImportRecords([]), NOW), list[set[str]]()
    doses, target = len(design.amounts), design.toxicity_target or 0.3
    while not state.stored.is_over:
        if concerns := list_concerns(state):
            holds.append({concern.code for concern in concerns})
            state = apply(state, Approve(), NOW)
        first, opening = len(state.patients), find_gate(state).openings[0]
        for _ in range(opening.slots if by_cohort and opening.cohort else 3 if by_cohort else 1):
            state = enroll(state, rng, opening.track) if find_gate(state).openings else state
        outcomes = [
            {
                "toxicity": rng.random() < expit(logit(target) + STEP * (patient.arm - 1 - seed % doses)),
                "efficacy": rng.random() < 0.2 + 0.5 * patient.arm / doses,
            }
            for patient in state.patients[first:]
        ]
        records = [patient.model_copy(update=new) for patient, new in zip(state.patients[first:], outcomes, strict=True)]
        state = record_together(state, records)
    return holds


def enroll(state: TrialState, rng: Random, track: str | None) -> TrialState:
    opening = next(opening for opening in find_gate(state).openings if opening.track == track)
    chances = find_chances(state, opening)
    (arm,) = rng.choices(list(chances), list(chances.values()))
    return apply(state, Enroll(Patient(patient_id=str(len(state.patients)), arm=arm, track=track)), NOW)


def record_together(state: TrialState, records: list[Patient]) -> TrialState:
    return apply(state, ImportRecords(records), NOW)


def main() -> None:
    trials, kinds = int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:] or ENGINES
    print("| Design | Enrolling | Trials held | Holds a trial | Commonest cause |\n|---|---|---|---|---|")
    for kind in kinds:
        design = parse_design(dict(ENGINES[kind].about.example))
        for by_cohort in (True, False):
            holds = [run_trial(design, seed, by_cohort=by_cohort) for seed in range(trials)]
            causes = Counter(code for trial in holds for hold in trial for code in hold)
            share, mean = sum(map(bool, holds)) / trials, sum(map(len, holds)) / trials
            way, cause = "By cohort" if by_cohort else "One at a time", ", ".join(f"{c} {n}" for c, n in causes.most_common())
            print(f"| {kind} | {way} | {share:.1%} | {mean:.2f} | {cause} |", flush=True)


if __name__ == "__main__":
    main()
