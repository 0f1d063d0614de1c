"""Patients who are only partly evaluable, and the options that protocols of CRM and BOIN need."""

import math

import numpy as np
import pytest
from scipy import integrate

from decision_engines import InvalidInputError, parse_design
from decision_engines.conduct.enrollment.gate import find_gate
from decision_engines.conduct.events.patients import find_opening
from tests.support.stories import Story, day
from tests.support.variants import VARIANTS, example

# A design that is steered by response alone replaces a patient who cannot be assessed, and has its own test of that.
_PARSED = {name: parse_design(design) for name, design in VARIANTS.items()}
WITH_EFFICACY = [name for name, design in _PARSED.items() if design.uses_efficacy and design.uses_toxicity]
SKELETON = np.array(example("crm")["skeleton"])


def crm_mean(figure, likelihood):
    """Over the example's posterior, by adaptive quadrature."""

    def integral(of):
        return integrate.quad(
            lambda b: of(b) * likelihood(SKELETON ** math.exp(b)) * math.exp(-(b**2) / 2.68), -10, 10, limit=500
        )[0]

    return integral(figure) / integral(lambda _: 1)


class TestEfficacyNotEvaluable:
    def test_efficacy_is_not_awaited_and_a_recorded_value_is_not_counted(self):
        pending = Story("efftox", "1NE").add(1, toxicity=True)
        assert pending.decision.status == "waiting"
        waived = pending.change(3, efficacy_evaluable=False).decision
        assert (waived.status, waived.arms[0].toxicities, waived.arms[0].pending) == ("enrolling", 1, 0)
        assert pending.change(3, efficacy=True).decision == waived
        marginal = Story("efftox", "1NE", pending="proceed").add(1, toxicity=True)
        assert pending.column("efficacy_mean") == marginal.column("efficacy_mean")

    def test_seamless_counts_the_patient_for_toxicity_alone(self):
        story = Story("seamless", "1EN").add(1, toxicity=True, efficacy=True, efficacy_evaluable=False)
        assert (story.column("efficacy_mean")[1], story.column("toxicity_mean")[1]) == (1.5 / 3, 2 / 5)

    def test_bqd_counts_the_patient_for_toxicity_alone(self):
        story = Story("bqd", "0NN 1EN", doses=[1], stage_sizes=[6, 6])
        story.add(1, 2, toxicity=False, efficacy_evaluable=False)
        # Uniform priors: toxicity is 1/6 pooled with control's 1/4, and efficacy is 2/4 without it and 1/2 with it.
        assert (story.column("efficacy_mean")[1], story.column("toxicity_mean")[1] < 1 / 4) == (
            pytest.approx(0.5),
            True,
        )

    @pytest.mark.parametrize("name", WITH_EFFICACY)
    @pytest.mark.parametrize("every", [1, 3])
    def test_every_trial_still_ends(self, name, every):
        design = dict(VARIANTS[name])
        story = Story(design.pop("kind"), **design)
        best = True if story.trial.design.efficacy_scale.type == "binary" else 1.0
        while find_gate(story.trial).openings:
            counts = len(story.trial.patients) % every > 0
            arm = min(find_opening(story.trial).draw, key=lambda arm: story.trial.roster.arm.tolist().count(arm))
            story.add(arm, toxicity=False, efficacy=best if counts else None, efficacy_evaluable=counts)
        assert story.conclusion
        assert every > 1 or name.startswith("efftox") or story.conclusion[1] is None


class TestLeavingInsideTheWindow:
    @pytest.mark.parametrize("toxicity", [None, False])
    def test_the_weight_stays_at_that_date_and_nothing_waits(self, toxicity):
        story = Story("crm", "1NN", toxicity_window_days=90, max_patients=3)
        story.add(1, toxicity=toxicity, started_at=day(-30), followed_until=day(0)).on_day(400)
        expected = crm_mean(lambda b: b, lambda p: (1 - p[0]) ** 2 * (1 - p[0] / 3))
        assert story.decision.estimates["beta_mean"] == pytest.approx(expected, abs=1e-4)
        assert (story.decision.status, story.column("pending")[0], "overdue" in story.warnings) == (
            "completed",
            0,
            False,
        )

    def test_tite_boin_neither_waits_for_them_nor_rises_on_what_was_never_seen(self):
        def after(days):
            story = Story("boin", "1N", toxicity_window_days=90)
            return story.add(1, 2, started_at=day(-100), followed_until=day(days - 100)).state

        assert (after(1), after(60)) == (("enrolling", 1), ("enrolling", 2))

    def test_patients_are_followed_until_the_day_that_they_leave(self):
        story = Story("boin", toxicity_window_days=90).add(1, 3, started_at=day(0), followed_until=day(10))
        assert (story.state, story.on_day(11).state) == (("waiting", None), ("enrolling", 1))

    def test_a_dose_is_not_selected_on_them_alone(self):
        story = Story("boin", "1NNN", toxicity_window_days=90, max_patients=6)
        assert story.add(2, 3, started_at=day(-9), followed_until=day(-8)).conclusion == ("dose_selected", 1)

    def test_a_design_with_no_window_says_what_to_do(self):
        story = Story("boin", "1NN").add(1, started_at=day(-9), followed_until=day(-8))
        assert (story.state, story.warnings) == (("waiting", None), ["left_without_outcome"])

    def test_nobody_leaves_before_they_start(self):
        with pytest.raises(InvalidInputError, match="followed_until: it is before started_at"):
            Story("boin").add(1, started_at=day(1), followed_until=day(0))


def test_stop_limit_is_what_the_lowest_dose_is_judged_against():
    story = Story("crm", "1TTN", stop_limit=0.4, stop_cutoff=0.8)
    expected = crm_mean(lambda b: SKELETON[0] ** math.exp(b) > 0.4, lambda p: p[0] ** 2 * (1 - p[0]))
    assert story.decision.estimates["prob_lowest_too_toxic"] == pytest.approx(expected, abs=1e-4)
    assert (story.decision.status, Story("crm", "1TTN", stop_cutoff=0.8).decision.status) == ("enrolling", "stopped")


def test_min_follow_up_holds_the_next_cohort_until_each_has_it_or_an_outcome():
    story = Story("crm", toxicity_window_days=90, min_follow_up_days=30).add(1, 2, started_at=day(-40))
    assert story.state == ("enrolling", 1)
    assert (story.add(1, started_at=day(0)).on_day(29).state, "too_little_follow_up" in story.reasons) == (
        ("waiting", None),
        True,
    )
    assert story.on_day(30).state == ("enrolling", 2)
    assert story.on_day(5).change(3, toxicity=True).decision.status == "enrolling"


def test_bound_mtd_selects_no_dose_past_the_boundary():
    assert Story("boin", "1NNN 2NNT 2NTT", max_patients=9, bound_mtd=True).conclusion == ("dose_selected", 1)
    assert Story("boin", "1NTT 1NNT", max_patients=6, bound_mtd=True).conclusion == ("no_acceptable_dose", None)


@pytest.mark.parametrize(
    "changes",
    [
        {"min_follow_up_days": 5},
        {"min_follow_up_days": 91, "toxicity_window_days": 90},
        {"coherence": "dose", "coherent": False},
    ],
)
def test_an_option_that_could_have_no_effect_is_refused(changes):
    with pytest.raises(InvalidInputError, match=next(iter(changes))):
        parse_design(example("crm", **changes))
