"""Cautions, and reasons that must not pass for current."""

import random

import pytest
from scipy import stats

from decision_engines import ENGINES, Patient, parse_design
from decision_engines.conduct import apply, decide, start_trial
from decision_engines.conduct.enrollment.gate import find_gate
from decision_engines.conduct.events.event import PassTime
from decision_engines.conduct.events.patients import Enroll, RecordPatient
from tests.support.stories import Story, day, drawn
from tests.support.variants import VARIANTS

ONE_TRACK = ["efftox", "three_plus_three", "mtpi", "mtpi2", "boin", "crm"]


def test_an_excluded_toxicity_is_named():
    story = Story("boin", "1NNN 2TTN").change(4, 5, evaluable=False).treat("2NN")
    assert (story.next_arm, story.cautions) == (3, ["toxicity_excluded"])
    assert "P4 and P5" in story.decision.cautions[0].message


class TestToxicitySinceTheLook:
    @pytest.mark.parametrize("kind", ["boin", "mtpi", "crm", "efftox"])
    def test_two_toxicities_in_an_unfinished_cohort_raise_a_caution(self, kind):
        story = Story(kind, "1NNN 2TT")
        assert (story.next_arm, story.cautions) == (2, ["toxicity_since_look"])
        first = story.decision.reasons[0]
        assert (first.code, "2 toxicities at 2" in first.message) == ("outcomes_since_look", True)

    def test_bqd_raises_a_caution_within_its_first_stage(self):
        story = Story("bqd", f"0{'N' * 15} 4{'T' * 15}")
        assert (story.decision.status, [(caution.code, caution.arm) for caution in story.decision.cautions]) == (
            "enrolling",
            [("toxicity_since_look", 4)],
        )
        assert Story("bqd", f"0{'N' * 15} 4TTT{'N' * 12}").cautions == []

    def test_bqd_names_each_dose_that_a_look_would_close_though_no_rate_is_above_the_margin(self):
        history, terms = f"0{'N' * 20} 1T{'N' * 11} 2N 3N 4N", {"toxicity_margin": 0.1, "toxicity_cutoff": 0.75}
        looked = Story("bqd", history, stage_sizes=[35, 20], **terms).decision
        closed = [arm.arm for arm in looked.arms if arm.closed_for == "toxicity"]
        cautions = Story("bqd", history, **terms).decision.cautions
        assert [caution.arm for caution in cautions if caution.code == "toxicity_since_look"] == closed != []

    def test_a_toxicity_that_would_not_change_the_dose_raises_no_caution(self):
        assert Story("boin", "1NNN 2NNN 3TTN 2T").cautions == []

    def test_tite_crm_quotes_no_estimate_that_its_table_contradicts(self):
        story = Story("crm", "1NNN 2TT", toxicity_window_days=90)
        assert story.cautions == ["toxicity_since_look"]
        assert [reason.message for reason in story.decision.reasons if "%" in reason.message] == []


def test_escalating_above_a_lower_dose_that_calls_for_going_down_raises_a_caution():
    story = Story("boin", "1NNN 2NNN 3NNN").change(4, 5, toxicity=True)
    assert (story.next_arm, [(caution.code, caution.arm) for caution in story.decision.cautions]) == (
        4,
        [("lower_dose_toxic", 2)],
    )
    assert story.treat("4N").cautions == ["lower_dose_toxic"]
    assert Story("boin", "1NNN 2NNN 3NNN").change(4, toxicity=True).cautions == []


@pytest.mark.parametrize("kind", [*ONE_TRACK, "seamless"])
def test_a_skipped_dose_raises_a_caution(kind):
    assert Story(kind, "1NNN").override("set_next_dose", 5).cautions == ["dose_skipped"]


def test_a_dose_skipped_off_protocol_raises_a_caution_unless_the_design_may_skip():
    assert Story("boin", "1NNN 4NNN").cautions == ["dosed_above_advice", "dose_skipped"]
    assert Story("crm", "1NNN", no_skipping=False).cautions == []
    assert Story("boin", "3NNN", start_arm=3).cautions == []


class TestACohortThatIsAssignedAndNotYetDosed:
    def test_toxicity_among_the_first_patients_raises_a_caution_until_the_last_is_dosed(self):
        story = Story("boin", "1NNN").add(2, 3).change(4, 5, toxicity=True)
        assert (story.decision.status, story.cautions) == ("waiting", ["toxicity_since_look"])
        assert story.change(6, started_at=day(-1)).cautions == []

    def test_a_toxicity_found_at_a_lower_dose_raises_a_caution(self):
        story = Story("boin", "1NNN 2NNN").add(3, 3)
        assert story.cautions == []
        assert story.change(4, toxicity=True).cautions == ["assigned_above_advice"]
        assert story.change(5, toxicity=True).cautions == ["assigned_above_advice", "lower_dose_toxic"]

    def test_a_skipped_dose_raises_a_caution(self):
        assert Story("boin", "1NNN").override("set_next_dose", 5).add(5, 3).cautions == ["dose_skipped"]


def test_a_futility_closure_that_later_patients_weaken_is_only_a_note():
    story = Story("seamless", "1NNN 0NEE 2NEE 0NNN", futility_cutoff=0.95)
    assert (story.warnings, story.cautions) == (["no_longer_supported"], [])


def test_selecting_a_dose_past_the_boundary_for_going_down_raises_a_caution():
    story = Story("boin", "1NNN 2NNT 2NTT", max_patients=9)
    (caution,) = story.decision.cautions
    # Liu and Yuan 2015, Table 2: λd is 0.358 for a target of 0.3.
    assert (story.conclusion, caution.code) == (("dose_selected", 2), "selected_dose_toxic")
    assert (caution.value, caution.cutoff) == pytest.approx((0.5, 0.358), abs=0.001)


def test_an_outcome_recorded_before_the_first_dose_raises_a_caution():
    story = Story("boin").add(1, toxicity=False, started_at=day(5))
    assert (story.cautions, story.on_day(6).cautions) == (["outcome_before_start"], [])


class TestAgainstMonotonicity:
    def test_maxed_raises_a_caution_when_response_falls_with_dose(self):
        (caution,) = Story("maxed", "1EEEEEEEENNNN 2NNNNNNNNNNNN").decision.cautions
        # With uniform priors, the chance that Beta(1, 13) is the higher is the mean of (1 - p)^13 over Beta(9, 5).
        expected = 1 - stats.beta(9, 5).expect(lambda p: (1 - p) ** 13)
        assert (caution.code, caution.value) == ("against_monotonicity", pytest.approx(expected, abs=1e-4))
        assert Story("maxed", "1EEEEEENNNNNN 2EENNNNNNNNNN").cautions == []

    @pytest.mark.parametrize("higher_is_better", [True, False])
    def test_a_continuous_endpoint_is_judged_by_welchs_test(self, higher_is_better):
        story = Story("bqd", endpoint={"type": "continuous", "higher_is_better": higher_is_better})
        values = {1: [5.0, 6.5, 7.0, 5.5], 2: [1.0, 4.0, 2.0, 3.0, 0.5]}
        for arm in values:
            for value in values[arm]:
                story.add(arm, toxicity=False, efficacy=value)
        expected = 1 - stats.ttest_ind(values[1], values[2], equal_var=False, alternative="greater").pvalue
        assert [caution.value for caution in story.decision.cautions] == pytest.approx(
            [expected] * higher_is_better, abs=1e-6
        )

    def test_a_design_that_does_not_assume_monotonicity_raises_no_caution(self):
        history = f"1{'E' * 10} 2{'N' * 10}"
        assert Story("bqd", history).cautions == ["against_monotonicity"]
        assert Story("bqd", history, monotone_efficacy=False).cautions == []


def test_bqd_selects_a_dose_no_better_than_control():
    changes = {"doses": [1, 2], "stage_sizes": [120], "monotone_efficacy": False, "futility_cutoff": 0.99}
    story = Story("bqd", f"0{'E' * 10}{'N' * 30} 1{'E' * 9}{'N' * 31} 2{'B' * 38}NN", **changes)
    assert (story.conclusion, story.cautions) == (("dose_selected", 1), ["no_clinical_difference"])


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.slow
def test_an_ordinary_trial_raises_no_caution(name):
    """Everyone gets the dose on offer, the doses are tolerated, and response rises with them."""
    design = VARIANTS[name]
    if design["kind"] in ("efftox", "crm"):  # long enough to try the dose that it selects
        design = design | {"max_patients": 24}
    rng, state = random.Random(1), apply(start_trial(parse_design(design)), PassTime(), day(0))
    scale, top = state.design.efficacy_scale, len(state.design.arms)
    while find_gate(state).openings:
        patient = Patient(patient_id=str(len(state.patients)), started_at=day(-100), **drawn(state, rng))
        state = apply(state, Enroll(patient), None)
        arm = state.patients[-1].arm
        assert decide(state).cautions == []
        responds = rng.random() < 0.15 + 0.8 * state.design.ladder.level(arm) / top
        efficacy = responds if scale.type == "binary" else float(responds == scale.higher_is_better)
        state = apply(
            state, RecordPatient(state.patients[-1].model_copy(update={"toxicity": False, "efficacy": efficacy})), None
        )
        assert decide(state).cautions == []
        assert {warning.severity for warning in decide(state).warnings} <= {"note"}
    assert decide(state).conclusion


class TestReasonsFromEarlierData:
    def test_a_count_from_the_last_look_says_so_once_the_dose_has_more_patients(self):
        assert Story("boin", "1NNT").reasons["stay"].startswith("1 of 3 patients at 10 mg")
        story = Story("boin", "1NNT 1N")
        assert story.reasons["stay"].startswith("At the last look: 1 of 3 patients at 10 mg")
        assert "1 patient, with no toxicity" in story.decision.reasons[0].message

    def test_a_closure_quotes_todays_count_or_says_that_it_does_not(self):
        story = Story("boin", "1NNN 2TTT 2T")
        assert story.reasons["toxicity_too_high"].startswith("4 of 4 patients")
        assert (
            story.change(4, 5, 6, toxicity=False)
            .reasons["toxicity_too_high"]
            .startswith("When it closed: 3 of 3 patients at")
        )

    def test_an_ending_says_that_its_count_is_from_when_the_trial_ended(self):
        story = Story("three_plus_three", "1NNN 2TTN 1N")
        assert story.reasons["highest_cleared"].startswith("When the trial ended: 0 of 3 patients at")


@pytest.mark.parametrize("kind", ENGINES)
def test_no_estimate_is_shown_from_an_uninformative_prior_alone(kind):
    story = Story(kind, **({"toxicity_priors": None} if kind == "maxed" else {}))
    shown = [arm.shown(name) for arm in story.decision.arms for name in ("toxicity_mean", *ENGINES[kind].about.columns)]
    # EffTox, CRM and BLRM start from the investigators' own guesses.
    assert any(estimate is not None for estimate in shown) == (kind in ("efftox", "crm", "blrm"))


def test_an_estimate_is_shown_once_a_look_has_data_on_that_dose():
    tried, untried = Story("seamless", "1NNE").decision.arms[1:3]
    assert (tried.shown("toxicity_mean"), untried.shown("toxicity_mean")) == (0.2, None)
