"""BLRM's increments: a gap below the starting dose, and counting the last cohort alone."""

import pytest

from decision_engines import InvalidInputError, parse_design
from decision_engines.designs.blrm.scenarios import data_scenarios
from decision_engines.designs.registry import display_for
from tests.decision_engines.designs.standard import test_calendar
from tests.decision_engines.simulation.test_same_rules import compared, simulated_trials
from tests.support.designs import decide
from tests.support.stories import Story
from tests.support.variants import example

GAP = {"doses": [2, 10, 20, 40], "start_arm": 2, "mtd": None}
CAPS = {"increments_after_toxicity": [{"toxicities": 1, "max_increase": 0.5}, {"toxicities": 2, "max_increase": 0}]}
LAST_COHORT = CAPS | {"count_toxicities_in": "last_cohort"}


@pytest.mark.parametrize(
    "doses", [GAP, {"doses": [0.1, 2, 10, 20], "start_arm": 3}, {"doses": [10, 20], "extra_doses": [2]}]
)
def test_a_gap_below_the_start_is_accepted_with_a_note(doses):
    story = Story("blrm", **doses)
    assert (story.decision.next_dose.amount, story.cautions) == (10, [])
    assert "gap_below_start" in story.warnings


@pytest.mark.parametrize("doses", [GAP | {"start_arm": 1}, {"doses": [2, 10], "extra_doses": [1], "start_arm": 3}])
def test_a_gap_above_the_start_is_refused(doses):
    with pytest.raises(InvalidInputError, match="cannot take 2 to the next dose, 10"):
        parse_design(example("blrm", **doses))


def test_under_the_gap_the_trial_neither_jumps_nor_sticks_in_silence():
    story = Story("blrm", "2NNT", **GAP)
    assert (story.next_arm, story.cautions) == (1, [])
    story.treat("1NNN 1NNN")
    assert story.decision.estimates["model_arm"] > 1
    assert (story.next_arm, story.cautions) == (1, ["limit_blocks_escalation"])
    assert "cannot take 2 mg to the next dose, 10 mg" in story.decision.cautions[0].message
    assert story.override("set_next_dose", 2).next_arm == 2


def test_a_trial_that_ends_under_the_gap_says_so():
    story = Story("blrm", "2NNT 1NNN 1NNN", **GAP, max_patients=9)
    assert story.conclusion == ("dose_selected", 1)
    assert "limit_blocks_escalation" in story.cautions


def test_increments_that_allow_the_step_bring_the_trial_back():
    increments = [{"from_dose": 0, "max_increase": 4}, {"from_dose": 10, "max_increase": 1}]
    story = Story("blrm", "2NNT 1NNN 1NNN", **GAP, increments=increments)
    assert (story.next_arm, "gap_below_start" in story.warnings) == (2, False)


@pytest.mark.parametrize("window", [None, 28])
@pytest.mark.parametrize(
    ("history", "by_trial", "by_last_cohort"),
    [("1NNN 2NNN", 40, 40), ("1NNN 2NNT", 30, 30), ("1NNN 2NNT 2NNN", 30, 40), ("1NNN 2NNT 2NNN 2NTN", 20, 30)],
)
def test_the_cap_counts_the_trial_or_the_last_cohort(history, by_trial, by_last_cohort, window):
    design = example("blrm", toxicity_window_days=window)
    limits = [decide(design | caps, history)["estimates"]["dose_limit"] for caps in (CAPS, LAST_COHORT)]
    assert limits == [by_trial, by_last_cohort]


def test_simulated_trials_count_the_last_cohort_as_live_ones_do():
    design, by_trial = (parse_design(example("blrm", **caps)).resolved() for caps in (LAST_COHORT, CAPS))
    trials = list(simulated_trials(design, False, 15))
    assert compared(trials, design) == ({}, {})
    assert compared(trials, by_trial)[1]


@pytest.mark.slow
def test_trials_simulated_in_time_count_it_too(monkeypatch):
    design = example("blrm", **LAST_COHORT, toxicity_window_days=20, max_patients=18)
    monkeypatch.setitem(test_calendar.DESIGNS, "last-cohort", design)
    test_calendar.test_the_live_path_gives_the_same_time_to_event_trials("last-cohort", 0.3)
    truth = {"toxicity": [0.1] * 6, "accrual_per_month": 2}
    freed, capped = (
        test_calendar.result_of(design | {"count_toxicities_in": where}, 30, **truth)
        for where in ("last_cohort", "trial")
    )
    assert sum(freed.mean_patients[2:]) > sum(capped.mean_patients[2:])


def test_the_protocols_table_and_sentences_follow_the_option():
    design = parse_design(example("blrm", **LAST_COHORT))
    (row,) = data_scenarios(design, ("1NNN 2NNT 2NNN 2NNN",)).rows
    assert row.next_dose.amount == 40
    for row in data_scenarios(design).rows:
        assert [row] == data_scenarios(design, (row.history,)).rows
    assert "50% once the last cohort's count of toxicities is 1" in " ".join(display_for(design).sentences())


def test_the_option_is_stored_only_when_it_is_used():
    assert "count_toxicities_in" not in parse_design(example("blrm", **CAPS)).model_dump_json()
    assert parse_design(example("blrm", **LAST_COHORT)).model_dump()["count_toxicities_in"] == "last_cohort"
    with pytest.raises(InvalidInputError, match="no effect without increments_after_toxicity"):
        parse_design(example("blrm", count_toxicities_in="last_cohort"))
