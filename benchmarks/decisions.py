"""The time that a live decision takes, on data that no cache has seen."""

import random
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count, islice

from benchmarks.timing import milliseconds, report
from decision_engines import ENGINES, Patient, parse_design
from decision_engines.conduct import TrialState, apply, decide, start_trial
from decision_engines.conduct.enrollment.gate import find_gate
from decision_engines.conduct.events.patients import Enroll, RecordPatient, find_opening
from decision_engines.designs.blrm import pair_posterior, posterior
from decision_engines.designs.efftox.posterior import counts_of
from tests.support.cases import cases

TRIALS = 60


def example(kind: str, **changes: object) -> TrialState:
    return start_trial(parse_design(dict(ENGINES[kind].about.example) | changes))


def on_protocol(
    state: TrialState, toxicity: Sequence[float], efficacy: Sequence[float], rng: random.Random
) -> Iterator[tuple[TrialState, Patient]]:
    """One trial through the live engine: each patient's outcome, and the state just before it is recorded."""
    while find_gate(state).openings:
        draw = find_opening(state).draw
        (arm,) = rng.choices(list(draw), list(draw.values()))
        state = apply(state, Enroll(Patient(patient_id=str(len(state.patients)), arm=arm)), None)
        index, is_binary = state.design.arms.index(arm), state.design.efficacy_scale.type == "binary"
        value = rng.random() < efficacy[index] if is_binary else rng.gauss(efficacy[index])
        patient = state.patients[-1].model_copy(update={"toxicity": rng.random() < toxicity[index], "efficacy": value})
        yield state, patient
        state = apply(state, RecordPatient(patient), None)


def last_outcomes(
    start: TrialState, patients: int, toxicity: list[float], efficacy: list[float]
) -> Iterator[tuple[TrialState, Patient]]:
    """Trials that reach that many patients, each with its last outcome still to record."""
    rng = random.Random(1)
    reached = (next(islice(on_protocol(start, toxicity, efficacy, rng), patients - 1, None), None) for _ in count())
    return islice(filter(None, reached), TRIALS if patients <= 50 else TRIALS // 6)


def decisions(trials: Iterator[tuple[TrialState, Patient]]) -> Iterator[Callable[[], object]]:
    for state, patient in trials:
        yield lambda state=state, patient=patient: decide(apply(state, RecordPatient(patient), None))


def efftox() -> None:
    trials = partial(last_outcomes, example("efftox"), 39, [0.05, 0.1, 0.15, 0.2, 0.4], [0.2, 0.4, 0.6, 0.8, 0.9])
    report("EffTox decision, 39 patients", milliseconds(decisions(trials())))
    finished = [apply(state, RecordPatient(patient), None) for state, patient in trials()]
    calls = (
        partial(state.engine.posteriors.computed, counts_of(state.roster, state.design.ladder)) for state in finished
    )
    report("EffTox posterior, 39 patients, with any refinement", milliseconds(calls), 25)


def maxed() -> None:
    for method in ("bht", "bma"):
        for doses, limit in ((2, 25), (3, 50)):
            sizes = {"doses": [1, 2, 3][:doses], "toxicity_priors": [[0.5, 8.5]] * doses, "min_patients": 50}
            trials = last_outcomes(example("maxed", method=method, **sizes), 50, [0.2] * 3, [0.2, 0.3, 0.3])
            report(f"MaxED {method} decision, {doses} doses", milliseconds(decisions(trials)), limit)


def seamless() -> None:
    # With no futility and no arm's cap, all six arms stay in the pool: the most work that a decision can be.
    start = example("seamless", max_patients=200, max_patients_per_arm=200, futility_cutoff=0.9999)
    trials = last_outcomes(start, 180, [0.05] * 6, [0.3] * 6)
    report("Seamless decision, 180 patients", milliseconds(decisions(trials)), 50)


def bqd() -> None:
    rates = [0.05, 0.1, 0.1, 0.3, 0.35], [0.2, 0.4, 0.45, 0.5, 0.5]
    start = example("bqd", stage_sizes=[100, 50, 50])
    report("BQD look, 150 patients", milliseconds(decisions(last_outcomes(start, 150, *rates))), 150)
    report("BQD outcome between looks", milliseconds(decisions(last_outcomes(start, 140, *rates))))


def standard() -> None:
    for kind in ("boin", "crm"):
        trials = last_outcomes(example(kind), 30, [0.05, 0.15, 0.3, 0.45, 0.6], [0] * 5)
        report(f"{kind.upper()} decision, 30 patients", milliseconds(decisions(trials)))


def blrm() -> None:
    """Warm: the grid over the prior is built, as it is after a process's first look. No fit is remembered."""

    def looks() -> Iterator[Callable[[], object]]:
        rates = [0.02, 0.06, 0.12, 0.25, 0.42, 0.55]
        for look in decisions(last_outcomes(example("blrm", mtd=None), 30, rates, [0] * 6)):
            for cache in (posterior._fitted, posterior._of_counts, posterior.summary):
                cache.cache_clear()
            yield look

    report("BLRM look, 30 patients, warm (crmPack takes 120 ms)", milliseconds(looks()), 5)


def blrm_with_two_drugs() -> None:
    """The Sobol points are made, as they are after a process's first look. No fit is remembered."""
    request = next(case["request"] for case in cases("simulations/blrm") if case["id"] == "blrm2-middle")
    start, rates = start_trial(parse_design(request["design"] | {"mtd": None})), request["scenarios"][0]["toxicity"]

    def looks() -> Iterator[Callable[[], object]]:
        for look in decisions(islice(last_outcomes(start, 30, rates, [0] * 12), TRIALS // 4)):
            for cache in (pair_posterior._fitted, pair_posterior.figures, pair_posterior.summary):
                cache.cache_clear()
            yield look

    report("BLRM look with two drugs, 12 pairs and 30 patients", milliseconds(looks()), 250)


if __name__ == "__main__":
    for measure in (efftox, maxed, seamless, bqd, standard, blrm, blrm_with_two_drugs):
        measure()
