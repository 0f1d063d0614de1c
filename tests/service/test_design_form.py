"""A design's form reads back what a person typed, with no JSON."""

import pytest

from decision_engines import InvalidInputError, parse_design
from service.console.design_form import filled_with
from tests.support.variants import VARIANTS, example


def edited(design, **edits):
    form = filled_with(parse_design(design))
    texts = {each.name: each.text for each in form.inputs}
    edits = {f"design.{name.replace('__', '.')}": text for name, text in edits.items()}
    assert set(edits) <= set(texts)
    return parse_design(form.read(texts | edits))


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_design_reads_back_whole_and_shows_no_json(variant):
    design = parse_design(VARIANTS[variant])
    assert edited(VARIANTS[variant]) == design
    shown = "".join(each.text + each.default for each in filled_with(design).inputs)
    assert not set(shown) & set('{}[]"')


def test_rows_of_guesses_and_of_priors():
    guesses = {"0__dose": "10", "0__median": ".05", "2__dose": "80", "2__median": "0.3", "2__upper": "0.6"}
    design = edited(example("blrm"), **{f"elicited__{name}": text for name, text in guesses.items()})
    assert [(each.dose, each.median, each.upper) for each in design.elicited] == [(10, 0.05, None), (80, 0.3, 0.6)]
    design = edited(example("maxed"), toxicity_priors__0="1, 5", toxicity_priors__1="2,4.5")
    assert design.toxicity_priors == ((1, 5), (2, 4.5))


@pytest.mark.parametrize(("text", "span"), [("2+", (2, None)), ("2 or more", (2, None)), ("2 to 6", (2, 6))])
def test_a_range_of_counts(text, span):
    assert edited(example("rule_table"), rows__0__events=text).rows[0].events == span


@pytest.mark.parametrize(("text", "sizes"), [("4", 4), ("4, 6, 6", (4, 6, 6))])
def test_one_count_or_one_for_each_dose(text, sizes):
    assert edited(example("ascending_dose"), active_per_cohort=text).active_per_cohort == sizes


def test_a_fault_is_counted_from_the_rows_that_are_filled():
    blank = {f"rows__1__{cell}": "" for cell in ("patients", "events", "then")}
    with pytest.raises(InvalidInputError, match=r"design.rows.1.events: got \"2,3\"; write a number, a range"):
        edited(example("rule_table"), **blank, rows__2__events="2,3")


def test_a_table_has_room_for_every_row_that_is_typed_up_to_a_limit():
    design = parse_design(example("rule_table"))
    assert "design.rows.41.then" in filled_with(design, {"design.rows.39.then": "up"}).names
    with pytest.raises(InvalidInputError, match="over 250 rows"):
        filled_with(design, {"design.rows.999999.then": "up"})


def test_a_skeleton_in_either_form_but_not_both():
    listed = example("crm", doses=[1, 2, 3], skeleton=[0.1, 0.2, 0.3])
    derived = {"skeleton__halfwidth": "0.05", "skeleton__prior_mtd": "2"}
    assert edited(listed, skeleton="", **derived).skeleton.model_dump() == {"halfwidth": 0.05, "prior_mtd": 2}
    with pytest.raises(InvalidInputError, match="two ways"):
        edited(listed, **derived)


def test_a_group_of_defaults_is_switched_on_and_off():
    assert edited(example("boin"), backfill="true").backfill.max_per_dose == 12
    assert edited(example("blrm"), mtd="false").mtd is None
    with pytest.raises(InvalidInputError, match="switched off"):
        edited(example("boin"), backfill__max_per_dose="9")


def test_only_a_blank_that_was_sent_switches_a_rule_off():
    form = filled_with(parse_design(example("crm")))
    texts = {each.name: each.text for each in form.inputs if each.name != "design.stop_cutoff"}
    assert parse_design(form.read(texts)).stop_cutoff == 0.95
    assert parse_design(form.read(texts | {"design.stop_cutoff": ""})).stop_cutoff is None


def test_a_changed_setting_is_never_folded_away():
    assert "design.stop_cutoff" in filled_with(parse_design(example("crm"))).rare_names
    assert "design.stop_cutoff" not in filled_with(parse_design(example("crm", stop_cutoff=None))).rare_names


def test_a_decimal_comma_is_not_taken_for_two_doses():
    with pytest.raises(InvalidInputError, match="2,5 could be one number or two"):
        edited(example("boin"), doses="2,5, 10, 20")
    with pytest.raises(InvalidInputError, match="12,5 could be one number or two"):
        edited(example("boin"), extra_doses="12,5")
    assert edited(example("boin"), doses="1,2,4").doses == (1, 2, 4)


def test_strata_keep_their_commas_and_are_listed_once():
    design = example("maxed", balance={"strata": {"site": ["Leeds, UK", "Lyon"]}})
    assert edited(design, balance__max_imbalance="3").balance.strata == {"site": ("Leeds, UK", "Lyon")}
    with pytest.raises(InvalidInputError, match="listed twice"):
        edited(design, balance__strata__1__name="site", balance__strata__1__levels="A, B")
