"""A protocol's own weights for pending patients, and the patients that CRM's stop needs."""

import pytest

from decision_engines import FollowedPatient, InvalidInputError, evaluate, parse_design
from tests.oracles.blrm import Posterior
from tests.support.stories import Story
from tests.support.variants import example

WEIGHTS = [{"day": 10, "weight": 0.6}, {"day": 20, "weight": 0.8}]
LATE = {"toxicity_window_days": 100, "weights": WEIGHTS}
DAYS, WORTH = (5, 15, 60), (0.3, 0.7, 0.9)


def decide(design, days):
    rows = [{"arm": 1, "toxicity": toxicity} for toxicity in (False, False, True)]
    rows += [{"arm": 2, "follow_up_days": each} for each in days]
    return evaluate(parse_design(design), [FollowedPatient(patient_id=f"P{n}", **row) for n, row in enumerate(rows)])


def test_blrm_weighs_a_pending_patient_between_the_points():
    design = example("blrm", **LATE)
    oracle = Posterior(design, {10: (1, 2, []), 20: (0, 0, WORTH)}, rows=201)
    means = [arm.estimates["toxicity_mean"] for arm in decide(design, DAYS).arms]
    assert means == pytest.approx([oracle.mean(amount) for amount in design["doses"]], abs=1e-4)


def test_the_likeliest_curve_reads_the_weights_too():
    plain = example("crm", toxicity_window_days=100, estimate="mle", initial_path=[1, 2])
    expected = decide(plain, [100 * each for each in WORTH]).estimates["beta_mle"]
    assert decide(plain | LATE, DAYS).estimates["beta_mle"] == pytest.approx(expected, abs=1e-6)


def test_the_least_follow_up_is_still_counted_in_days():
    design = example("crm", **LATE, min_follow_up_days=30)
    assert decide(design, (20, 40, 40)).status == "waiting"
    assert decide(design, (30, 40, 40)).status == "enrolling"


@pytest.mark.parametrize("kind", ["crm", "blrm"])
@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"toxicity_window_days": None}, "weights"),
        ({"weights": WEIGHTS[::-1]}, "weights.1.day"),
        ({"weights": [*WEIGHTS, {"day": 30, "weight": 0.7}]}, "weights.2.weight"),
        ({"toxicity_window_days": 20}, "weights.1.day"),
    ],
)
def test_weights_that_do_not_rise_within_the_window_are_refused(kind, changes, field):
    with pytest.raises(InvalidInputError) as refusal:
        parse_design(example(kind, **LATE | changes))
    assert refusal.value.field == f"design.{field}"


def test_the_stop_waits_for_enough_patients_on_the_lowest_dose():
    assert Story("crm", "1TTT").decision.status == "stopped"
    waiting = Story("crm", "1TTT", stop_min_patients=6).decision
    assert waiting.next_dose.arm == 1
    assert "too_few_to_stop" in [warning.code for warning in waiting.warnings]
    assert Story("crm", "1TTT 1NNT", stop_min_patients=6).decision.conclusion.code == "too_toxic"


def test_patients_on_higher_doses_do_not_count_for_the_stop():
    assert Story("crm", "2TTT 2TTT", start_arm=2, stop_min_patients=1).decision.next_dose.arm == 1


def test_a_cohort_that_could_not_avert_the_stop_is_not_filled():
    assert Story("crm", "1TTT 1T", stop_min_patients=6).decision.conclusion.code == "too_toxic"


@pytest.mark.parametrize("changes", [{"stop_cutoff": None}, {"max_patients": 5}])
def test_a_least_number_for_a_stop_that_cannot_come_is_refused(changes):
    with pytest.raises(InvalidInputError) as refusal:
        parse_design(example("crm", stop_min_patients=6, **changes))
    assert refusal.value.field == "design.stop_min_patients"
