"""What holds for every design that is steered by response."""

import re

import pytest

from decision_engines import InvalidInputError, evaluate, parse_design
from decision_engines.conduct.tools.pathways import dose_pathways
from decision_engines.designs.registry import display_for
from tests.support.stories import Clinic, day

_SHARED = {"steer_by": "efficacy", "cohort_size": 1, "max_patients": 8}
_ROWS = [{"patients": 1, "events": 0, "then": "up"}, {"patients": 1, "events": 1, "then": "down"}]
CHANGES = {
    "rule_table": _SHARED | {"counts": "cohort", "rows": _ROWS, "target": 0.5},
    "crm": _SHARED | {"target_toxicity": None, "target_response": 0.7, "skeleton": [0.1, 0.2, 0.4, 0.55, 0.7]},
}
pytestmark = pytest.mark.parametrize("kind", CHANGES)


def run(kind, cohorts="", **changes):
    return Clinic(kind, cohorts, **CHANGES[kind] | changes)


def test_a_look_waits_for_efficacy_and_not_for_toxicity(kind):
    clinic = run(kind, ".").change(1, toxicity=False)
    assert (clinic.state, clinic.decision.waiting_for) == (("waiting", None), ["P1"])
    clinic = run(kind, ".").change(1, efficacy=False).enroll().change(2, efficacy=False)
    assert (clinic.state, clinic.warnings) == (("enrolling", 3), [])
    assert [pathway.outcomes for pathway in dose_pathways(clinic.trial)] == ["3N", "3E"]


def test_a_time_of_observation_is_still_kept(kind):
    clinic = run(kind).with_procedures(observation_days=7).enroll(started_at=day(0))
    assert clinic.change(1, efficacy=False, toxicity=False).state == ("waiting", None)
    assert clinic.on_day(7).state == ("enrolling", 2)


def test_a_trial_that_logs_only_responses_ends_and_says_that_dlts_are_not_known(kind):
    clinic = run(kind, ".", max_patients=2).change(1, efficacy=False).enroll().change(2, efficacy=True)
    assert (clinic.conclusion[0], "selected_dose_untried" in clinic.cautions) == ("dose_selected", True)
    is_untried = clinic.conclusion[1] > 2  # a model may choose a dose that nobody has had
    assert ("selected_dose_untried" in clinic.change(1, 2, toxicity=False).cautions) == is_untried


def test_a_dlt_holds_the_next_rise_and_no_later_one(kind):
    clinic = run(kind, "T")
    assert (clinic.decision.held_by, clinic.proposed) == (["toxicity_outside_design"], (2, 1))
    assert clinic.approve().run("N").state == ("enrolling", 3)
    assert clinic.cautions == []
    assert clinic.run("T").decision.held_by == ["toxicity_outside_design"]


def test_it_waits_for_that_rise_however_late_and_whatever_its_dose(kind):
    clinic = run(kind, "B", start_arm=5)
    while clinic.decision.status == "enrolling":
        assert clinic.next_arm <= clinic.trial.patients[-1].arm
        clinic.run("E" if len(clinic.trial.patients) < 3 else "N")
    assert clinic.decision.held_by == ["toxicity_outside_design"]
    assert clinic.proposed[0] > clinic.trial.patients[-1].arm


def test_a_late_dlt_withdraws_a_rise_that_has_not_been_given(kind):
    clinic = run(kind, "N .").change(1, toxicity=True)
    assert clinic.decision.do_not_dose == ["P2"]
    assert clinic.approve().decision.do_not_dose == []


def test_no_number_of_dlts_closes_a_dose(kind):
    decision = evaluate(parse_design(run(kind).design), "1B 1B 1B 1B 1B 1B")
    assert (decision.status, {arm.closed_for for arm in decision.arms}) == ("enrolling", {None})


def test_a_selected_dose_with_many_dlts_is_a_caution(kind):
    changes = {"doses": [10], "max_patients": 2} | ({"skeleton": [0.5]} if kind == "crm" else {})
    decision = evaluate(parse_design(run(kind, **changes).design), "1B 1T")
    assert (decision.conclusion.selected_arm, decision.cautions[0].code) == (1, "toxicity_above_limit")


def test_a_patient_whose_response_cannot_be_assessed_is_replaced_and_their_dlt_counts(kind):
    clinic = run(kind, "N .", max_patients=2).change(2, efficacy_evaluable=False, toxicity=True)
    assert (clinic.proposed, clinic.column("toxicities")[1]) == ((2, 1), 1)
    assert clinic.decision.estimates == run(kind, "N", max_patients=2).decision.estimates


def test_the_wording_is_of_response(kind):
    design = parse_design(run(kind, max_patients=4, cohort_size=1).design)
    decisions = [evaluate(design, history) for history in ("", "1N", "1N 2E", "1N 2E 1N 2E", "1N 2N 3N 4N")]
    said = [reason.message for decision in decisions for reason in (*decision.reasons, *decision.warnings)]
    text = " ".join([*said, *(decision.summary for decision in decisions), *display_for(design).sentences()])
    assert "The target dose is" in text
    assert not re.search("toxic|MTD|tolerated", text)


def test_an_amendment_cannot_change_what_steers(kind):
    other = {"target_toxicity": 0.3, "target_response": None} if kind == "crm" else {}
    with pytest.raises(InvalidInputError, match="steer_by: it cannot change"):
        run(kind, "N").amend(steer_by="toxicity", **other)
