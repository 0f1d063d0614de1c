"""Placebo within cohorts: the block, the sentinels, replacements, and what the rule reads."""

from collections import Counter
from math import comb

import pytest

from decision_engines import ENGINES, InvalidInputError, Patient, RefusedError, evaluate, parse_design
from decision_engines.conduct import apply
from decision_engines.conduct.balancing import find_chances
from decision_engines.conduct.events.patients import Enroll, ImportRecords, find_opening
from decision_engines.conduct.events.procedures import Cancel, Reserve
from decision_engines.conduct.tools.pathways import dose_pathways
from decision_engines.trial.design import EscalationDesign
from tests.support.stories import Clinic, Story, day
from tests.support.variants import VARIANTS, example

BY_WHOLE_COHORTS = {
    name: document
    for name, document in VARIANTS.items()
    if isinstance(design := parse_design(document), EscalationDesign)
    and design.treats_whole_cohorts
    and not design.has_cohort_placebo
}
ONE_OF_A_KIND = list({design["kind"]: name for name, design in reversed(BY_WHOLE_COHORTS.items())}.values())


def chances(clinic):
    return find_chances(clinic.trial, find_opening(clinic.trial))


def draw(clinic, arms, **fields):
    """Enroll a patient for each letter: A for the drug, and P for placebo."""
    for letter in arms:
        arm = 0 if letter == "P" else clinic.next_arm
        assert chances(clinic).get(arm)
        clinic.enroll(arm=arm, **fields)
    return clinic


def treat(clinic, arms, outcomes):
    first = len(clinic.trial.patients) + 1
    draw(clinic, arms)
    for number, letter in enumerate(outcomes, first):
        if letter != ".":
            clinic.change(number, toxicity=letter == "T")
    return clinic


def boin(**changes):
    return Clinic("boin", **{"placebo_per_cohort": 1} | changes)


def list_blocks(trial, size, **fields):
    """Give every order of the next patients' arms, with its chance."""
    if not size:
        return {(): 1}
    blocks = {}
    for arm, chance in find_chances(trial, find_opening(trial)).items():
        after = apply(trial, Enroll(Patient(patient_id=f"{size}", arm=arm, **fields)), trial.stored.as_of)
        blocks |= {(arm, *rest): chance * more for rest, more in list_blocks(after, size - 1, **fields).items()}
    return blocks


def test_every_order_of_a_block_is_as_likely():
    blocks = list_blocks(boin(placebo_per_cohort=2).trial, 5)
    assert {order.count(0) for order in blocks} == {2}
    assert list(blocks.values()) == pytest.approx([1 / comb(5, 2)] * 10)


def test_the_sentinels_are_one_of_each_in_either_order_and_the_rest_are_drawn_from_what_is_left():
    clinic = Clinic("ascending_dose", active_per_cohort=4).with_procedures(sentinel={"patients": 2, "hours": 0})
    assert clinic.decision.slots == 2
    blocks = list_blocks(clinic.trial, 6, started_at=day(-2))
    assert {order[:2] for order in blocks} == {(0, 1), (1, 0)}
    assert list(blocks.values()) == pytest.approx([1 / 2 / 4] * 8)


def test_a_single_sentinel_gets_the_drug():
    assert chances(boin().with_procedures(sentinel={"hours": 24})) == {1: 1}


def test_two_on_placebo_cannot_release_the_rest():
    clinic = draw(Clinic("ascending_dose"), "PP", started_at=day(-3))
    clinic.with_procedures(sentinel={"patients": 2, "hours": 24})
    assert (clinic.decision.slots, chances(clinic)) == (1, {1: 1})


@pytest.mark.parametrize("lost", [1, 2])
@pytest.mark.parametrize("arms", ["AP", "PA", "PAA", "APAAAPAA"])
def test_a_replacement_gets_the_arm_of_the_patient_replaced(arms, lost):
    clinic = draw(Clinic("ascending_dose"), arms).apply(Cancel(f"P{lost}"))
    assert chances(clinic) == {clinic.trial.patients[lost - 1].arm: 1}
    assert clinic.decision.slots == 8 - len(arms) + 1


def test_so_does_the_replacement_of_a_cohorts_only_patient():
    assert chances(draw(boin(), "P").apply(Cancel("P1"))) == {0: 1}


@pytest.mark.parametrize(("number", "given", "replaced"), [(1, 1, 0), (2, 0, 1), (2, 2, 1)])
def test_a_wrong_dose_frees_the_place_that_was_assigned_and_counts_where_it_was_given(number, given, replaced):
    clinic = draw(boin(), "PAAA").change(number, arm=given, toxicity=True)
    assert clinic.decision.held_by == ["wrong_dose_given"]
    assert clinic.column("toxicities")[given] == 1
    assert (clinic.approve().decision.slots, clinic.next_arm, chances(clinic)) == (1, 1, {replaced: 1})


@pytest.mark.parametrize("name", BY_WHOLE_COHORTS)
@pytest.mark.slow
def test_a_rule_gives_the_same_doses_and_estimates_whatever_happens_on_placebo(name):
    document = BY_WHOLE_COHORTS[name]
    plain, mixed = (parse_design(document | more) for more in ({}, {"placebo_per_cohort": 1}))
    history = with_placebo = ""
    for outcomes in ("ENN", "TEN"):
        first, second = evaluate(plain, history), evaluate(mixed, with_placebo)
        assert (second.next_dose, second.conclusion) == (first.next_dose, first.conclusion)
        if first.next_dose:
            assert second.slots == first.slots + 1
            cohort = f" {first.next_dose.arm}{outcomes.ljust(first.slots, 'N')[: first.slots]}"
            history, with_placebo = history + cohort, f"{with_placebo}{cohort} 0B"
    first, second = evaluate(plain, history), evaluate(mixed, with_placebo)
    assert (second.arms[1:], second.next_dose, second.conclusion) == (first.arms, first.next_dose, first.conclusion)
    assert [each.code for each in second.warnings] == [each.code for each in first.warnings]


@pytest.mark.parametrize("changes", [{}, {"toxicity_window_days": 30}])
def test_the_rule_waits_for_placebo_too(changes):
    clinic = treat(boin(**changes), "AAAP", "NNN.").on_day(40)
    assert (clinic.state, clinic.decision.waiting_for) == (("waiting", None), ["P4"])
    assert (clinic.change(4, toxicity=True).state, clinic.decision.slots) == (("enrolling", 2), 4)


def test_max_patients_counts_the_drug_and_the_last_cohort_keeps_its_placebo():
    clinic = treat(boin(max_patients=4), "APAA", "NNNN")
    assert clinic.decision.slots == 2
    assert treat(clinic, "A", "N").decision.slots == 1
    assert treat(clinic, "P", "N").conclusion == ("dose_selected", 2)


@pytest.mark.parametrize("arms", ["AAPA", "APAA", "AAAP"])
def test_a_hold_counts_dlts_on_placebo_and_flags_the_whole_cohort(arms):
    decision = treat(boin(), arms, "TT..").decision
    assert (decision.held_by, decision.do_not_dose) == (["toxicity_since_look"], ["P3", "P4"])
    assert not decision.flagged_by_arm


def test_placebo_without_a_dlt_cannot_dilute_a_hold():
    """Two in three on the drug call for going down, though two in six would not."""
    clinic = treat(boin(cohort_size=4, placebo_per_cohort=3), "PPPAAA", "NNNNTT")
    assert clinic.decision.held_by == ["toxicity_since_look"]


@pytest.mark.parametrize(("arms", "closed", "flagged"), [("AAPA", "toxicity", ["P3", "P4"]), ("APAA", None, [])])
def test_an_approval_never_releases_a_dose_that_is_sure_to_close(arms, closed, flagged):
    clinic = treat(Clinic("three_plus_three", placebo_per_cohort=1), arms, "TT..")
    assert clinic.decision.do_not_dose == ["P3", "P4"]
    assert (clinic.approve().column("closed_for")[1], clinic.decision.do_not_dose) == (closed, flagged)


def test_a_closure_flags_the_whole_cohort_and_placebo_alone_does_not_make_a_dose_tried():
    clinic = treat(treat(boin(), "AAAP", "NNNN"), "P", "N")
    with pytest.raises(RefusedError, match="has a toxicity outcome"):
        clinic.override("select_dose", 2)
    assert clinic.override("close_cohort").next_arm == 2
    assert "dose_skipped" in clinic.override("set_next_dose", 3).decision.held_by
    assert draw(boin(), "AP").override("close_arm", 1).decision.do_not_dose == ["P1", "P2"]


@pytest.mark.parametrize("late", [1, 4])
def test_a_late_dlt_holds_on_either_arm(late):
    clinic = draw(treat(boin(), "AAAP", "NNNN"), "PA").change(late, toxicity=True)
    assert "earlier_cohort_changed" in clinic.decision.held_by
    assert clinic.decision.do_not_dose == ["P5", "P6"]
    assert not clinic.approve().decision.held_by


@pytest.mark.parametrize(("scope", "closed"), [("cohort", "toxicity"), ("dose", None)])
def test_a_stopping_rule_on_a_cohort_closes_its_dose_for_an_event_on_placebo(scope, closed):
    rule = {"name": "One", "events": "toxicity", "scope": scope, "at_least": 1, "then": "close_dose"}
    clinic = treat(treat(boin().with_procedures(stopping_rules=[rule]), "AAAP", "NNNN"), "PA", "T.")
    assert clinic.column("closed_for")[:3] == [None, None, closed]
    assert clinic.decision.do_not_dose == (["P6"] if closed else [])


@pytest.mark.parametrize(("arms", "outcomes"), [("AP", "NT"), ("PA", "TN")])
def test_an_event_on_placebo_can_end_titration(arms, outcomes):
    rule = {"name": "Any", "events": "toxicity", "scope": "cohort", "at_least": 1, "then": "end_titration"}
    clinic = treat(boin(titration=True).with_procedures(stopping_rules=[rule]), arms, outcomes)
    assert (clinic.next_arm, clinic.decision.slots) == (1, 3)


def test_a_cohort_that_is_enlarged_keeps_its_share_of_placebo():
    rule = {"name": "More", "events": "toxicity", "scope": "cohort", "at_least": 1, "then": "enlarge_cohort"}
    clinic = Clinic("three_plus_three", placebo_per_cohort=1)
    with pytest.raises(InvalidInputError, match="leaves 4 on the drug"):
        clinic.with_procedures(stopping_rules=[rule | {"size": 6}])
    treat(clinic.with_procedures(stopping_rules=[rule | {"size": 8}]), "AAAP", "NNNT")
    assert (clinic.decision.slots, chances(clinic)) == (4, {0: 1 / 4, 1: 3 / 4})
    approved = boin().with_procedures(review="every_cohort").approve(size=8).enroll(8)
    assert (Counter(patient.arm for patient in approved.trial.patients), approved.decision.slots) == ({0: 2, 1: 6}, 0)


def test_the_next_cohorts_places_can_be_reserved_with_its_placebo():
    clinic = draw(boin(), "AAAP")
    for name in "abcd":
        clinic.apply(Reserve(name, None))
    with pytest.raises(RefusedError, match="taken or reserved"):
        clinic.apply(Reserve("e", None))


@pytest.mark.parametrize("numbered", [False, True])
def test_recorded_placebo_joins_its_cohort_wherever_it_is_listed(numbered):
    arms, cohorts = [0, 1, 1, 1, 0, 3, 3, 3, 0], [1, 1, 1, 1, 2, 2, 2, 2, 3]
    records = [
        Patient(patient_id=f"P{n}", arm=arm, toxicity=False, cohort=cohort if numbered else None)
        for n, (arm, cohort) in enumerate(zip(arms, cohorts, strict=True))
    ]
    story = Story("boin", placebo_per_cohort=1).apply(ImportRecords(records))
    assert [patient.cohort for patient in story.trial.patients] == cohorts
    assert [story.trial.dose_of(patient) for patient in story.trial.patients] == [1] * 4 + [3] * 4 + [4]
    assert (story.next_arm, story.decision.slots) == (4, 3)


def test_an_amendment_applies_from_the_next_cohort_and_cannot_take_placebo_away():
    clinic = treat(Clinic("boin"), "A", "N").amend(placebo_per_cohort=1)
    assert (clinic.decision.slots, chances(clinic)) == (2, {1: 1})
    assert draw(treat(clinic, "AA", "NN"), "P").amend(placebo_per_cohort=2).decision.slots == 3
    assert treat(clinic.change(4, toxicity=False), "AAA", "NNN").decision.slots == 5
    for changes in ({"placebo_per_cohort": 0}, {"placebo_label": "saline"}):
        with pytest.raises(InvalidInputError, match="have had placebo"):
            clinic.amend(**changes)


def test_pathways_vary_placebo_only_where_the_rule_counts_it():
    found = {each.outcomes: each.next_dose and each.next_dose.arm for each in dose_pathways(draw(boin(), "P").trial)}
    assert found == {"1NNN 0N": 2, "1NNT 0N": 1, "1NTT 0N": 1, "1TTT 0N": None}
    pathways = dose_pathways(Clinic("ascending_dose", active_per_cohort=2, placebo_per_cohort=1).trial)
    assert [each.outcomes for each in pathways if not each.next_dose] == ["1NT 0T", "1TT 0N", "1TT 0T"]


@pytest.mark.parametrize(
    ("design", "field"),
    [
        (VARIANTS["boin-backfill"] | {"placebo_per_cohort": 1}, "placebo_per_cohort"),
        (VARIANTS["rule_table-coin"] | {"placebo_per_cohort": 1}, "placebo_per_cohort"),
        (example("boin", placebo_label="saline"), "placebo_label"),
        (example("boin", placebo_per_cohort=1, start_arm=0), "start_arm"),
        (example("ascending_dose", active_per_cohort=[6, 6]), "active_per_cohort"),
        (example("ascending_dose", stop_at_toxicities=[2, 2, 9]), "stop_at_toxicities"),
    ],
)
def test_a_design_that_cannot_work_is_refused(design, field):
    with pytest.raises(InvalidInputError, match=field):
        parse_design(design)


def test_a_tool_leaves_placebo_out():
    tool = ENGINES["boin12"].about.tools["table"]
    plain, mixed = (tool.request(design=example("boin12", placebo_per_cohort=count)) for count in (0, 1))
    assert tool.answer(plain) == tool.answer(mixed)
