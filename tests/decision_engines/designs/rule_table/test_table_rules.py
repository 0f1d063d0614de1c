"""A table's own rules: what is refused, what closes a dose, and what happens off the plan."""

import pytest

from decision_engines import ENGINES, InvalidInputError, RefusedError, evaluate, parse_design
from decision_engines.conduct.tools.pathways import dose_pathways
from decision_engines.designs.registry import display_for
from tests.support.designs import reference
from tests.support.stories import Clinic, Story
from tests.support.variants import example

TABLES = reference("own_rules")["designs"]
CLOSE, STAY, UP, AT_SIX = example("rule_table")["rows"]
ONE_BY_ONE = {"cohort_size": 1, "counts": "cohort"}


def row(patients, events, then, **others):
    return {"patients": patients, "events": events, "then": then, **others}


COIN = ONE_BY_ONE | {"rows": [row(1, 0, "up", chance=0.25), row(1, 1, "down")]}


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"rows": [CLOSE, UP, AT_SIX]}, "rows", "no row covers 1 DLT in 3 patients at one dose"),
        ({"rows": [CLOSE, STAY, UP, AT_SIX | {"events": 1}]}, "rows", "no row covers 0 DLTs in 6 patients"),
        ({"rows": [CLOSE, STAY, UP, row(6, [0, 1], "up")]}, "rows", "0, 1, 2, 3 or 4 DLTs in 9 patients"),
        ({"rows": [CLOSE, STAY | {"size": 2}, UP, AT_SIX]}, "rows", "1 DLT in 5 patients"),
        (ONE_BY_ONE | {"steer_by": "efficacy", "rows": [row(1, 0, "up")]}, "rows", "1 response in 1 patient in one"),
        ({"rows": [CLOSE, STAY | {"then": "up"}, UP | {"then": "stay"}, AT_SIX]}, "rows", "more DLTs lead to a higher"),
        ({"rows": [row(3, 3, "stay"), CLOSE, STAY, UP, AT_SIX]}, "rows", r"2 would give close \(row 2\), but 3 would"),
        (ONE_BY_ONE | {"rows": [row(1, 0, "up", chance=0.2), row(1, 1, "up")]}, "rows", "more DLTs"),
        ({"rows": [UP | {"chance": 0.5}]}, "rows.0.chance", "needs cohorts of one"),
        ({"rows": [STAY | {"chance": 0.5}]}, "rows.0.chance", "for up and down"),
        ({"rows": [CLOSE | {"otherwise": "stop"}]}, "rows.0.otherwise", "for up and down"),
        ({"rows": [CLOSE | {"size": 2}]}, "rows.0.size", "can stay"),
        ({"rows": [row([6, 3], 0, "up")]}, "rows.0.patients", "lower number first"),
        ({"rows": [row([3], 0, "up")]}, "rows.0.patients", "least, most"),
        ({"rows": [row("3", 0, "up")]}, "rows.0.patients", "integer"),
        ({"rows": [row(0, 0, "up")]}, "rows.0.patients", "at least 1"),
        ({"rows": [row(3, 4, "up")]}, "rows.0.events", "more than"),
        ({"rows": [UP] * 201}, "rows", "at most 200"),
        ({"reversals_counted": "up_to_down"}, "reversals_counted", "no effect"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(changes, field, words):
    with pytest.raises(InvalidInputError, match=words) as refusal:
        parse_design(example("rule_table", **changes))
    assert refusal.value.field == f"design.{field}"


def test_a_hole_that_only_the_top_of_twenty_doses_reaches_is_found():
    rows = [row([3, 6], [2, None], "select_below"), STAY, UP, row(6, 1, "up", otherwise="select")]
    with pytest.raises(InvalidInputError, match="0 DLTs in 6 patients"):
        parse_design(example("rule_table", doses=list(range(1, 21)), max_patients=120, rows=rows))


def test_counts_past_max_patients_need_no_row():
    design = parse_design(example("rule_table", max_patients=5, rows=[CLOSE, STAY, UP]))
    assert evaluate(design, "1NNT").slots == 2
    assert evaluate(design, "1NNT 1NN").conclusion.code == "inconclusive"


def test_a_row_that_ends_the_trial_applies_at_max_patients():
    assert Story("rule_table", "1NNT 1NNN 2NTT", max_patients=9).conclusion == ("dose_selected", 1)


class TestClosingEarly:
    def test_nobody_joins_a_cohort_whose_dose_is_sure_to_close(self):
        clinic = Clinic("rule_table", "NNN TT")
        assert (clinic.state, clinic.decision.slots) == (("enrolling", 1), 3)
        assert clinic.column("closed_for") == [None, *["toxicity"] * 4]

    def test_an_undosed_patient_is_withdrawn(self):
        clinic = Clinic("rule_table", "NNN TT.")
        assert (clinic.decision.do_not_dose, "safety_hold" in clinic.reasons) == (["P6"], True)

    def test_not_while_some_outcome_would_keep_it_open(self):
        clinic = Clinic("rule_table", "NNN NNT TT", rows=TABLES["two_of_six_is_the_mtd"]["rows"])
        assert clinic.column("closed_for")[1] == "toxicity"
        clinic = Clinic("rule_table", "NNN NNT TN", rows=TABLES["two_of_six_is_the_mtd"]["rows"])
        assert (clinic.column("closed_for")[1], clinic.proposed) == (None, (2, 1))

    def test_the_best_case_alone_does_not_decide(self):
        rows = [row(3, 2, "close"), row(3, 3, "down"), row(3, [0, 1], "up")]
        clinic = Clinic("rule_table", "NNN TT", counts="cohort", rows=rows)
        assert (clinic.column("closed_for")[1], clinic.decision.held_by) == (None, ["toxicity_since_look"])

    def test_a_row_that_is_sure_to_stop_the_trial_does_not_become_a_step_down(self):
        assert Clinic("rule_table", "NNN TT", rows=[CLOSE | {"then": "stop"}, STAY, UP, AT_SIX]).conclusion == (
            "too_toxic",
            None,
        )

    def test_responses_close_a_dose_as_early_but_withdraw_nobody(self):
        rows = [row(3, [2, 3], "close"), row(3, [0, 1], "select")]
        clinic = Clinic("rule_table", "EE.", steer_by="efficacy", start_arm=5, rows=rows)
        assert (clinic.column("closed_for")[4], clinic.decision.do_not_dose) == ("futility", [])
        assert "sure_to_close" in clinic.reasons
        assert clinic.change(3, efficacy=False).next_arm == 4

    def test_late_dlts_close_a_lower_dose(self):
        story = Story("rule_table", "1NNN 2NNN 3NNN").change(4, 5, toxicity=True)
        assert (story.column("closed_for")[:3], story.next_arm) == ([None, "toxicity", "toxicity"], 1)

    def test_where_only_the_latest_cohort_counts_they_hold_the_dose_instead(self):
        rows = [row(3, [2, 3], "close"), row(3, [0, 1], "up")]
        clinic = Clinic("rule_table", "NNN NNN", counts="cohort", rows=rows).change(1, 2, toxicity=True)
        assert (any(clinic.column("closed_for")), clinic.decision.held_by) == (False, ["lower_dose_toxic"])


class TestOffThePlan:
    def test_counts_that_no_row_covers_wait_for_a_person(self):
        decision = evaluate(parse_design(example("rule_table")), "1NNNT")
        assert (decision.status, decision.next_dose, decision.slots, decision.waiting_for) == ("waiting", None, 0, [])
        assert [reason.code for reason in decision.reasons] == ["no_row_applies"]
        assert decision.summary.startswith("1 of 4 patients at 10 mg (arm 1) had a DLT, and no row")

    def test_a_dose_that_is_set_fills_the_count_to_the_next_row(self):
        clinic = Clinic("rule_table", "NN").override("close_cohort")
        assert ("no_row_applies" in clinic.reasons, dose_pathways(clinic.trial)) == (True, [])
        with pytest.raises(RefusedError, match="no row"):
            clinic.enroll()
        assert clinic.override("set_next_dose", 1).proposed == (1, 1)
        assert clinic.run("N").proposed == (2, 3)

    def test_or_a_dose_is_selected(self):
        story = Story("rule_table", "1NN").override("close_cohort").override("select_dose", 1)
        assert story.conclusion == ("dose_selected", 1)

    def test_a_cohort_that_is_cut_short_does_not_hide_why_the_trial_waits(self):
        assert "no_row_applies" in Story("rule_table", "1N 2TT").reasons

    def test_a_wrong_dose_can_close_a_dose_but_cannot_clear_one(self):
        clinic = Clinic("rule_table", "NNN ...").change(4, 5, 6, arm=3, toxicity=False)
        assert clinic.proposed == (2, 3)
        assert clinic.change(4, 5, toxicity=True).column("closed_for")[:3] == [None, None, "toxicity"]

    def test_a_statisticians_closure_counts_as_a_closed_level(self):
        story = Story("rule_table", "1NNN").override("close_arm", 2)
        assert story.next_arm == 1
        assert story.treat("1NNT").conclusion == ("dose_selected", 1)
        assert Story("rule_table").override("close_arm", 1).conclusion == ("no_acceptable_dose", None)

    def test_a_corrected_outcome_corrects_the_reversals(self):
        story = Story(
            "rule_table", "1N 2T 1N 2N", **ONE_BY_ONE, rows=[row(1, 0, "up"), COIN["rows"][1]], max_reversals=5
        )
        assert story.decision.estimates["reversals"] == 2
        assert story.change(2, toxicity=False).decision.estimates["reversals"] == 0


class TestTheCoin:
    def test_the_decision_gives_the_chances_and_no_dose(self):
        clinic = Clinic("rule_table", "N", **COIN)
        assert (clinic.next_arm, clinic.column("randomization_probability")) == (None, [0.75, 0.25, 0, 0, 0])
        assert clinic.decision.summary == "Randomize the next patient: 10 mg (75%) and 20 mg (25%)."
        assert [pathway.outcomes for pathway in dose_pathways(clinic.trial)] == ["1N", "1T", "2N", "2T"]

    def test_a_hold_on_either_dose_holds_the_draw(self):
        clinic = Clinic("rule_table", "T", **COIN).change(1, evaluable=False).approve().run("N")
        assert (clinic.decision.held_by, clinic.decision.proposal.next_dose) == (["toxicity_excluded"], None)

    def test_a_committee_may_take_the_lower_dose_but_not_the_higher(self):
        clinic = Clinic("rule_table", "N", **COIN).with_procedures(review="every_cohort")
        with pytest.raises(RefusedError, match="set_next_dose"):
            clinic.approve(arm=2)
        with pytest.raises(InvalidInputError, match="one patient at a time"):
            clinic.approve(size=2)
        assert clinic.approve(arm=1).state == ("enrolling", 1)

    @pytest.mark.parametrize("drawn", [1, 2])
    def test_a_dosing_error_does_not_toss_it_again(self, drawn):
        clinic = Clinic("rule_table", "N", **COIN).enroll(arm=drawn).change(2, arm=4, toxicity=False)
        assert clinic.proposed == (drawn, 1)


def test_the_sentences_read_back_every_row():
    assert display_for(parse_design(TABLES["two_plus_four"])).sentences()[3:7] == [
        "Row 1: With 2 or more DLTs in 2 to 6 patients at a dose, close this dose and all above it.",
        "Row 2: With 1 DLT in 2 patients at a dose, treat 4 more at this dose.",
        "Row 3: With 0 DLTs in 2 patients at a dose, go up one level. "
        "If that level is closed or does not exist, treat 4 more at this dose.",
        "Row 4: With 0 or 1 DLTs in 6 patients at a dose, go up one level. "
        "If that level is closed or does not exist, end the trial and select this dose.",
    ]


def test_the_plot_shows_the_fit_and_the_target_dose():
    # The rates are 0/1, 2/2, 1/2 and 1/1, so 0.15 and 0.175 pool to 3/4 at 0.1625.
    design = parse_design(TABLES["up_and_down"])
    (plot,) = display_for(design).plots([evaluate(design, "5E 4E 3E 2N 3E 4N")])
    lines = {line.label: (line.xs, line.ys) for line in plot.lines}
    assert lines["Fit"] == ([0.125, 0.1625, 0.2], [0, 0.75, 1])
    assert lines[""] == ([0.15, 0.15], [0, 0.5])
    assert [mark.y for mark in plot.marks] == [0, 1, 0.5, 1]


@pytest.mark.parametrize("name", ENGINES["rule_table"].about.usual_forms)
def test_each_usual_table_is_sound(name):
    assert evaluate(parse_design(ENGINES["rule_table"].about.usual_forms[name])).status == "enrolling"
