import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from decision_engines import InvalidInputError, parse_design
from decision_engines.trial.history import parse_history
from decision_engines.trial.wording import percent
from tests.support.designs import PROSTATE

DESIGN = parse_design(PROSTATE)


def test_letters_arms_and_cohorts():
    found = [(p.arm, p.cohort, p.efficacy, p.toxicity) for p in parse_history("1NE 1T 3B", DESIGN)]
    assert found == [(1, 1, False, False), (1, 1, True, False), (1, 2, False, True), (3, 3, True, True)]


@pytest.mark.parametrize("text", ["1nnn 2ent", "  1NNN\t2ENT\n", "1NNN2ENT", "1 NNN  2 E N T", "1NNN\u00a02ENT"])
def test_case_and_spacing_are_free(text):
    assert parse_history(text, DESIGN) == parse_history("1NNN 2ENT", DESIGN)


@pytest.mark.parametrize(
    ("text", "named"),
    [("NNN", '"NNN"'), ("1NXN", '"XN"'), ("1NNN 2", '"2"'), ("1NN,2N", '",2N"'), ("-1N", '"-1N"'), ("1 2N", '"1 2N"'),
     ("6NNN", "no arm 6"), ("0NNN", "no arm 0"), ("1" + "N" * 5001, "over 5000")],
)  # fmt: skip
def test_a_malformed_history_is_refused_at_its_fault(text, named):
    with pytest.raises(InvalidInputError, match=named) as caught:
        parse_history(text, DESIGN)
    assert caught.value.field == "history"


@pytest.mark.parametrize(
    ("value", "cutoff", "text"),
    [(0.4321, None, "43%"), (0.004, 0.1, "0.4%"), (0.0976, 0.1, "9.8%"), (0.09996, 0.1, "9.996%"),
     (1e-6, None, "under 0.1%"), (0.99999, None, "over 99.9%"), (1, None, "100%"), (0.9568, 0.957, "95.68%")],
)  # fmt: skip
def test_a_percentage_never_reads_as_its_cutoff(value, cutoff, text):
    assert percent(value, cutoff) == text


SPACE = st.text(" \t\n\u00a0", max_size=2)
COHORTS = st.lists(st.tuples(st.integers(1, 5), st.text("NETB", min_size=1, max_size=6)), max_size=8)


@given(COHORTS, st.data())
def test_any_history_reads_back_however_it_is_spaced_or_cased(cohorts, data):
    pieces = [piece for arm, letters in cohorts for piece in (str(arm), *letters)]
    text = "".join(data.draw(SPACE) + data.draw(st.sampled_from([piece, piece.lower()])) for piece in pieces)
    expected = [
        (number, arm, letter in "EB", letter in "TB")
        for number, (arm, letters) in enumerate(cohorts, 1)
        for letter in letters
    ]
    assert [
        (p.cohort, p.arm, p.efficacy, p.toxicity) for p in parse_history(text + data.draw(SPACE), DESIGN)
    ] == expected


@given(st.text() | st.text("0123456NETBnetb -,.٣", max_size=12))
def test_any_text_is_refused_or_read_whole(text):
    try:
        patients = parse_history(text, DESIGN)
    except InvalidInputError as error:
        refusal = error.field
    else:
        refusal = None
        assert len(patients) == sum(map(str.isalpha, text))
        assert len({each.cohort for each in patients}) == len(re.findall(r"\d+", text))
        assert set(text.upper()) <= set("012345NETB") | set(filter(str.isspace, text))
    assert refusal in (None, "history")
