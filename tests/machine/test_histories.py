"""A history and the same patients give the same answer."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from decision_engines import Patient, evaluate, parse_design
from tests.machine import sizes
from tests.support.variants import VARIANTS

# Letters can give only a binary efficacy.
LETTERED = [name for name, each in VARIANTS.items() if each.get("endpoint", {}).get("type", "binary") == "binary"]


def cohort_size(design):
    """None in a design without cohorts."""
    return 3 if design.kind == "three_plus_three" else getattr(design, "cohort_size", None)


def _often_deviates(design):
    """A history's cohort is treated together. Among patients, BLRM often holds a dose before its cohort is full."""
    return "protocol_deviation" if design.kind == "blrm" else None


def groups(design, fewest, most):
    letters = st.lists(st.sampled_from("NNEETB"), min_size=fewest, max_size=most).map("".join)
    return st.lists(st.tuples(st.sampled_from(design.arms), letters), min_size=1, max_size=9)


def answer(design, data, but_for=None):
    decision = evaluate(design, data).model_dump()
    return decision | {"warnings": [each for each in decision["warnings"] if each["code"] != but_for]}


def assert_same_answer(design, history, numbered, but_for=None):
    rows = [(cohort, arm, letter) for cohort, (arm, letters) in enumerate(history, 1) for letter in letters]
    patients = [
        Patient(
            patient_id=f"P{number}",
            arm=arm,
            toxicity=letter in "TB",
            efficacy=letter in "EB",
            cohort=cohort if numbered else None,
        )
        for number, (cohort, arm, letter) in enumerate(rows, 1)
    ]
    text = " ".join(f"{arm}{letters}" for arm, letters in history)
    assert answer(design, text, but_for) == answer(design, patients, but_for), text


@pytest.mark.parametrize("variant", LETTERED)
@sizes.seeded
@sizes.sized(6, long_factor=10)
@given(data=st.data())
def test_whole_cohorts_need_no_numbers(variant, data):
    design = parse_design(VARIANTS[variant])
    size = cohort_size(design)
    # Where a cap ends a cohort early, the rest of its group would go to the other track.
    is_cut = design.kind == "seamless" and (design.escalation_max_patients % size or design.max_patients_per_arm % size)
    numbered = bool(is_cut or getattr(design, "single_patient_below", None))
    assert_same_answer(design, data.draw(groups(design, size or 1, size or 6)), numbered, _often_deviates(design))


@pytest.mark.parametrize("variant", LETTERED)
@sizes.seeded
@sizes.sized(6, long_factor=10)
@given(data=st.data())
def test_cohorts_of_any_size_carry_their_numbers(variant, data):
    design = parse_design(VARIANTS[variant])
    size = cohort_size(design) or 1
    # Patients can end a short cohort only by beginning the next on its track. So the last is not short.
    *history, (arm, letters) = data.draw(groups(design, size if design.kind == "seamless" else 1, 6))
    history.append((arm, letters.ljust(size, "N")))
    # A history states each cohort's size. Among patients, to leave one short or to overfill it is a deviation.
    but_for = "protocol_deviation" if any(len(each) != size for _, each in history) else _often_deviates(design)
    assert_same_answer(design, history, numbered=True, but_for=but_for)
