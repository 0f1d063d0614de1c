"""Hypothesis over the readers: any patients in any format read back, and nothing makes a reader crash."""

import csv
import io
import json
from xml.sax.saxutils import quoteattr

from hypothesis import given
from hypothesis import strategies as st

from decision_engines import InvalidInputError
from tests.support.files import form, items, odm, read, workbook

HEADER = ["patient_id", "arm", "toxicity", "efficacy"]
IDS = st.from_regex(r"""[A0é]([ab0é中 ,;|"'<&=/.-]{0,6}[b7])?""", fullmatch=True)
OUTCOMES = st.sampled_from([True, False, None])
PATIENTS = st.lists(
    st.tuples(IDS, st.integers(1, 5), OUTCOMES, OUTCOMES), min_size=1, max_size=6, unique_by=lambda p: p[0]
)
SPELLINGS = {True: ["yes", "Y", "TRUE", "1", "1.0"], False: ["no", "n", "False", "0"], None: ["", "NA", "pending"]}


@st.composite
def delimited(draw, rows):
    text = io.StringIO()
    dialect = {"delimiter": st.sampled_from(",;\t|"), "lineterminator": st.sampled_from(["\n", "\r\n", "\r"])}
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    csv.writer(text, quoting=quoting, **draw(st.fixed_dictionaries(dialect))).writerows([HEADER, *rows])
    return text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"])))


def as_odm(rows):
    subjects = (
        f"<SubjectData SubjectKey={quoteattr(name)}>{form(items(arm=arm, dlt=dlt, efficacy=efficacy))}</SubjectData>"
        for name, arm, dlt, efficacy in rows
    )
    return odm("".join(subjects))


def files(rows):
    as_json = json.dumps([dict(zip(HEADER, row, strict=False)) for row in rows])
    return st.one_of(delimited(rows), st.just(as_json), st.just([HEADER, *rows]).map(workbook))


@given(PATIENTS, st.data())
def test_any_patients_read_back_from_any_format(patients, data):
    rows = [
        [name, arm, *(data.draw(st.sampled_from(SPELLINGS[each])) for each in outcomes)]
        for name, arm, *outcomes in patients
    ]
    assert read(data.draw(files(rows))) == read(as_odm(rows)) == patients


CELLS = st.text(max_size=5) | st.sampled_from(
    ["1", "1e999", "-0", "1,000", "31/02/2026", "0001-01-01 0:00+23:59", '="', "'="]
)
NAMES = st.sampled_from(
    [*HEADER, "dose", "dose (mg)", "cohort", "track", "site", "start date", "evaluable", "a_complete"]
)


@given(st.lists(NAMES | CELLS, max_size=4), st.lists(st.lists(CELLS, max_size=4), max_size=3), st.binary(max_size=40))
def test_any_content_is_read_or_refused_with_a_cause(names, rows, noise):
    header, rows = ["patient_id", "arm", *names], [["A", "1", *row] for row in rows]
    text = "\n".join(",".join(row) for row in [header, *rows])
    objects = json.dumps([dict(zip(header, row, strict=False)) for row in rows])
    for content in (text, objects, noise, b"<" + noise, b"PK\x03\x04" + noise, b"sep=" + noise):
        try:
            outcome = all(1 <= arm <= 5 for _, arm, _, _ in read(content))
        except InvalidInputError as error:
            outcome = error.problem
        assert outcome
