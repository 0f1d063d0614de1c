"""The quick looks behind `toxicity_raises_dose`."""

import random

import numpy as np
import pytest

from decision_engines import Course, Patient, course_after, parse_design
from decision_engines.designs.efftox.posterior import counts_of
from tests.oracles import efftox as oracle
from tests.support.designs import PROSTATE, UNRESTRICTED, outcomes

FIGURES = ["efficacy_mean", "toxicity_mean", "prob_efficacy_acceptable", "prob_toxicity_acceptable"]


@pytest.mark.slow
def test_data_sets_fitted_together_each_agree_with_brute_force():
    design, histories = parse_design(PROSTATE), ["1NNN 2ENN 3ETB", "1NTN 1TNE", "1EEE 2EEE"]
    courses = [course_after(design, each) for each in histories]
    model = courses[0].engine.posteriors.model
    counts = np.array([counts_of(each.roster, design.ladder) for each in courses])
    found = model.replicates(model.fit(counts, pilot=128), np.arange(3), blocks=8, draws=1024)
    for history, figures in zip(histories, found, strict=True):
        expected = oracle.posterior(PROSTATE, outcomes(history))
        for name, (pooled, *blocks) in zip(FIGURES, figures, strict=True):
            assert pooled == pytest.approx(expected[name], abs=0.01), name
            assert np.array(blocks) == pytest.approx(np.tile(expected[name], (8, 1)), abs=0.03), name
            assert len({each.tobytes() for each in blocks}) > 1


def next_arm(course):
    return next((arm for each in course.openings for arm in each.draw), None)


@pytest.mark.parametrize("pending", ["wait", "proceed"])
def test_the_caution_is_that_of_full_looks_without_each_toxicity(pending):
    design = parse_design(UNRESTRICTED | {"cohort_size": 1, "max_patients": 12, "pending": pending, "start_arm": 2})
    rng, seen = random.Random(1), set()
    for _ in range(4):
        course = Course.start(design)
        while arm := next_arm(course):
            without = [
                next_arm(course.revise({position: patient.model_copy(update={"toxicity": outcome})}))
                for position, patient in enumerate(course.patients)
                for outcome in ((False,) if pending == "wait" else (False, None))
                if patient.toxicity
            ]
            is_raised = any(each and each < arm for each in without)
            assert any(each.code == "toxicity_raises_dose" for each in course.cautions) == is_raised
            seen.add(is_raised)
            known = {"toxicity": rng.random() < 0.2, "efficacy": rng.random() < 0.6}
            course = course.record(Patient(patient_id=str(len(course.patients)), arm=arm, **known))
    assert seen == {False, True}
