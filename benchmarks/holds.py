"""How often a trial with no errors is held for an approval: python -m benchmarks.holds [trials] [kind ...]"""

import sys
from collections import Counter
from datetime import UTC, datetime
from random import Random

from decision_engines import ENGINES, Patient, parse_design
from decision_engines.conduct import TrialState, apply, start_trial
from decision_engines.conduct.balancing import find_chances
from decision_engines.conduct.concerns import list_concerns, list_held_arms
from decision_engines.conduct.enrollment.gate import find_gate
from decision_engines.conduct.events.approvals import Approve
from decision_engines.conduct.events.event import PassTime
from decision_engines.conduct.events.patients import Enroll, ImportRecords
from decision_engines.engine.scenario import Scenario
from decision_engines.simulation.suggestions import suggested
from decision_engines.trial.design import Design

NOW = datetime(2026, 3, 1, tzinfo=UTC)
GROUP = 3
"""How many patients enroll together in a design that has no cohorts."""


def run_trial(design: Design, truth: Scenario, rng: Random, *, by_cohort: bool) -> tuple[list[set[str]], bool]:
    """Return the codes of each hold, which is then approved. Also say whether an arm was ever out of the draw."""
    state, holds, lost_an_arm = apply(start_trial(design), PassTime(), NOW), list[set[str]](), False
    while not state.stored.is_over:
        lost_an_arm |= bool(list_held_arms(state))
        if find_gate(state).hold:
            holds.append({concern.code for concern in list_concerns(state)})
            state = apply(state, Approve(), NOW)
        first, opening = len(state.patients), find_gate(state).openings[0]
        for _ in range((opening.slots if opening.cohort else GROUP) if by_cohort else 1):
            state = enroll(state, rng) if find_gate(state).openings else state
        state = apply(
            state, ImportRecords([observe(patient, design, truth, rng) for patient in state.patients[first:]]), NOW
        )
    return holds, lost_an_arm


def enroll(state: TrialState, rng: Random) -> TrialState:
    chances = find_chances(state, find_gate(state).openings[0])
    (arm,) = rng.choices(list(chances), list(chances.values()))
    return apply(state, Enroll(Patient(patient_id=str(len(state.patients)), arm=arm)), NOW)


def observe(patient: Patient, design: Design, truth: Scenario, rng: Random) -> Patient:
    index = design.arms.index(patient.arm)
    efficacy = rng.random() < truth.efficacy[index] if truth.efficacy else None
    return patient.model_copy(update={"toxicity": rng.random() < truth.toxicity[index], "efficacy": efficacy})


def main() -> None:
    trials, kinds = int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:] or ENGINES
    print("| Design | Enrolling | Trials held | Holds a trial | Trials with an arm out of the draw | Commonest cause |")
    for kind in kinds:
        design = parse_design(dict(ENGINES[kind].about.example))
        truths = suggested(design)
        for by_cohort, way in ((True, "By cohort"), (False, "One at a time")):
            runs = [run_trial(design, truths[n % len(truths)], Random(n), by_cohort=by_cohort) for n in range(trials)]
            held, count = sum(bool(holds) for holds, _ in runs), sum(len(holds) for holds, _ in runs)
            causes = Counter(code for holds, _ in runs for codes in holds for code in codes)
            lost, cause = sum(lost for _, lost in runs), max(causes, key=causes.__getitem__, default="")
            print(
                f"| {kind} | {way} | {held / trials:.1%} | {count / trials:.2f} | {lost / trials:.1%} | {cause} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
