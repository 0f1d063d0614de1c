import pytest

from decision_engines import InvalidInputError, parse_design
from decision_engines.conduct.tools.evaluation import run_history
from decision_engines.conduct.tools.pathways import dose_pathways
from tests.support.designs import MATCHPOINT, PROSTATE, UNRESTRICTED, codes, column, decide, next_arm, patients


def test_no_untried_dose_is_skipped():
    decision = decide(PROSTATE, "1NNN")
    desirability = column(decision, "desirability")
    assert (next_arm(decision), desirability.index(max(desirability)) > 1) == (2, True)
    assert "no_skipping" in codes(decision["reasons"])


def test_the_next_untried_dose_is_exempt_from_efficacy_but_not_at_the_end():
    going_on = decide(UNRESTRICTED, "1NNN 1NNN")
    assert (next_arm(going_on), "untried_dose_exempt" in codes(going_on["reasons"])) == (2, True)
    ended = decide(UNRESTRICTED, "1NNN 1NNN", max_patients=6)
    assert (ended["status"], ended["conclusion"]["code"]) == ("completed", "no_effective_dose")


def test_nothing_above_a_toxic_tried_dose_is_acceptable():
    decision = decide(UNRESTRICTED, "1TTT")
    assert column(decision, "prob_toxicity_acceptable")[1] > 0.1
    assert (decision["conclusion"]["code"], column(decision, "closed_for")) == ("too_toxic", ["toxicity"] * 5)
    reason = next(reason for reason in decision["reasons"] if reason["code"] == "toxicity_too_high")
    assert (reason["arm"], reason["value"], reason["cutoff"]) == (1, pytest.approx(0.0103, abs=0.003), 0.1)


def test_a_selected_dose_that_was_never_given_is_warned_of():
    decision = decide(PROSTATE, "1NNN 2ENN", max_patients=6)
    assert (decision["conclusion"]["selected_arm"], codes(decision["warnings"])) == (3, ["selected_dose_untried"])


def test_escalation_after_toxicity_is_warned_of_or_forbidden():
    decision = decide(UNRESTRICTED, "1NTT")
    assert (next_arm(decision), codes(decision["warnings"])) == (
        2,
        ["lower_dose_toxic", "escalation_after_toxicity", "toxicity_not_monotone"],
    )
    coherent = decide(UNRESTRICTED, "1NTT", coherent=True)
    assert (next_arm(coherent), coherent["warnings"]) == (1, [])
    assert decide(UNRESTRICTED, "1TTT", coherent=True)["status"] == "stopped"


def test_the_admissible_set_is_rebuilt_at_every_look():
    assert column(decide(PROSTATE, "1NNN 2ENN 3ETB"), "closed_for")[3] == "toxicity"
    later = decide(PROSTATE, "1NNN 2ENN 3ETB 3EEN 3EEN")
    assert (column(later, "closed_for")[3], later["warnings"]) == (None, [])


def test_going_on_with_pending_outcomes_never_climbs_past_a_dose_with_none_known():
    assert next_arm(decide(PROSTATE, patients(*[(1, None, None)] * 3), pending="proceed")) == 1
    assert next_arm(decide(PROSTATE, patients("1NNN", *[(2, None, None)] * 3), pending="proceed")) == 2
    assert next_arm(decide(PROSTATE, patients("1NNN", *[(2, None, False)] * 3), pending="proceed")) == 3


def test_the_final_selection_waits_for_every_outcome():
    decision = decide(PROSTATE, patients("1NNN 2EE", (2, None, False)), pending="proceed", max_patients=6)
    assert (decision["status"], decision["waiting_for"]) == ("waiting", ["P6"])


def test_two_doses_that_are_equally_desirable_are_a_close_call():
    def gap(steepness):
        contour = PROSTATE["contour"] | {"toxicity_at_full_efficacy": steepness, "toxicity": 0.4 * steepness}
        decision = decide(PROSTATE, "1NNN 2ENN 3NBE", contour=contour)
        return column(decision, "desirability")[3] - column(decision, "desirability")[2], decision

    low, high = 0.4, 1.0
    assert gap(low)[0] < 0 < gap(high)[0]
    for _ in range(10):
        middle = (low + high) / 2
        low, high = (middle, high) if gap(middle)[0] < 0 else (low, middle)
    assert "close_call" in codes(gap(low)[1]["warnings"])


@pytest.mark.slow
def test_pathways_cover_pending_patients_and_go_deeper():
    state = run_history(parse_design(PROSTATE), patients("1N", (1, None, True)))
    found = dose_pathways(state, 2)
    assert [path.outcomes for path in found] == [f"1{pending}{new}" for pending in "TB" for new in "NETB"]
    for child in found[0].then:
        expected = decide(PROSTATE, f"1NTN {child.outcomes}")
        assert (child.status, child.summary) == (expected["status"], expected["summary"])
    assert len(found[0].then) == 20


def test_too_many_pathways_are_refused():
    with pytest.raises(InvalidInputError, match="fewer cohorts"):
        dose_pathways(run_history(parse_design(MATCHPOINT), ""), 3)
