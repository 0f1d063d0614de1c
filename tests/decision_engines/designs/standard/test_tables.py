"""The published decision tables, against both the protocol table and the live engine."""

import json

import pytest

from decision_engines import ENGINES, FollowedPatient, evaluate, parse_design
from decision_engines.conduct import start_trial
from tests.support.designs import REFERENCE
from tests.support.variants import example

TABLES = json.loads((REFERENCE / "tables" / "standard.json").read_text())
FROM_THREE = json.loads((REFERENCE / "tables" / "interval.json").read_text())
COLUMNS = ("n", "escalate_if_tox_le", "deescalate_if_tox_ge", "eliminate_if_tox_ge")
WORDS = {"E": "escalate", "S": "stay", "D": "deescalate"}


def named(prefix):
    return pytest.mark.parametrize("name", [name for name in TABLES if name.startswith(prefix)])


def table_of(design):
    tool = ENGINES[design["kind"]].about.tools["table"]
    return tool.run(tool.request(design=design)).model_dump()


def live(design, n, toxicities, pending=0, share=0.0):
    """What the engine does after one cohort at the middle dose."""
    outcomes = [True] * toxicities + [None] * pending + [False] * (n - toxicities - pending)
    patients = [
        FollowedPatient(
            patient_id=f"P{number}",
            arm=3,
            cohort=1,
            toxicity=outcome,
            follow_up_days=100 * (share if outcome is None else 1),
        )
        for number, outcome in enumerate(outcomes)
    ]
    decision = evaluate(parse_design(design | {"start_arm": 3, "cohort_size": n, "max_patients": 99}), patients)
    if decision.arms[2].closed_for:
        return "eliminate"
    return {4: "escalate", 3: "stay", 2: "deescalate"}[decision.next_dose.arm] if decision.next_dose else "wait"


def test_the_mtpi_spreadsheet():
    table = table_of(example("mtpi"))
    for n, letters in TABLES["mtpi-excel-table"]["expected"]["decision_by_n_then_tox_count"].items():
        n = int(n)
        assert [live(example("mtpi"), n, y) for y in range(n + 1)] == [
            WORDS.get(letter, "eliminate") for letter in letters
        ]
        down = next(y for y, letter in enumerate(letters) if letter.startswith("D"))
        assert [table[name][n - 1] for name in COLUMNS] == [n, letters.count("E") - 1, down, letters.index("DU")]


@named("keyboard")
def test_the_keyboard_tables(name):
    # The Keyboard package's table eliminates a dose on one patient, which the default here does not.
    design = example("mtpi2", target_toxicity=TABLES[name]["parameters"]["target"])
    table, usual = table_of(design | {"exclusion_min_patients": 1}), table_of(design)
    assert {column: table[column] for column in COLUMNS} == TABLES[name]["expected"]
    assert usual["eliminate_if_tox_ge"] == [None, *table["eliminate_if_tox_ge"][1:]]


@named("boin")
def test_the_boin_boundaries(name):
    table = table_of(example("boin", target_toxicity=TABLES[name]["parameters"]["target"]))
    for column, expected in TABLES[name]["expected"].items():
        assert table[column] == (expected if column in COLUMNS else pytest.approx(expected, abs=1e-8))


@pytest.mark.parametrize("name", FROM_THREE)
def test_i3plus3_and_staying_on_one_of_three(name):
    design = example(name.partition("-")[0], **FROM_THREE[name]["parameters"])
    table, expected = table_of(design), FROM_THREE[name]["expected"]
    assert {column: table[column][2:] for column in COLUMNS} == expected
    for n, up, down, out in list(zip(*(expected[column] for column in COLUMNS), strict=True))[:7]:
        words = [
            "eliminate" if y >= out else "deescalate" if y >= down else "escalate" if y <= up else "stay"
            for y in range(n + 1)
        ]
        assert [live(design, n, y) for y in range(n + 1)] == words


@named("tite")
@pytest.mark.slow
def test_the_tite_boin_tables(name):
    design = example("boin", target_toxicity=TABLES[name]["parameters"]["target"], toxicity_window_days=100)
    ours = {(row["n"], row["toxicities"], row["pending"]): row for row in table_of(design)["with_pending"]}
    words = {key: (word, None) for key, word in (WORDS | {"SUS": "wait", "DE": "eliminate"}).items()}
    words |= {"ES": ("stay", "escalate"), "SD": ("deescalate", "stay")}
    for row in TABLES[name]["rows"]:
        state, (short, enough) = (row["n"], row["tox"], row["pending"]), words[row["decision"]]
        assert (ours[state]["decision"], ours[state]["decision_past_threshold"]) == (short, enough), row
        if enough is None:
            assert live(design, *state, share=0.5) == short, row
            continue
        threshold = row["stft_threshold"]
        assert ours[state]["threshold"] == pytest.approx(threshold, abs=0.005)
        assert [live(design, *state, share=(threshold + by) / state[2]) for by in (-0.006, 0.006)] == [short, enough]


@pytest.mark.parametrize("model", ["empiric", "logistic"])
def test_a_derived_skeleton_is_stored_written_out(model):
    design = example("crm", doses=[1, 2, 3, 4, 5, 6], model=model, skeleton={"halfwidth": 0.1, "prior_mtd": 3})
    expected = pytest.approx(TABLES["crm-skeleton-calibration"]["expected"]["skeleton"][model], abs=1e-8)
    assert list(start_trial(parse_design(design)).design.skeleton) == expected
    assert table_of(design)["skeleton"] == expected


def test_the_three_plus_three_table():
    table = table_of(example("three_plus_three"))
    assert [table[name] for name in COLUMNS] == [[3, 6], [0, 1], [2, 2], [2, 2]]
