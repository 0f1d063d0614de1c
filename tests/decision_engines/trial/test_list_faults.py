"""A list of faulty entries is not also called empty."""

import pytest

from decision_engines import ENGINES, InvalidInputError, SimulationRequest, StudyRequest, parse_design
from decision_engines.trial.fields import validated
from tests.support.variants import example


@pytest.mark.parametrize(
    ("design", "field"),
    [
        *((example(kind, doses=[-1, "2 mg"]), "doses.0") for kind in ENGINES if "doses" in example(kind)),
        (example("boin_combination", doses_a=[-1, "2 mg"]), "doses_a.0"),
        (example("bqd", stage_sizes=[0]), "stage_sizes.0"),
        (example("bqd", balance={"strata": {"site": [1]}}), "balance.strata.site.0"),
        (example("blrm", increments=[{"from_dose": 0}]), "increments.0.max_increase"),
        (example("blrm", elicited=[{"dose": 1, "median": 0.1}, {"dose": 2, "median": 3}]), "elicited.1.median"),
    ],
)
def test_only_the_entries_of_a_designs_list_are_at_fault(design, field):
    with pytest.raises(InvalidInputError) as refusal:
        parse_design(design)
    assert refusal.value.field == f"design.{field}"
    assert "at least" not in str(refusal.value)


@pytest.mark.parametrize(
    ("model", "fields"), [(SimulationRequest, {"design": example("boin")}), (StudyRequest, {"designs": [{}]})]
)
def test_only_the_entries_of_a_requests_list_are_at_fault(model, fields):
    with pytest.raises(InvalidInputError, match=r"scenarios\.0\.toxicity\.0") as refusal:
        validated(model, fields | {"scenarios": [{"toxicity": [2]}]})
    assert "at least" not in str(refusal.value)


def test_an_empty_list_is_still_reported_beside_a_faulty_one():
    with pytest.raises(InvalidInputError, match=r"doses: got \[\]\. List should have at least 1 item.*extra_doses\.0"):
        parse_design(example("blrm", doses=[], extra_doses=[-1]))
