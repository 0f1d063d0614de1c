"""Rules of the standard designs that the reference cases do not reach."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize
from scipy.special import expit, logit

from decision_engines import FollowedPatient, InvalidInputError, Patient, conduct, evaluate, parse_design
from decision_engines.conduct import TrialState, apply, start_trial
from decision_engines.conduct.analysis import analyse
from decision_engines.conduct.events.overrides import ApplyOverride, Override
from decision_engines.conduct.events.patients import Enroll, ImportRecords, find_opening
from decision_engines.conduct.tools.evaluation import run_history
from decision_engines.conduct.tools.pathways import dose_pathways
from tests.support.variants import VARIANTS, example

# BLRM may skip doses, and one more toxicity can raise its dose. It has a test of its own, as tables do.
STANDARD = {
    name: design
    for name, design in VARIANTS.items()
    if not parse_design(design).uses_efficacy
    and design["kind"] not in ("blrm", "rule_table", "ascending_dose")
    and "placebo_per_cohort" not in design
}


def decide(kind, history, **changes):
    return evaluate(parse_design(example(kind, **changes)), history)


def patients_of(cohorts):
    rows = [(number, arm, outcome) for number, (arm, outcomes) in enumerate(cohorts, 1) for outcome in outcomes]
    return [
        FollowedPatient(
            patient_id=f"P{index}",
            arm=arm,
            cohort=number,
            toxicity=toxicity,
            follow_up_days=index * 17 % 60 if toxicity is None else 60,
        )
        for index, (number, arm, toxicity) in enumerate(rows)
    ]


@pytest.mark.parametrize("name", STANDARD)
@settings(max_examples=60)
@given(data=st.data())
@pytest.mark.slow
def test_any_history_keeps_the_three_safety_properties(name, data):
    design = parse_design(STANDARD[name])
    outcomes = st.sampled_from([False] * 5 + [True] + [None] * 2 * bool(design.window_days))
    cohort = st.tuples(st.sampled_from([1, 1, 2, 2, 3, 4, 5]), st.lists(outcomes, min_size=1, max_size=4))
    *earlier, (arm, last) = data.draw(st.lists(cohort, min_size=1, max_size=5))
    better, worse = (evaluate(design, patients_of([*earlier, (arm, [*last[1:], toxic])])) for toxic in (False, True))
    order = design.ladder
    # 3+3 goes on from its highest cleared dose, and the others from the last.
    origin = order.highest([*(given for given, _ in earlier), arm]) if design.kind == "three_plus_three" else arm
    for decision in (better, worse):
        if decision.next_dose:
            assert decision.arms[decision.next_dose.arm - 1].closed_for is None
            skipped = {*order.above(origin)} & {*order.below(decision.next_dose.arm)}
            assert not skipped or order.is_at_or_below(decision.next_dose.arm, design.start_arm)
    if better.next_dose and worse.next_dose:
        # A first DLT ends CRM's initial path, and the model may then be bolder. A DLT can change its ordering, too.
        may_rise = {"initial_path", "orderings"} & STANDARD[name].keys()
        is_flagged = may_rise and "toxicity_raises_dose" in [c.code for c in worse.cautions]
        assert not order.is_above(worse.next_dose.arm, better.next_dose.arm) or is_flagged
    if better.status == "stopped":
        assert worse.next_dose is None


def test_efficacy_is_kept_but_neither_used_nor_awaited():
    state = start_trial(parse_design(example("boin")))
    for name, efficacy in zip("ABC", (None, True, False), strict=True):
        state = apply(state, Enroll(Patient(patient_id=name, arm=1, toxicity=False, efficacy=efficacy)), None)
    assert (conduct.decide(state).next_dose.arm, conduct.decide(state).arms[0].pending) == (2, 0)
    assert [(pathway.outcomes, pathway.next_dose.arm) for pathway in dose_pathways(state)] == [
        ("2NNN", 3),
        ("2NNT", 2),
        ("2NTT", 1),
        ("2TTT", 1),
    ]


@pytest.mark.parametrize("changes", [{"kind": "three_plus_three"}, {"kind": "boin", "target_toxicity": 0.2}])
def test_no_third_patient_joins_a_cohort_whose_dose_is_sure_to_close(changes):
    # For BOIN, 2 of 3 gives Pr(p > 0.2) = 1 - (4 * 0.2**3 - 3 * 0.2**4) = 0.973.
    design = parse_design(example(changes["kind"]) | changes)
    decision = evaluate(design, [Patient(patient_id=name, arm=1, toxicity=True) for name in "AB"])
    assert decision.conclusion.code == "too_toxic"


def test_a_cohort_begun_too_high_cannot_raise_the_dose_by_closing_its_own():
    assert evaluate(parse_design(example("three_plus_three")), patients_of([(3, [True, True])])).next_dose.arm == 1


def test_a_cohort_begun_during_a_wait_cannot_raise_the_dose():
    design = parse_design(example("boin", toxicity_window_days=60))
    decision = evaluate(design, patients_of([(1, [None] * 3), (2, [False])]))
    assert (decision.status, decision.waiting_for) == ("waiting", ["P0", "P1", "P2"])


@pytest.mark.parametrize("outcomes", [[True, True, False], [False, True, True]])
def test_tite_crm_does_not_stop_on_part_of_a_cohort(outcomes):
    changes = {"target_toxicity": 0.2, "skeleton": [0.1, 0.2, 0.3, 0.4, 0.5], "toxicity_window_days": 30}
    start = start_trial(parse_design(example("crm", **changes)))
    state = apply(start, ImportRecords(patients_of([(1, outcomes)])), None)
    assert (conduct.decide(state).status, conduct.decide(state).warnings) == ("enrolling", [])


def test_tite_crm_finishes_a_cohort_that_it_or_a_statistician_chose():
    start = start_trial(parse_design(example("crm", toxicity_window_days=30, start_arm=4)))
    stopped = apply(start, ImportRecords(patients_of([(1, [True] * 3)])), None)
    resumed = apply(stopped, ApplyOverride(Override(action="reopen_trial", arm=1, reason="Agreed.")), None)
    for state, arm in ((start, 4), (resumed, 1)):
        for name in "ABC":
            assert find_opening(state).draw == {arm: 1}
            state = apply(state, Enroll(Patient(patient_id=name, arm=arm)), None)


def test_a_dose_closed_before_its_cohort_filled_is_not_called_unsupported_later():
    design = parse_design(example("boin", target_toxicity=0.2))
    decision = evaluate(design, patients_of([(1, [False] * 3), (2, [True] * 2), (1, [False] * 3)]))
    assert (decision.arms[1].closed_for, decision.warnings) == ("toxicity", [])


def test_a_short_three_plus_three_cohort_is_filled_to_three():
    state = run_history(parse_design(example("three_plus_three")), "1N")
    for name, slots in (("A", 2), ("B", 1)):
        assert (conduct.decide(state).next_dose.arm, conduct.decide(state).slots) == (1, slots)
        state = apply(state, Enroll(Patient(patient_id=name, arm=1, toxicity=False)), None)
    assert (conduct.decide(state).next_dose.arm, conduct.decide(state).slots) == (2, 3)


def test_three_plus_three_never_selects_a_dose_that_it_has_not_tried():
    assert decide("three_plus_three", "2NTT", start_arm=2).next_dose.arm == 1


def test_extra_safety_stops_sooner():
    # 2 of 3 gives Pr(p > 0.3) = 1 - (4 * 0.3**3 - 3 * 0.3**4) = 0.916.
    assert [decide("boin", "1NTT", extra_safety=is_on).status for is_on in (False, True)] == ["enrolling", "stopped"]


def test_a_trial_settles_only_where_it_would_stay():
    assert decide("boin", "1NNN 2NNT 2NNT", settle_patients=6).conclusion.selected_arm == 2
    assert decide("boin", "1NNN 2NNT 2NNN", settle_patients=6).next_dose.arm == 3


def test_crm_restrains_its_model():
    free = decide("crm", "1NNN", no_skipping=False)
    assert free.next_dose.arm == free.estimates["model_arm"] > 2 == decide("crm", "1NNN").next_dose.arm
    history = "1NNN 1NNN 1NNN 2NNN 2NNN 2NNT"
    assert [decide("crm", history, coherent=is_on).next_dose.arm for is_on in (True, False)] == [2, 3]
    assert decide("crm", "1TTT", max_patients=3).conclusion.code == "too_toxic"
    assert decide("crm", "1TTT", stop_cutoff=None).next_dose.arm == 1
    # Every estimate is 0 to within rounding here, and the highest dose is still the closest.
    assert decide("crm", "5" + "N" * 12, prior_sd=10).estimates["model_arm"] == 5


@pytest.mark.parametrize("model", ["empiric", "logistic"])
@pytest.mark.parametrize(("prior_sd", "copies"), [(1.16, 1), (0.1, 1), (10, 1), (1.16, 200)])
def test_the_crm_posterior_agrees_with_adaptive_quadrature(model, prior_sd, copies):
    changes = {"model": model, "prior_sd": prior_sd, "estimate": "posterior_mean", "toxicity_window_days": 60}
    design = parse_design(example("crm", **changes, max_patients=12 * copies, cohort_size=1))
    patients = patients_of([(1, [False, True, False, False] * copies), (2, [True, None, False, None] * copies)])
    skeleton = np.array(design.skeleton)

    def rates(beta):
        return skeleton ** math.exp(beta) if model == "empiric" else expit(3 + math.exp(beta) * (logit(skeleton) - 3))

    arms, toxic = (
        np.array([patient.arm - 1 for patient in patients]),
        np.array([bool(patient.toxicity) for patient in patients]),
    )
    shares = np.array([patient.follow_up_days / 60 if patient.toxicity is None else 1 for patient in patients])

    def log_density(beta):
        chances = np.where(toxic, rates(beta)[arms], 1 - shares * rates(beta)[arms])
        return np.log(np.maximum(chances, 1e-300)).sum() - (beta / prior_sd) ** 2 / 2

    mode = optimize.minimize_scalar(lambda beta: -log_density(beta), bounds=(-2, 1)).x
    pivot = optimize.brentq(lambda beta: rates(beta)[0] - 0.25, -5, 5)
    sums, _ = integrate.quad_vec(
        lambda beta: (
            math.exp(log_density(beta) - log_density(mode)) * np.r_[1, beta, beta**2, beta < pivot, rates(beta)]
        ),
        -80,
        20,
        points=[mode - 0.5, mode, mode + 0.5, pivot],
    )
    mean, square, above, *means = sums[1:] / sums[0]
    blank = start_trial(design)
    decision = conduct.decide(analyse(TrialState.restore(design, patients, [(1, 2)] * len(patients), blank.stored, {})))
    found = [decision.estimates[name] for name in ("beta_mean", "beta_variance", "prob_lowest_too_toxic")]
    assert found == pytest.approx([mean, square - mean**2, above], abs=1e-4)
    assert [arm.estimates["toxicity_mean"] for arm in decision.arms] == pytest.approx(means, abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "changes", "field"),
    [
        ("crm", {"skeleton": [0.1, 0.2]}, "skeleton"),
        ("crm", {"skeleton": [0.1, 0.2, 0.2, 0.3, 0.4]}, "skeleton"),
        ("crm", {"skeleton": [5, 0.2, 0.3, 0.4, 0.5]}, "skeleton.0"),
        ("crm", {"skeleton": [0.1, 0.2, 0.3, 0.4, 0.96], "model": "logistic"}, "skeleton"),
        ("crm", {"skeleton": {"halfwidth": 0.3, "prior_mtd": 1}}, "skeleton.halfwidth"),
        ("crm", {"skeleton": {"halfwidth": 0.1, "prior_mtd": 6}}, "skeleton.prior_mtd"),
        ("boin", {"low_toxicity": 0.3}, "low_toxicity"),
        ("boin", {"target_toxicity": 30}, "target_toxicity"),
        ("mtpi", {"margin_below": 0.3}, "margin_below"),
        ("mtpi2", {"toxicity_window_days": 28}, "toxicity_window_days"),
        ("three_plus_three", {"start_arm": 10}, "start_arm"),
    ],
)
def test_a_faulty_design_is_refused_by_field(kind, changes, field):
    with pytest.raises(InvalidInputError) as caught:
        parse_design(example(kind, **changes))
    assert caught.value.field == f"design.{field}"
