"""A known trial, written as a person might keep it. The import gives that trial or refuses, and never anything else."""

import csv
import io
import random
from contextlib import suppress

from hypothesis import given, settings
from hypothesis import strategies as st

from decision_engines import InvalidInputError
from tests.support.files import records

AMOUNTS = [1, 2, 4, 6, 80]  # the low ones could be taken for levels
DESIGN = {"kind": "boin", "doses": AMOUNTS, "dose_unit": "mg", "target_toxicity": 0.3, "max_patients": 30}
IDS = ["Subject No.", "Pt ID", "SUBJID", "Patient", "Participant #", "Pat.-Nr.", "Study ID", "record_id", "Who"]
LEVELS = ["Dose Level", "DL", "Assigned dose level", "Dosisstufe", "arm", "Step"]
DOSES = ["Dose", "Dose (mg)", "dose_mg", "Dose received", "Dose level (mg)", "Dose of XY-12"]
TOXICITIES = ["DLT", "DLT Y/N", "Cycle 1 DLT", "DLT?", "Dose-limiting toxicity", "DLT (yes/no)", "DLT per Dr Lee"]
OUTCOMES = {
    "toxic": ["Y", "yes", "1", "Oui", "ja", "TRUE", "Yes - Gr 3 rash", "DLT"],
    "well": ["N", "No", "0", "non", "Nein", "false", "No DLT"],
    "pending": ["", "TBD", "Ongoing", "n/a", "?", "not yet evaluable"],
    "left": ["NE", "Not evaluable", "N/E (withdrew)"],
}
STORED = {"toxic": (True, True), "well": (False, True), "pending": (None, True), "left": (None, False)}
EXTRAS = {
    **dict.fromkeys(
        ["Evaluable (RECIST)", "PK evaluable", "Prior DLT", "Any toxicity", "Dose reduced?", "Active"], "YN"
    ),
    **dict.fromkeys(
        ["Dose reductions", "Previous dose level", "DLT grade", "ECOG", "Next dose level", "Cycle"], "1234"
    ),
    "DLT date": ["", "2026-03-04"],
    "Response": ["CR", "SD", "NE", "Y"],
    "Patient initials": ["AB", "SD", "NA"],
    "Protocol No.": ["XY-12"],
    "Comments": ["", "Total bilirubin high", "TBD"],
}
STRAYS = [
    ("Total", "3", "1"), ("Gesamt", "", "2"), ("n=3", "2", "0"), ("", "Total", "1"), ("Cohort 2", "2", ""),
    ("TBD", "2", ""), ("Slot 4", "1", "pending"), ("", "2", ""), ("", "", ""), ("* see the minutes", "", ""),
    ("999", "Screen fail", ""), ("Example", "1", "N"), ("Average", "2", "1"),
]  # fmt: skip
TITLES = [["DLT log"], ["Study ID:", "XY-12", "Site:", "Leeds"], [], ["Patient list", "Dose level", "2"]]
TRIALS = st.lists(st.tuples(st.integers(1, 5), st.sampled_from(list(OUTCOMES))), min_size=2, max_size=7)


def log_of(trial, rng):
    is_by_level, shape = rng.random() < 0.5, rng.choice(["1{:02}", "PT-{:02}", "01-{:03}"])
    extras = rng.sample(list(EXTRAS), rng.randint(0, 4))
    header = [rng.choice(IDS), rng.choice(LEVELS if is_by_level else DOSES), rng.choice(TOXICITIES), *extras]
    rows, expected = [], []
    for number, (arm, outcome) in enumerate(trial, 1):
        amount = AMOUNTS[arm - 1]
        spellings = (
            [arm, f"DL{arm}", f"Level {arm}", f"{arm} ({amount} mg)"] if is_by_level else [amount, f"{amount}.0"]
        )
        cells = [shape.format(number), rng.choice([*spellings, f"{amount} mg"]), rng.choice(OUTCOMES[outcome])]
        rows.append([*cells, *(rng.choice(EXTRAS[each]) for each in extras)])
        expected.append((cells[0], arm, *STORED[outcome]))
    for stray in rng.sample(STRAYS, rng.randint(0, 3)):
        rows.insert(rng.randint(0, len(rows)), [*stray, *[""] * len(extras)])
    order, text = rng.sample(range(len(header)), len(header)), io.StringIO()
    writer = csv.writer(text, delimiter=rng.choice(",;\t"))
    writer.writerows(rng.sample(TITLES, rng.randint(0, 2)))
    writer.writerows([row[index] for index in order] for row in [header, *rows])
    return text.getvalue(), expected


def test_a_log_gives_its_trial_or_is_refused():
    was_read = []

    @settings(max_examples=400)
    @given(TRIALS, st.integers(0, 2**32))
    def check(trial, seed):
        (file, expected), found = log_of(trial, random.Random(seed)), None
        with suppress(InvalidInputError):
            found = [
                (each.patient_id, each.arm, each.toxicity, each.evaluable) for each in records(file, DESIGN).patients
            ]
        assert found in (None, expected), file
        was_read.append(found is not None)

    check()
    # About a third have a header that no reader could know. Refusing everything must not pass.
    assert sum(was_read) > len(was_read) / 2
