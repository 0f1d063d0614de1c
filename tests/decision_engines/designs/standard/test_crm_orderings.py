"""CRM when the order of the doses is in doubt. Its estimates are checked in tests/reference/orderings.json."""

import math

import pytest
from scipy.integrate import quad
from scipy.stats import norm

from decision_engines import InvalidInputError, evaluate, parse_design
from tests.support.stories import Clinic, Story
from tests.support.variants import example

SKELETON = example("crm")["skeleton"]
MIDDLE_IN_DOUBT = {"orderings": [[1, 2, 3, 4, 5], [1, 3, 2, 4, 5]]}


def test_a_certain_ordering_is_plain_crm_with_the_arms_renamed():
    ordering = [2, 1, 5, 3, 4]
    both = {"orderings": [[1, 2, 3, 4, 5], ordering], "ordering_weights": [1e-12, 1], "start_arm": 2}
    ordered, plain = Story("crm", "2NNN 1NNN 5NNT", **both), Story("crm", "1NNN 2NNN 3NNT")
    assert [ordered.column("toxicity_mean")[arm - 1] for arm in ordering] == plain.column("toxicity_mean")
    assert (ordered.next_arm, ordered.decision.estimates["ordering"]) == (ordering[plain.next_arm - 1], 2)


def test_a_tie_takes_the_first_ordering():
    story = Story("crm", "1NNN", orderings=MIDDLE_IN_DOUBT["orderings"][::-1])
    assert (story.decision.estimates["ordering_probabilities"], story.next_arm) == ([0.5, 0.5], 3)


def test_the_dose_does_not_rise_past_an_untried_one_that_every_ordering_puts_lower():
    story = Story("crm", "1NNN 3NNN", **MIDDLE_IN_DOUBT, ordering_weights=[0.99, 0.01])
    assert (story.decision.estimates["ordering"], story.decision.estimates["model_arm"] > 3) == (1, True)
    assert (story.next_arm, "still untried" in story.reasons["no_skipping"]) == (3, True)


def test_a_dose_below_the_start_need_not_be_tried():
    assert Story("crm", "2NNN 3NNN", **MIDDLE_IN_DOUBT, start_arm=2).next_arm == 4


def test_a_fall_along_the_ordering_never_lands_above_an_untried_dose():
    design = {"orderings": [[1, 2, 3, 4, 5], [1, 4, 2, 3, 5]], "ordering_weights": [0.99, 0.01]}
    story = Story("crm", "1NNN 1NNN 4NTT", **design)
    assert (story.decision.estimates["model_arm"], story.next_arm) == (3, 2)


def test_the_stop_tests_the_first_arm_of_the_likeliest_ordering():
    design = {"orderings": [[1, 2, 3, 4, 5], [2, 1, 3, 4, 5]], "ordering_weights": [0.01, 0.99]}
    decision = evaluate(parse_design(example("crm", **design)), "1TTT 2TTT")

    def density(beta):
        return norm.pdf(beta, scale=1.34**0.5) * (SKELETON[0] * SKELETON[1]) ** (3 * math.exp(beta))

    pivot = math.log(math.log(0.25) / math.log(SKELETON[0]))
    chance = quad(density, -12, pivot)[0] / quad(density, -12, 6)[0]
    assert decision.estimates["prob_lowest_too_toxic"] == pytest.approx(chance, abs=1e-4)
    assert (decision.conclusion.code, "(arm 2)" in decision.conclusion.message) == ("too_toxic", True)


def test_a_set_dose_above_an_untried_one_is_held_whichever_ordering_leads():
    clinic = Clinic("crm", "NNN NNN", **MIDDLE_IN_DOUBT).override("set_next_dose", 4)
    assert clinic.decision.held_by == ["dose_skipped"]


def test_a_calibrated_skeleton_is_read_along_the_first_ordering():
    design = example("crm", skeleton={"halfwidth": 0.05, "prior_mtd": 2}, orderings=MIDDLE_IN_DOUBT["orderings"][::-1])
    assert parse_design(design).resolved().skeleton[2] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"orderings": [[1, 2, 3, 4, 5]]}, "orderings"),
        ({"orderings": [[1, 2, 3, 4, 5], [1, 2, 3, 4]]}, "orderings.1"),
        ({"orderings": [[1, 2, 2, 4, 5], [1, 2, 3, 4, 5]]}, "orderings.0"),
        ({"orderings": [[1, 2, 3, 4, 5]] * 2}, "orderings.1"),
        ({"ordering_weights": [1]}, "ordering_weights"),
        ({"orderings": None, "ordering_weights": [1, 1]}, "ordering_weights"),
        ({"extra_doses": [15]}, "extra_doses"),
        ({"skeleton": [0.05, 0.25, 0.12, 0.4, 0.55]}, "skeleton"),
    ],
)
def test_a_faulty_design_is_refused(changes, field):
    with pytest.raises(InvalidInputError) as refusal:
        parse_design(example("crm", **MIDDLE_IN_DOUBT | changes))
    assert refusal.value.field == f"design.{field}"
