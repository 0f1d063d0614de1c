"""Doses that have labels, with or without amounts."""

import pytest

from decision_engines import ENGINES, InvalidInputError, parse_design
from decision_engines.designs.registry import display_for
from decision_engines.engine.plots import dose_axis
from decision_engines.simulation.suggestions import suggested
from tests.support.stories import Clinic, Story
from tests.support.variants import example

LEVELS = ["Level -1: A 120 mg, B 15 mg", "Level 1", "Level 2", "Level 3", "Level 4"]
NAMED = {"doses": [], "dose_labels": LEVELS}
WITH_OR_WITHOUT_AMOUNTS = pytest.mark.parametrize("doses", [[], [10, 20, 40, 60, 80]], ids=["alone", "with amounts"])
NEED_AMOUNTS = ("blrm", "efftox", "mcp_mod")


def named(kind):
    count = len(parse_design(example(kind)).dose_keys)
    return {"dose_labels": [f"Schedule {chr(ord('Z') - index)}" for index in range(count)]}


@pytest.mark.parametrize("kind", [kind for kind in ENGINES if "doses" in example(kind)])
def test_labels_change_no_answer_and_amounts_are_needed_only_where_rules_read_them(kind):
    history, labels = ENGINES[kind].about.example_history, named(kind)
    plain = Story(kind, history).decision
    variants = [labels]
    if kind in NEED_AMOUNTS:
        with pytest.raises(InvalidInputError, match=r"^design.doses: "):
            parse_design({name: value for name, value in (example(kind) | labels).items() if name != "doses"})
    else:
        variants.append(labels | {"doses": []})
    for changes in variants:
        story = Story(kind, history, **changes)
        decision, design = story.decision, story.trial.design
        assert [arm.label for arm in decision.arms if arm.arm] == labels["dose_labels"]
        assert [arm.model_dump(exclude={"label"}) for arm in decision.arms] == [
            arm.model_dump(exclude={"label"}) for arm in plain.arms
        ]
        assert (decision.slots, story.next_arm) == (plain.slots, plain.next_dose and plain.next_dose.arm)
        assert (design.dose(1).amount is None) == ("doses" in changes)
        assert parse_design(design.model_dump(mode="json")).dose_keys == design.dose_keys
        assert "Schedule Z" in " ".join(display_for(design).sentences())
        assert suggested(design)


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"dose_labels": LEVELS[:4]}, "dose_labels"),
        ({"dose_labels": LEVELS, "extra_doses": [15]}, "dose_labels"),
        ({"dose_labels": [*LEVELS[:4], "level  3"]}, "dose_labels.4"),
        ({"dose_labels": [*LEVELS[:4], "Placebo"]}, "dose_labels.4"),
        ({"dose_labels": [*LEVELS[:4], "Level\n4"]}, "dose_labels.4"),
        ({"dose_labels": [*LEVELS[:4], "Level 3 (arm 4)"]}, "dose_labels.4"),
        (NAMED | {"placebo_per_cohort": 1, "placebo_label": "Level 4"}, "dose_labels.4"),
        ({"doses": []}, "doses"),
        (NAMED | {"extra_doses": [15]}, "extra_doses"),
    ],
)
def test_labels_that_do_not_name_each_dose_once_are_refused(changes, field):
    with pytest.raises(InvalidInputError) as refusal:
        parse_design(example("boin") | changes)
    assert refusal.value.field == f"design.{field}"


def test_a_tables_target_needs_amounts():
    with pytest.raises(InvalidInputError, match="estimated from amounts"):
        parse_design(example("rule_table") | named("rule_table") | {"doses": [], "target": 0.3})


def test_an_amount_that_was_given_places_nobody_among_labels():
    with pytest.raises(InvalidInputError, match=r"^given_amount: "):
        Clinic("boin", "N", **NAMED).change(1, given_amount=15.0)


@WITH_OR_WITHOUT_AMOUNTS
@pytest.mark.parametrize(
    "labels",
    [
        [LEVELS[1], LEVELS[0], *LEVELS[2:]],
        [LEVELS[0], "New", *LEVELS[1:4]],
        [LEVELS[0], *LEVELS[2:], "New"],
        [LEVELS[0], "LEVEL 2", "level 1", *LEVELS[3:]],
    ],
    ids=["swapped", "put in between", "taken out", "swapped in another case"],
)
def test_no_amendment_moves_patients_to_another_label(doses, labels):
    with pytest.raises(InvalidInputError, match="no label can move"):
        Story("boin", "1NNN 2NNN", **NAMED | {"doses": doses}).amend(dose_labels=labels)


def test_nor_does_one_that_rewords_every_label_and_adds_a_level():
    story = Story("boin", "1NNN 2NNN", **NAMED)
    with pytest.raises(InvalidInputError, match="one at a time"):
        story.amend(dose_labels=list("ABCDEF"))
    with pytest.raises(InvalidInputError, match="neither added nor removed"):
        story.amend(doses=[1, 2, 3, 4, 5])
    assert story.amend(dose_labels=[*LEVELS[:2], "Between", *LEVELS[2:]]).decision.next_dose.label == "Between"


@WITH_OR_WITHOUT_AMOUNTS
def test_a_reworded_label_keeps_its_patients_and_a_dose_that_was_set(doses):
    story = Story("boin", "1NNN 2NNN", **NAMED | {"doses": doses}).override("set_next_dose", 1)
    story.amend(dose_labels=["Lowest", *LEVELS[1:]])
    assert (story.decision.next_dose.label, story.column("patients")[:2]) == ("Lowest", [3, 3])


@WITH_OR_WITHOUT_AMOUNTS
def test_an_approval_is_for_the_label_that_the_committee_saw(doses):
    clinic = Clinic("boin", "NNN", **NAMED | {"doses": doses}).with_procedures(review="every_cohort").approve()
    assert clinic.amend(dose_labels=[*LEVELS[:4], "Top"]).decision.slots == 3
    assert clinic.amend(dose_labels=[LEVELS[0], "Daily", *LEVELS[2:]]).decision.held_for == "review"


def test_a_plot_has_short_labels_at_its_ticks_and_long_ones_in_its_key():
    short, long = (dose_axis(parse_design(example("boin") | {"dose_labels": each})) for each in (list("ABCDE"), LEVELS))
    assert [text for _, text in short.ticks] == list("ABCDE")
    assert long.key.startswith(f"Arm 1 is {LEVELS[0]}; arm 2 is Level 1;")
