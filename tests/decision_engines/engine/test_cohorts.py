"""Conduct in a design that escalates by cohorts."""

from decision_engines import parse_design, replay
from tests.support.designs import PROSTATE, codes, column, decide, next_arm, patients


def state(decision):
    return decision["status"], next_arm(decision), decision["slots"]


def test_no_look_until_the_cohort_is_full_and_its_outcomes_are_in():
    assert state(decide(PROSTATE, patients("1NN"))) == ("enrolling", 1, 1)
    waiting = decide(PROSTATE, patients("1NN", (1, None, False)))
    assert (state(waiting), waiting["waiting_for"]) == (("waiting", None, 0), ["P3"])
    assert state(decide(PROSTATE, patients("1NNN"))) == ("enrolling", 2, 3)


def test_a_history_group_is_a_finished_cohort_of_any_size():
    assert state(decide(PROSTATE, "1NN")) == ("enrolling", 2, 3)
    assert [step.patients for step in replay(parse_design(PROSTATE), "1N 2NNNNN 3EE")] == [1, 6, 8]


def test_patients_and_a_history_give_the_same_decision():
    for history in ("1NNN 2ENN 3ETB", "1NNN 1ENN", "1NNN 4NNN 2EEN"):
        assert decide(PROSTATE, patients(history)) == decide(PROSTATE, history)


def test_an_oversize_cohort_sent_as_patients_gets_one_look():
    oversize = [each.model_copy(update={"cohort": 1}) for each in patients("1TTTNNN")]
    assert decide(PROSTATE, oversize) == decide(PROSTATE, "1TTTNNN")


def test_the_last_cohort_is_cut_to_the_cap():
    assert state(decide(PROSTATE, "1NNN", max_patients=4)) == ("enrolling", 2, 1)


def test_a_patient_who_is_not_evaluable_frees_a_slot_and_leaves_the_analysis():
    first, *others = patients("1TNN")
    data = [first.model_copy(update={"evaluable": False}), *others]
    assert state(decide(PROSTATE, data)) == ("enrolling", 1, 1)
    replaced = decide(PROSTATE, [*data, patients("1NNNN")[-1]])
    assert replaced["arms"] == decide(PROSTATE, "1NNN")["arms"]


def test_safety_does_not_wait_for_the_rest_of_the_cohort():
    design = PROSTATE | {"cohort_size": 6}
    assert column(decide(design, "1TTTTTN"), "closed_for")[0] == "toxicity"
    assert column(decide(design, "1TTNNNN"), "closed_for")[0] is None

    held = decide(design, patients(*[(1, None, True)] * 5))
    assert (state(held), column(held, "closed_for")[0]) == (("waiting", None, 0), "toxicity")
    assert "safety_hold" in codes(held["reasons"])
    assert state(decide(design, patients(*[(1, None, True)] * 2))) == ("enrolling", 1, 4)
    assert decide(design, patients("1TTTTT"))["conclusion"]["code"] == "too_toxic"


def test_a_cohort_begun_above_the_recommendation_is_not_filled():
    decision = decide(PROSTATE, patients("1NNN 5N"))
    assert state(decision) == ("enrolling", 2, 3)
    assert "cohort_cut_short" in codes(decision["reasons"])
    assert (codes(decision["warnings"]), column(decision, "patients")) == (
        ["dosed_above_advice", "protocol_deviation"],
        [3, 0, 0, 0, 1],
    )


def test_a_cohort_begun_below_the_recommendation_is_finished():
    decision = decide(PROSTATE, patients("1NNN 1N"))
    assert (state(decision), codes(decision["warnings"])) == (("enrolling", 1, 2), ["protocol_deviation"])


def test_a_stop_that_the_history_ran_past_counts_as_overridden():
    steps = replay(parse_design(PROSTATE), "1TTT 1EEE 1EEE")
    assert [step.decision.status for step in steps] == ["stopped", "enrolling", "enrolling"]
    assert steps[1].decision.warnings[-1].code == "protocol_deviation"


def test_a_cohort_that_is_cut_short_is_looked_at_before_anyone_else_is_dosed():
    for history in ("1NNN 2NNN 4TT", "1EEE 1EEE 3TT"):
        live, whole = decide(PROSTATE, patients(history)), decide(PROSTATE, history)
        assert (state(live), live["arms"]) == (state(whole), whole["arms"])
    assert state(decide(PROSTATE, patients("1NNN", (5, None, None)))) == ("waiting", None, 0)


def test_a_patient_treated_during_a_wait_does_not_end_the_wait():
    for arm in (1, 2, 3):
        decision = decide(PROSTATE, patients("1NNN", *[(2, None, None)] * 3, (arm, None, None)))
        expected = [*["dosed_above_advice"] * (arm == 3), "protocol_deviation"]
        assert (decision["status"], codes(decision["warnings"])) == ("waiting", expected)


def test_an_early_escalation_is_a_deviation_though_the_look_it_forces_agrees():
    decision = decide(PROSTATE, patients("1NNN 2N 3N"))
    assert "P5 received 4 mcL/kg (arm 3) when the design called for 2 mcL/kg" in decision["warnings"][-1]["message"]


def test_a_cohort_with_nobody_evaluable_sets_no_dose():
    *treated, mistake = patients("1NNN 2N 1N")
    decision = decide(PROSTATE, [*treated, mistake.model_copy(update={"evaluable": False})])
    assert state(decision) == ("enrolling", 2, 2)


def test_only_toxicity_stops_a_trial_while_an_outcome_is_pending():
    design = PROSTATE | {"pending": "proceed", "doses": [1, 2]}
    assert decide(design, patients("1NNN 2NNN 2NNN"))["status"] == "stopped"
    assert decide(design, patients("1NNN 2NNN 2NN", (2, None, False)))["status"] == "waiting"
    assert decide(design, patients(*[(1, None, True)] * 3))["status"] == "stopped"


def test_no_reason_speaks_for_a_dose_that_is_not_on_offer():
    decision = decide(PROSTATE, patients("1NNN 3T"))
    assert (next_arm(decision), codes(decision["warnings"])) == (2, ["dosed_above_advice", "protocol_deviation"])
    assert "most_desirable" not in codes(decision["reasons"])
