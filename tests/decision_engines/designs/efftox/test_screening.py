"""The quick looks behind `toxicity_raises_dose`."""

import random

import numpy as np
import pytest

from decision_engines import Patient, parse_design
from decision_engines.conduct import apply, decide, start_trial
from decision_engines.conduct.enrollment.gate import find_gate
from decision_engines.conduct.events.patients import RecordPatient
from decision_engines.conduct.events.suppositions import SupposeOutcomes
from decision_engines.conduct.tools.evaluation import run_history
from decision_engines.designs.efftox.posterior import counts_of
from tests.oracles import efftox as oracle
from tests.support.designs import PROSTATE, UNRESTRICTED, outcomes

FIGURES = ["efficacy_mean", "toxicity_mean", "prob_efficacy_acceptable", "prob_toxicity_acceptable"]


@pytest.mark.slow
def test_data_sets_fitted_together_each_agree_with_brute_force():
    design, histories = parse_design(PROSTATE), ["1NNN 2ENN 3ETB", "1NTN 1TNE", "1EEE 2EEE"]
    states = [run_history(design, history) for history in histories]
    model = states[0].engine.posteriors.model
    counts = np.array([counts_of(state.roster, design.ladder) for state in states])
    found = model.replicates(model.fit(counts, pilot=128), np.arange(3), blocks=8, draws=1024)
    for history, figures in zip(histories, found, strict=True):
        expected = oracle.posterior(PROSTATE, outcomes(history))
        for name, (pooled, *blocks) in zip(FIGURES, figures, strict=True):
            assert pooled == pytest.approx(expected[name], abs=0.01), name
            assert np.array(blocks) == pytest.approx(np.tile(expected[name], (8, 1)), abs=0.03), name
            assert len({block.tobytes() for block in blocks}) > 1


def next_arm(state):
    return next((arm for opening in find_gate(state).openings for arm in opening.draw), None)


@pytest.mark.parametrize("pending", ["wait", "proceed"])
@pytest.mark.slow
def test_the_caution_is_that_of_full_looks_without_each_toxicity(pending):
    design = parse_design(UNRESTRICTED | {"cohort_size": 1, "max_patients": 12, "pending": pending, "start_arm": 2})
    rng, seen = random.Random(1), set()
    for _ in range(4):
        state = start_trial(design)
        while arm := next_arm(state):
            without = [
                next_arm(
                    apply(state, SupposeOutcomes({position: patient.model_copy(update={"toxicity": outcome})}), None)
                )
                for position, patient in enumerate(state.patients)
                for outcome in ((False,) if pending == "wait" else (False, None))
                if patient.toxicity
            ]
            is_raised = any(other and other < arm for other in without)
            assert any(caution.code == "toxicity_raises_dose" for caution in decide(state).cautions) == is_raised
            seen.add(is_raised)
            known = {"toxicity": rng.random() < 0.2, "efficacy": rng.random() < 0.6}
            state = apply(state, RecordPatient(Patient(patient_id=str(len(state.patients)), arm=arm, **known)), None)
    assert seen == {False, True}
