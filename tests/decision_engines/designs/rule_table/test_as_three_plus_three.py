"""A table that copies 3+3, against the design of that name and against exact sums over every path."""

from collections import Counter

import pytest

from decision_engines import SimulationRequest, parse_design, simulate
from decision_engines.conduct import apply, decide, start_trial
from decision_engines.conduct.events.patients import RecordPatient
from decision_engines.trial.patients import Patient
from tests.oracles import rule_table as oracle
from tests.support.designs import reference

TABLES = reference("own_rules")["designs"]
RATES = [0.05, 0.15, 0.3, 0.5]


def describe(trial):
    decision = decide(trial)
    conclusion = decision.conclusion and (decision.conclusion.code, decision.conclusion.selected_arm)
    closed = [arm.closed_for for arm in decision.arms]
    return decision.status, decision.next_dose, decision.slots, conclusion, closed


def treat(trial, arm, toxicity):
    return apply(trial, RecordPatient(Patient(patient_id=f"P{len(trial.patients)}", arm=arm, toxicity=toxicity)), None)


def compare(table, own, in_every_order, path=""):
    """Go patient by patient, so that an early closure is compared too. Give each path, and whether the two agree."""
    found, expected = describe(table), describe(own)
    if found != expected or found[1] is None:
        yield path, found == expected
        return
    arm, is_new_cohort = found[1].arm, found[2] == 3
    # Otherwise a cohort's DLTs come first, which is when a dose closes soonest.
    for letter in "NT" if in_every_order or is_new_cohort or path.endswith("T") else "N":
        following = (treat(trial, arm, letter == "T") for trial in (table, own))
        yield from compare(*following, in_every_order, f"{path} {arm}{letter}" if is_new_cohort else path + letter)


def list_paths(name, doses=(10, 20, 40, 80), in_every_order=False, **fields):
    designs = TABLES[name], {"kind": "three_plus_three", **fields}
    return dict(compare(*(start_trial(parse_design(design | {"doses": doses})) for design in designs), in_every_order))


@pytest.mark.slow
def test_every_path_gives_the_same_decisions():
    # A dose is passed in two ways and closes in two; or, counting each order of the outcomes, in four and twelve.
    assert list(list_paths("not_filled").values()) == [True] * (2 + 4 + 8 + 16 + 16)
    assert list(list_paths("not_filled", (10, 20), in_every_order=True).values()) == [True] * (12 + 48 + 16)


@pytest.mark.slow
def test_filling_to_six_differs_only_at_the_top_dose():
    """There `deescalate` selects the top dose at 0 of 3, while this table treats three more."""
    paths = list_paths("filled_to_six", deescalate=True)
    differing = [path for path, agrees in paths.items() if not agrees]
    assert [path.split()[-1] for path in differing] == ["4NNN"] * 8
    assert len(paths) > 50


@pytest.mark.parametrize("name", ["not_filled", "filled_to_six", "two_plus_four"])
def test_simulated_results_agree_with_exact_enumeration(name):
    selection, patients = Counter(), [0.0] * len(RATES)
    for trial, chance in oracle.every_trial(TABLES[name], RATES):
        if trial.ending:
            selection[str(trial.ending[1] or "none")] += chance
            patients = [mean + chance * trial.count(arm)[0] for arm, mean in enumerate(patients, 1)]
    assert selection.total() == pytest.approx(1)
    (result,) = simulate(SimulationRequest(design=TABLES[name], scenarios=[{"toxicity": RATES}], trials=40_000))
    for arm, share in selection.items():
        assert result.selection[arm] == pytest.approx(share, abs=4 * result.standard_errors["selection"][arm])
    for found, exact, error in zip(
        result.mean_patients, patients, result.standard_errors["mean_patients"], strict=True
    ):
        assert found == pytest.approx(exact, abs=4 * error)


def test_the_same_virtual_patients_give_the_same_results():
    designs = TABLES["not_filled"] | {"max_patients": 24}, {"kind": "three_plus_three", "doses": [10, 20, 40, 80]}
    table, own = (simulate(SimulationRequest(design=design, scenarios=[{"toxicity": RATES}])) for design in designs)
    assert table == own
