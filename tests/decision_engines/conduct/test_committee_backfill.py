"""Backfill that a committee opens, in every design that escalates."""

import pytest
from scipy.stats import beta

from decision_engines import InvalidInputError, RefusedError
from decision_engines.trial.stored_state import StoredState
from tests.support.stories import BY_COHORT, Clinic, Story

every_design = pytest.mark.parametrize("kind", [*BY_COHORT, "rolling_six"])
WIDE_BLRM = {"doses": [10, 20, 40, 80, 120, 160], "reference_dose": 160}


def opened(kind, cohorts="NNN", arm=1, patients=3, **changes):
    return Clinic(kind, cohorts, **changes).override("open_backfill", arm, patients=patients)


def backfill(clinic, letters):
    clinic.track = "backfill"
    clinic.run(letters)
    clinic.track = None
    return clinic


def refusal(clinic, action, arm=None, **fields):
    with pytest.raises(RefusedError) as caught:
        clinic.override(action, arm, **fields)
    return caught.value.code


def test_patients_added_at_blrms_lowest_dose_do_not_bring_the_next_dose_down():
    def after_three_at_the_lowest(story):
        assert story.next_arm == 5
        return story.treat("1NNN").decision.next_dose.amount

    history = "1NNN 2NNN 3NNN 4NNN"
    design = WIDE_BLRM | {"increments": [{"from_dose": 0, "max_increase": 1}, {"from_dose": 80, "max_increase": 0.5}]}
    assert after_three_at_the_lowest(Story("blrm", history, **design)) == 20  # as a cohort, they set the current dose
    with_backfill = Story("blrm", history, **design).override("open_backfill", 1, patients=3)
    assert after_three_at_the_lowest(with_backfill) == 120
    assert (with_backfill.warnings, with_backfill.column("patients")) == ([], [6, 3, 3, 3, 0, 0])


@every_design
def test_escalation_fills_first_and_never_waits_for_backfill(kind):
    clinic = opened(kind)
    arm, slots = clinic.proposed
    assert (arm > 1, clinic.decision.next_track) == (True, None)
    clinic.enroll(slots)
    assert (clinic.next_arm, clinic.decision.slots, clinic.decision.next_track) == (1, 3, "backfill")
    clinic.enroll(3)
    assert clinic.state == ("waiting", None)
    clinic.change(*range(4, 4 + slots), toxicity=False, efficacy=False)
    assert clinic.proposed == Clinic(kind, f"NNN {'N' * slots}").proposed
    assert StoredState.from_json(clinic.trial.stored.to_json()).backfill == clinic.trial.stored.backfill


@every_design
def test_its_outcomes_are_in_the_estimates_and_can_close_the_dose(kind):
    clinic = backfill(opened(kind, patients=9), "T")
    assert clinic.column("toxicity_mean")[0] > Clinic(kind, "NNN").column("toxicity_mean")[0]
    story = Story(kind, "1NNN").override("open_backfill", 1, patients=9).add(1, 7, toxicity=True, track="backfill")
    assert story.column("closed_for")[0] == "toxicity"
    assert story.decision.slots == 0


def test_a_rule_that_counts_leaves_it_to_an_expansions_rule():
    story = Story("three_plus_three", "1NNN 2NNN").override("open_backfill", 1, patients=12)
    for toxicities in range(1, 6):
        story.add(1, toxicity=True, efficacy=False)
        closes = beta.sf(1 / 3, 1 + toxicities, 4) > 0.95
        assert story.state == (("stopped", None) if closes else ("enrolling", 3))
    assert story.conclusion == ("too_toxic", None)
    assert "no_longer_supported" not in story.warnings


def test_a_rate_past_the_limit_holds_every_track():
    clinic = backfill(opened("three_plus_three", "NNN NNN", patients=6), "TT")
    assert (clinic.decision.slots, set(clinic.decision.held_by)) == (0, {"toxicity_above_limit", "lower_dose_toxic"})


def test_it_uses_none_of_max_patients_and_a_selection_waits_for_it():
    clinic = backfill(opened("boin", max_patients=6), "NN.")
    assert clinic.proposed == (2, 3)
    assert (clinic.run("NNN").state, clinic.decision.waiting_for) == (("waiting", None), ["P6"])
    assert clinic.change(6, toxicity=False).conclusion == ("dose_selected", 2)


def test_only_a_cleared_dose_opens():
    assert refusal(Clinic("boin", "NNN NNN"), "open_backfill", 3, patients=3) == "dose_not_cleared"
    assert refusal(Clinic("boin", "NNN NNT"), "open_backfill", 2, patients=3) == "dose_not_cleared"
    assert refusal(Clinic("boin", "NNN TTT"), "open_backfill", 2, patients=3) == "arm_closed"
    assert refusal(Clinic("boin", start_arm=2).run("NNN"), "open_backfill", 1, patients=3) == "dose_not_cleared"
    above_a_closed_dose = Clinic("boin", "NNN NNN NNN").override("close_arm", 1)
    assert refusal(above_a_closed_dose, "open_backfill", 2, patients=3) == "dose_not_cleared"
    by_hand = Clinic("boin", "NNT").override("set_next_dose", 2)
    assert refusal(by_hand, "open_backfill", 1, patients=3) == "dose_not_cleared"
    assert refusal(by_hand.enroll(), "open_backfill", 1, patients=3) == "dose_not_cleared"
    assert refusal(Clinic("bqd"), "open_backfill", 1, patients=3) == "not_applicable"


def test_under_review_the_higher_dose_must_have_been_approved():
    clinic = Clinic("boin", "NNN").with_procedures(review="every_cohort")
    assert refusal(clinic, "open_backfill", 1, patients=3) == "dose_not_cleared"
    assert backfill(clinic.approve().override("open_backfill", 1, patients=3), "N").proposed == (2, 3)


def test_it_pauses_above_the_designs_dose_and_withdraws_those_not_yet_dosed():
    clinic = backfill(opened("boin", "NNN NNN NNN", arm=2, max_patients=60), ".")
    clinic.override("close_arm", 3).change(4, toxicity=True).run("TTN")
    assert clinic.proposed[0] == 1
    assert ("paused" in clinic.reasons["backfill_closed"], clinic.decision.do_not_dose) == (True, ["P10"])


def test_closing_it_takes_the_slots_away_and_leaves_the_assignments():
    clinic = backfill(opened("boin", "NNN ..."), ".")
    assert refusal(clinic, "open_backfill", 1, patients=3) == "nothing_to_override"
    assert (clinic.override("close_backfill").state, clinic.decision.do_not_dose) == (("waiting", None), [])
    assert refusal(clinic, "close_backfill") == "nothing_to_override"
    assert clinic.override("open_backfill", 1, patients=2).decision.slots == 2


def test_a_patient_who_is_not_evaluable_or_had_the_wrong_dose_is_replaced():
    clinic = backfill(opened("boin", "NNN ..."), "...")
    assert clinic.change(7, evaluable=False).change(8, arm=3, toxicity=False).approve().decision.slots == 2


def test_a_pending_backfill_patient_takes_no_slot_of_a_later_expansion():
    clinic = backfill(opened("boin", "NNN NNN", arm=2), ".").override("select_dose", 1)
    clinic.override("expand", arms=[1], patients=4).change(7, toxicity=False)
    assert (clinic.decision.next_track, clinic.decision.slots) == ("expansion", 4)


def test_it_needs_no_response_where_boin_has_backfill_of_its_own():
    clinic = opened("boin", "NNN ...", patients=2, backfill={})
    assert (clinic.decision.next_track, clinic.decision.slots) == ("backfill", 2)
    assert clinic.enroll(2).state == ("waiting", None)


@pytest.mark.parametrize(("kind", "changes"), [("boin", {}), ("boin", {"backfill": {}}), ("rule_table", {})])
def test_it_ends_titration_only_with_a_toxicity(kind, changes):
    clinic = backfill(opened(kind, "N N", patients=6, titration=True, **changes), "NNNN")
    assert clinic.run("T").proposed == (3, 2)
    assert backfill(opened(kind, "N N N", arm=2, titration=True, **changes), "NT").proposed == (2, 2)


def test_it_does_not_go_with_placebo():
    assert refusal(Clinic("boin", "NNNN", placebo_per_cohort=1), "open_backfill", 1, patients=3) == "not_applicable"
    with pytest.raises(InvalidInputError, match="placebo_per_cohort"):
        opened("boin").amend(placebo_per_cohort=1)


def test_the_track_exists_only_once_it_has_been_opened():
    with pytest.raises(InvalidInputError, match="open_backfill"):
        Story("boin", "1NNN").add(1, track="backfill")
