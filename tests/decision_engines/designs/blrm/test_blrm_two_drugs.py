"""BLRM with a second drug: its figures against brute force, and the rules that a grid changes."""

import numpy as np
import pytest

from decision_engines import InvalidInputError, evaluate, parse_design
from decision_engines.designs.blrm.pair_rules import PairRules, ScreenedPairRules
from decision_engines.designs.blrm.scenarios import data_scenarios
from decision_engines.engine.access import Access
from decision_engines.engine.standard.rules import Tally
from tests.oracles.blrm_pair import posterior
from tests.support.designs import reference
from tests.support.stories import Clinic

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

DESIGNS = reference("blrm_two_drugs")["designs"]
PAIR = DESIGNS["pair"]
"""10, 20, 40 and 60 mg by rows, and 100, 200 and 300 mg by columns."""
SECOND = PAIR["second_drug"]
WEAK = {key: value for key, value in PAIR.items() if key != "prior"} | {
    "second_drug": {"doses": SECOND["doses"], "reference_dose": 300}
}
SOME = {1: (0, 3), 2: (0, 3), 5: (1, 5), 6: (2, 4), 8: (2, 1)}


def normal(a, a_sd, b, b_sd, **others):
    return {"intercept": {"mean": a, "sd": a_sd}, "log_slope": {"mean": b, "sd": b_sd}, **others}


def decide(history, **changes):
    return evaluate(parse_design(PAIR | changes), history)


def acceptable(decision):
    return [arm.arm for arm in decision.arms if arm.estimates["acceptable"]]


CASES = {
    "weak priors": (WEAK, SOME),
    "many on one pair": (WEAK, {1: (0, 3), 5: (15, 45)}),
    "mixtures": (DESIGNS["pair_map"], SOME),
    "components in conflict": (
        PAIR | {"prior": [normal(-5, 0.3, 1, 0.2, weight=20), normal(0.5, 0.5, -1, 0.3, correlation=0.9)]},
        {1: (1, 2), 4: (2, 4)},
    ),
    "far above the reference doses": (
        WEAK | {"reference_dose": 5, "prior": [normal(-4, 2, 0, 2)], "extra_doses": [[5, 250]]},
        {1: (0, 3), 13: (1, 2)},
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_means_and_chances_agree_with_brute_force(name):
    design, data = CASES[name]
    history = " ".join(f"{arm}{'T' * toxic}{'N' * spared}" for arm, (toxic, spared) in data.items())
    parsed = parse_design(design)
    counts = np.array([data.get(arm, (0, 0)) for arm in parsed.ladder.arms]).T[:, None]
    first = np.zeros(1, dtype=int)
    chances = PairRules(parsed).chances(Tally.complete(counts.sum(axis=0), counts[0], first, first, first > 0))
    found = np.vstack([chances.mean, chances.underdose, chances.target, chances.overdose])
    expected, errors = posterior(design, data)
    assert errors.max() < 0.002, history
    assert (abs(found[:, parsed.ladder.levels[1:] - 1] - expected) <= 0.003 + 2 * errors).all(), history


def test_an_interval_has_the_chances_in_its_tails_that_it_states():
    low, high = decide("1NNN 2NNT").arms[4].estimates["toxicity_interval"]
    (_, below, _, above), _ = posterior(PAIR | {"target_interval": (low, high)}, {1: (0, 3), 2: (1, 2)}, draws=100_000)
    assert (below[4], above[4]) == pytest.approx((0.025, 0.025), abs=0.003)


def test_a_pair_that_passes_is_closed_by_a_lower_one_that_fails():
    """With a strong antagonism, toxicity falls as the doses rise."""
    design = {"interaction": {"mean": -6, "sd": 0.1}, "prior": [normal(0, 1, -2, 0.1)]}
    decision = decide("1NTT", **design)
    assert decision.arms[0].estimates["prob_overdose"] > 0.25 > decision.arms[-1].estimates["prob_overdose"]
    assert (decision.arms[-1].closed_for, decision.conclusion.code) == ("toxicity", "too_toxic")


def test_both_drugs_rise_together_only_if_the_design_says_so():
    assert acceptable(decide("1NNN")) == [1, 2, 4]
    assert acceptable(decide("1NNN", both_may_rise=True)) == [1, 2, 4, 5]


def test_one_drug_may_rise_while_the_other_falls():
    assert acceptable(decide("1NNN 2NNN")) == [1, 2, 3, 4, 5]


def test_a_cap_after_toxicity_holds_both_drugs():
    decision = decide("1NNN 2NNN 2NNT", increments_after_toxicity=[{"toxicities": 1, "max_increase": 0.25}])
    assert (decision.estimates["dose_limit"], decision.estimates["second_dose_limit"]) == (12.5, 250)
    assert acceptable(decision) == [1, 2]


def test_no_skipping_holds_each_drug_to_its_next_amount():
    steep = {"increments": [{"from_dose": 0, "max_increase": 9}]}
    design = steep | {"second_drug": SECOND | steep}
    assert acceptable(decide("1NNN", **design)) == [1, 2, 3, 4, 7]
    assert acceptable(decide("1NNN", **design, no_skipping=True)) == [1, 2, 4]


def test_single_patients_go_by_the_first_drug():
    assert decide("", single_patient_below=20, start_arm=3).slots == 1
    assert decide("", single_patient_below=20, start_arm=4).slots == 3


def test_titration_follows_the_model_within_the_increments():
    decision = decide("1N", titration=True)
    assert (decision.next_dose.arm in (2, 4), decision.slots) == (True, 1)


def test_placebo_in_the_cohorts_changes_no_dose():
    decision = decide("", placebo_per_cohort=1, start_arm=2)
    assert (decision.next_dose.second_amount, decision.slots) == (200, 4)


def test_a_dose_names_both_drugs_and_a_trial_stores_their_defaults():
    dose = decide("1NNN").next_dose
    assert (dose.amount, dose.second_amount, dose.second_unit) == (10, 200, "mg")
    guesses = [{"dose": 100, "median": 0.05}, {"dose": 300, "median": 0.2}]
    stored = parse_design(WEAK | {"second_drug": WEAK["second_drug"] | {"elicited": guesses}}).resolved().model_dump()
    assert stored["interaction"] == {"mean": 0, "sd": 1.121, "form": "linear"}
    assert stored["second_drug"]["elicited"] is None
    assert stored["second_drug"]["prior"][0]["intercept"]["mean"] == pytest.approx(np.log(0.2 / 0.8), abs=0.5)


@pytest.mark.parametrize(
    ("arm", "is_held"), [(4, False), (5, False), (6, True), (7, True)], ids=["sideways", "one up", "both up", "too far"]
)
def test_a_set_dose_is_held_unless_the_increments_allow_it_from_a_tried_pair(arm, is_held):
    clinic = Clinic("blrm", "NNN NNN", **{key: value for key, value in PAIR.items() if key != "kind"})
    assert [arm.patients for arm in clinic.decision.arms[:3]] == [3, 3, 0]
    assert clinic.override("set_next_dose", arm).decision.held_by == ["increment_exceeded"] * is_held


def test_placebo_does_not_lift_the_increments():
    clinic = Clinic(
        "blrm", "NNNN", **{key: value for key, value in PAIR.items() if key != "kind"}, placebo_per_cohort=1
    )
    assert clinic.override("set_next_dose", 5).decision.held_by == ["increment_exceeded"]


def test_the_data_scenarios_give_each_drugs_change():
    row = data_scenarios(parse_design(PAIR), ("1NNN",)).rows[0]
    assert (row.percent_change, row.second_percent_change, row.cells[2]) == (0, 100, "none and +100%")


@pytest.mark.parametrize("choice", ["target_probability", "highest_safe"])
@pytest.mark.slow
def test_a_simulation_that_screens_its_fits_chooses_as_a_live_trial_does(choice):
    design, rng = parse_design(PAIR | {"choice": choice}), np.random.default_rng(1)
    patients = 3 * rng.multinomial(4, [1 / 6] * 6 + [0] * 6, size=20)
    current, nobody = patients.argmax(axis=1), np.zeros(20)
    tally = Tally.complete(patients, rng.binomial(patients, 0.15), current, nobody, nobody > 0)
    screened, exact = (rules(design).judge(tally, Access(patients < 0)) for rules in (ScreenedPairRules, PairRules))
    assert len(set(exact.next_or_selected)) > 3
    assert (screened.choice.tolist(), screened.selected.tolist()) == (exact.choice.tolist(), exact.selected.tolist())


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"toxicity_window_days": 28}, "toxicity_window_days"),
        ({"extra_doses": [15]}, "extra_doses"),
        ({"extra_doses": [[20, 200]]}, "extra_doses"),
        ({"extra_doses": [[20, -1]]}, "extra_doses.0.1"),
        ({"extra_doses": [[15, 200]], "second_drug": None}, "extra_doses"),
        ({"interaction": {}, "second_drug": None}, "interaction"),
        ({"both_may_rise": True, "second_drug": None}, "both_may_rise"),
        ({"second_drug": SECOND | {"doses": [100, 300]}}, "second_drug.increments"),
        ({"second_drug": SECOND | {"increments": [{"from_dose": 5, "max_increase": 1}]}}, "second_drug.increments"),
        ({"second_drug": SECOND | {"doses": list(range(1, 14))}}, "second_drug.doses"),
    ],
)
def test_fields_that_do_not_fit_are_refused(changes, field):
    with pytest.raises(InvalidInputError) as refusal:
        parse_design(PAIR | changes)
    assert refusal.value.field == f"design.{field}"
