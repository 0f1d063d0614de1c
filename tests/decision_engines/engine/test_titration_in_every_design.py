"""Titration is one rule, so every design that takes it starts in the same way."""

import pytest

from decision_engines import InvalidInputError, evaluate, parse_design
from decision_engines.conduct.events.adverse_events import RecordEvents
from decision_engines.trial.adverse_events import AdverseEvent
from tests.support.stories import Clinic, Story
from tests.support.variants import example

DOSES = {"doses": [1, 2, 4, 8, 16]}
# BLRM's reference dose is far above these, so that its overdose control leaves them open.
DESIGNS = dict.fromkeys(("three_plus_three", "mtpi", "mtpi2", "i3plus3", "boin", "crm", "rule_table"), DOSES) | {
    "blrm": DOSES | {"reference_dose": 500, "overdose_cutoff": 0.6}
}
every_design = pytest.mark.parametrize("kind", DESIGNS)


def titrated(kind, cohorts="", **changes):
    return Clinic(kind, cohorts, **DESIGNS[kind] | {"titration": True} | changes)


@every_design
@pytest.mark.parametrize(
    ("cohorts", "expected"),
    [("", (1, 1)), ("N", (2, 1)), ("N N N", (4, 1)), ("N N T", (3, 2)), ("N N T N", (3, 1)), ("N N N N N", (5, 2))],
)
def test_one_patient_a_dose_until_a_toxicity_or_the_top(kind, cohorts, expected):
    clinic = titrated(kind, cohorts)
    assert (clinic.proposed, clinic.decision.held_by) == (expected, [])


@every_design
def test_whole_cohorts_follow(kind):
    assert titrated(kind, "N N T NN").proposed[1] == 3


@every_design
def test_a_late_toxicity_takes_it_back(kind):
    assert titrated(kind, "N N N N").change(3, toxicity=True).proposed == (3, 2)


@every_design
def test_a_stopping_rule_ends_it(kind):
    rule = {"name": "Moderate", "events": {"min_grade": 2}, "at_least": 1, "then": "end_titration"}
    clinic = titrated(kind, "N N").with_procedures(stopping_rules=[rule])
    clinic.apply(RecordEvents([AdverseEvent("P2", "1", "Rash", 2)]))
    assert (clinic.proposed, "titration_ended" in clinic.reasons) == ((2, 2), True)
    assert clinic.run("NN").proposed[1] == 3


@pytest.mark.parametrize("kind", ["three_plus_three", "rule_table"])
@pytest.mark.parametrize(
    ("history", "expected"),
    [("1N 2N 3T", (3, 2)), ("1N 2N 3T 3NN", (3, 3)), ("1N 2N 3T 3NN 3NNN", (4, 3)), ("1N 2N 3T 3NT", (2, 2))],
)
def test_three_plus_three_judges_no_dose_on_one_patient(kind, history, expected):
    decision = evaluate(parse_design(example(kind, titration=True)), history)
    assert (decision.next_dose.arm, decision.slots) == expected


@pytest.mark.parametrize("kind", ["boin", "crm", "blrm"])
def test_with_a_window_each_single_patient_is_awaited(kind):
    story = Story(kind, **DESIGNS[kind], titration=True, toxicity_window_days=30)
    story.add(1, started_at=story.trial.stored.as_of).on_day(29)
    assert (story.state, story.decision.waiting_for) == (("waiting", None), ["P1"])
    assert (story.on_day(30).change(1, toxicity=False).next_arm, story.decision.slots) == (2, 1)


def test_a_patient_who_left_inside_the_window_clears_no_dose():
    story = Story("boin", titration=True, toxicity_window_days=30)
    start = story.trial.stored.as_of
    story.add(1, started_at=start).on_day(10).change(1, followed_until=story.trial.stored.as_of)
    assert (story.next_arm, story.decision.slots) == (1, 2)


def test_backfill_opens_only_once_titration_is_over():
    clinic = titrated("boin", "E N .", backfill={})
    assert clinic.state == ("waiting", None)
    clinic.change(3, toxicity=True).run("..")
    assert (clinic.next_arm, clinic.decision.next_track) == (2, "backfill")
    assert clinic.enroll(2).change(4, 5, toxicity=False).proposed == (3, 3)


def test_blrm_climbs_no_further_than_its_increments_and_overdose_control_allow():
    limits = [{"from_dose": 0, "max_increase": 1}, {"from_dose": 4, "max_increase": 0.25}]
    doses = {"doses": [1, 2, 4, 6], "extra_doses": [5], "increments": limits}
    assert titrated("blrm", "N N N", **doses).override("close_arm", 5).proposed == (3, 2)
    steep = [{"intercept": {"mean": -0.7, "sd": 0.5}, "log_slope": {"mean": 1, "sd": 0.2}}]  # 16 is near 33%
    clinic = Clinic("blrm", "N N N N", titration=True, **DOSES, reference_dose=16, prior=steep)
    assert (clinic.column("closed_for")[4], clinic.proposed) == ("toxicity", (4, 2))


def test_on_a_grid_one_drug_rises_at_a_time():
    clinic = Clinic("boin_combination", "N N N N", titration=True)
    assert [patient.arm for patient in clinic.trial.patients][::3] == [1, 6]
    assert clinic.proposed == (6, 2)


@pytest.mark.parametrize(
    ("kind", "other"),
    [
        ("mtpi", {"cohort_size": 1}),
        ("crm", {"initial_path": [1, 2, 3]}),
        ("blrm", {"single_patient_below": 20}),
        ("rule_table", {"counts": "cohort"}),
        ("rule_table", {"max_reversals": 4}),
        ("rule_table", {"steer_by": "efficacy"}),
        ("boin12", {}),
    ],
)
def test_it_is_refused_where_it_has_no_meaning(kind, other):
    with pytest.raises(InvalidInputError, match="titration"):
        parse_design(example(kind, titration=True, **other))
