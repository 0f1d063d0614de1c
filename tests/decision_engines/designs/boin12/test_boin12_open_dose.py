"""BOIN12 says so when it ends with no dose while one is open."""

import pytest

from tests.support.stories import Story


@pytest.mark.parametrize("windows", [{}, {"toxicity_window_days": 28, "efficacy_window_days": 56}])
def test_stopping_under_an_open_dose_has_a_caution(windows):
    """P(response < 0.5 | 0 of 3) is 0.9375, over 0.9. P(toxicity > 0.35 | 2 of 3) is 0.874, under 0.95."""
    story = Story("boin12", "1NNN 2EBT", doses=[10, 20], min_efficacy=0.5, **windows)
    assert story.conclusion == ("no_acceptable_dose", None)
    (caution,) = story.decision.cautions
    assert (caution.code, caution.arm) == ("ended_with_open_dose", 2)
    assert "2 of 3 patients at 20 mg (arm 2) had a toxicity, and 2 responded" in caution.message


def test_a_full_trial_that_selects_nothing_names_its_untried_doses():
    story = Story("boin12", "1NNN", doses=[10, 20, 40], min_efficacy=0.5, max_patients=3)
    assert (story.conclusion, story.cautions) == (("no_acceptable_dose", None), ["ended_with_open_dose"])
    assert "20 mg (arm 2) and 40 mg (arm 3) are not closed" in story.decision.cautions[0].message


@pytest.mark.parametrize(
    ("history", "code"),
    [("1TTT", "too_toxic"), ("1NNN 2NNN", "no_effective_dose"), ("1NNN 2BBT", "no_acceptable_dose")],
)
def test_an_ending_with_every_dose_closed_has_none(history, code):
    story = Story("boin12", history, doses=[10, 20], min_efficacy=0.5)
    assert (story.conclusion, story.cautions) == ((code, None), [])
