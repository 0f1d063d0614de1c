"""A history and the same patients give the same answer."""

from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from decision_engines import Patient, evaluate, parse_design
from decision_engines.conduct.tools.evaluation import run_history
from tests.machine import sizes
from tests.support.variants import VARIANTS, first_of_each_kind_in_ci

# Letters can give only a binary efficacy. Where cohorts have placebo, a group of letters is not a cohort.
LETTERED = {
    name: each
    for name, each in VARIANTS.items()
    if each.get("endpoint", {}).get("type", "binary") == "binary" and not parse_design(each).has_cohort_placebo
}


def cohort_size(design):
    """None in a design without cohorts."""
    return 3 if design.kind == "three_plus_three" else getattr(design, "cohort_size", None)


def groups(design, fewest, most):
    letters = st.lists(st.sampled_from("NNEETB"), min_size=fewest, max_size=most).map("".join)
    return st.lists(st.tuples(st.sampled_from(design.arms), letters), min_size=1, max_size=9)


def text_of(history):
    return " ".join(f"{arm}{letters}" for arm, letters in history)


def as_planned(design, history):
    """Some designs vary the size of their cohorts, so each is cut or filled to the size that is planned for it."""
    planned = []
    for cohort, (arm, letters) in enumerate(history, 1):
        state = run_history(design, text_of(planned))
        size = state.engine.placer.planned_size(state.roster, cohort, arm)
        planned.append((arm, letters.ljust(size or 0, "N")[:size]))
    return planned


def may_be_cut_by_a_cap(design, history):
    """The rest of such a group would go to the other track. Past a full arm, each patient is a cohort alone."""
    size, cap = design.cohort_size, design.max_patients_per_arm
    earlier = Counter(arm for arm, letters in history[:-1] for _ in letters)
    return bool(design.escalation_max_patients % size or cap % size or max(earlier.values(), default=0) >= cap)


def answer(design, data, but_for=None):
    decision = evaluate(design, data).model_dump()
    left_out = (but_for, "dosed_above_advice") if but_for == "protocol_deviation" else ()  # both rest on the offer
    return decision | {"warnings": [warning for warning in decision["warnings"] if warning["code"] not in left_out]}


def joins_after_a_hold(design, patients, cohorts):
    """A history's cohort is treated together. A record that comes once its dose is withdrawn is a deviation."""
    doses = [evaluate(design, patients[:count]).next_dose for count in range(len(patients))]
    on_offer = [bool(dose and dose.arm == patient.arm) for dose, patient in zip(doses, patients, strict=True)]
    return any(on_offer[cohorts.index(cohort)] and not each for cohort, each in zip(cohorts, on_offer, strict=True))


def closes_before_its_minimum(design, history, patients):
    """Records leave a short cohort's rest to come, which can close its dose. In a history, that cohort is whole."""
    if all(len(letters) >= (cohort_size(design) or 1) for _, letters in history):
        return False
    decisions = (evaluate(design, patients[:count]) for count in range(1, len(patients) + 1))
    return any("even if it reached" in reason.message for each in decisions for reason in each.reasons)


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
    text = text_of(history)
    differ = answer(design, text, but_for) != answer(design, patients, but_for)
    if differ and not closes_before_its_minimum(design, history, patients):
        assert joins_after_a_hold(design, patients, [cohort for cohort, _, _ in rows]), text
        assert answer(design, text, "protocol_deviation") == answer(design, patients, "protocol_deviation"), text


@pytest.mark.parametrize("variant", first_of_each_kind_in_ci(LETTERED))
@sizes.seeded
@sizes.sized(6)
@given(data=st.data())
@pytest.mark.slow
def test_whole_cohorts_need_no_numbers(variant, data):
    design = parse_design(VARIANTS[variant])
    size = cohort_size(design)
    history = as_planned(design, data.draw(groups(design, size or 1, size or 6)))
    assert_same_answer(design, history, numbered=design.kind == "seamless" and may_be_cut_by_a_cap(design, history))


@pytest.mark.parametrize("variant", first_of_each_kind_in_ci(LETTERED))
@sizes.seeded
@sizes.sized(6)
@given(data=st.data())
@pytest.mark.slow
def test_cohorts_of_any_size_carry_their_numbers(variant, data):
    design = parse_design(VARIANTS[variant])
    size = cohort_size(design) or 1
    # Patients can end a short cohort only by beginning the next on its track. So the last is not short.
    *history, (arm, letters) = data.draw(groups(design, size if design.kind == "seamless" else 1, 6))
    before = run_history(design, text_of(history))
    planned = before.engine.placer.planned_size(before.roster, len(history) + 1, arm) or 0
    history.append((arm, letters.ljust(max(size, planned), "N")))
    # A history states each cohort's size. Among patients, to leave one short or to overfill it is a deviation.
    is_odd = any(len(each) != size for _, each in history) or as_planned(design, history) != history
    but_for = "protocol_deviation" if is_odd else None
    assert_same_answer(design, history, numbered=True, but_for=but_for)


def test_only_a_record_can_come_after_its_dose_was_withdrawn():
    design = parse_design(VARIANTS["three_plus_three"])
    rows = [(1, False)] * 3 + [(2, True), (2, True), (2, False)]
    patients = [Patient(patient_id=f"P{n}", arm=arm, toxicity=toxic) for n, (arm, toxic) in enumerate(rows)]
    assert evaluate(design, "1NNN 2TTN").warnings == []
    assert [each.code for each in evaluate(design, patients).warnings] == ["protocol_deviation"]


@pytest.mark.parametrize(
    ("design", "history"),
    [
        (VARIANTS["boin"] | {"max_patients": 7}, [(1, "NNN"), (2, "NNN"), (3, "NNN")]),
        (VARIANTS["boin"] | {"max_patients": 7}, [(1, "NNN"), (2, "NNNNNN")]),
        (VARIANTS["seamless"] | {"max_patients_per_arm": 7, "end_when_arm_full": False}, [(1, "NNN")] * 3),
    ],
)
def test_a_cohort_that_runs_past_a_cap_is_a_deviation_in_a_history_too(design, history):
    design = parse_design(design)
    (note,) = [each for each in evaluate(design, text_of(history)).warnings if each.code == "protocol_deviation"]
    assert note.message.startswith("P8 and P9 received")
    assert_same_answer(design, history, numbered=True)


def test_only_records_close_a_dose_on_a_short_cohort():
    """BOIN needs three patients to close a dose. Under Beta(3, 2), a rate above 20% has the chance 0.9728."""
    design = parse_design(VARIANTS["boin"])
    rows = [(1, False)] * 3 + [(2, True)] * 2
    patients = [Patient(patient_id=f"P{n}", arm=arm, toxicity=toxic) for n, (arm, toxic) in enumerate(rows)]
    whole, begun = evaluate(design, "1NNN 2TT"), evaluate(design, patients)
    assert (whole.next_dose.arm, whole.arms[1].closed_for) == (1, None)
    assert (begun.next_dose.arm, begun.arms[1].closed_for) == (1, "toxicity")
