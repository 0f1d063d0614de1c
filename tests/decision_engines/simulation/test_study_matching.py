"""A study matches its designs by amount, and takes only a goal that they can measure."""

import pytest

from decision_engines import ENGINES, InvalidInputError, SimulationRequest, StudyRequest, simulate, study
from decision_engines.simulation.suggestions import suggested
from decision_engines.simulation.sweeps import Sweep
from decision_engines.trial.fields import validated
from tests.support.variants import example

PLAIN = example("boin", doses=[10, 20, 30, 40])
WITH_EXTRAS = example("boin", doses=[20, 40], extra_doses=[30, 10], start_arm=4)
FOR_PLAIN = {"toxicity": [0.05, 0.12, 0.3, 0.55], "best_arms": [3]}
FOR_EXTRAS = {"toxicity": [0.12, 0.55, 0.3, 0.05], "best_arms": [3]}


def request(designs, scenarios, **fields):
    named = [{"name": f"D{number}"} | design for number, design in enumerate(designs)]
    return validated(StudyRequest, {"designs": named, "scenarios": scenarios, "trials": 200} | fields)


@pytest.mark.parametrize("best", [10, 20, 30, 40, None])
@pytest.mark.parametrize("step", [1, -1])
def test_each_design_meets_the_same_truth_at_each_amount(step, best):
    cases = [
        (design, scenario | {"best_arms": [amounts.index(best) + 1] if best else []})
        for design, scenario, amounts in (
            (PLAIN, FOR_PLAIN, [10, 20, 30, 40]),
            (WITH_EXTRAS, FOR_EXTRAS, [20, 40, 30, 10]),
        )
    ][::step]
    result = study(request([{"design": design} for design, _ in cases], [cases[0][1]]))
    for row, (design, scenario) in zip(result.results, cases, strict=True):
        (alone,) = simulate(SimulationRequest(design=design, scenarios=[scenario], trials=200))
        assert (row.selection, row.correct_selection) == (alone.selection, alone.correct_selection)
    assert result.results[0].correct_selection == result.results[1].correct_selection
    assert [variant.scenario_arms for variant in result.variants] == [None, [2, 4, 3, 1] if step == 1 else [4, 1, 3, 2]]


def test_efficacy_is_matched_too():
    designs = [
        {"design": example("boin12", doses=[10, 20, 30])},
        {"design": example("boin12", doses=[10, 30], extra_doses=[20], dose_unit=None)},
    ]
    scenario = {"toxicity": [0.05, 0.1, 0.15], "efficacy": [0.1, 0.7, 0.2], "best_arms": [2]}
    plain, with_extra = study(request(designs, [scenario])).results
    assert plain.selection["2"] == with_extra.selection["3"] == with_extra.correct_selection > 0.5


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"design": PLAIN | {"doses": [10, 20, 30, 50]}}, "D1 has 10 mg, 20 mg, 30 mg and 50 mg, but D0 has"),
        ({"design": PLAIN | {"dose_unit": "mg/kg"}}, "10 mg/kg"),
        ({"design": PLAIN, "vary": {"doses.3": [40, 45]}}, r"D1, doses \(entry 4\) = 45 has"),
        ({"design": example("seamless", doses=[20, 30, 40])}, "D1 has placebo"),
    ],
)
def test_designs_with_other_doses_are_refused(other, words):
    asked = request([{"design": PLAIN}, other], [FOR_PLAIN | {"efficacy": [0.3] * 4}])
    with pytest.raises(InvalidInputError, match=words) as refusal:
        study(asked)
    assert refusal.value.field == "designs"


@pytest.mark.parametrize(
    "kind", [kind for kind in ENGINES if kind not in ("three_plus_three", "rolling_six", "ascending_dose")]
)
def test_only_a_design_that_tests_for_an_effect_takes_a_power_goal(kind):
    design = Sweep(name="D", design=example(kind)).design
    size = "stage_sizes" if kind == "bqd" else "max_patients"
    sweep = {"design": design, "vary": {size: [design.model_dump(mode="json")[size]]}}
    asked = request([sweep], suggested(design), goal={"power": 0.8})
    if kind in ("maxed", "seamless", "bqd"):
        assert asked.prepared().goal.power == 0.8
    else:
        with pytest.raises(InvalidInputError, match=r"goal\.power: .* has no power\. Use correct_selection"):
            asked.prepared()
