"""Studies, the figures that best_arms adds, and suggested scenarios."""

import numpy as np
import pytest

from decision_engines import InvalidInputError, SimulationRequest, StudyRequest, parse_design, simulate, study
from decision_engines.engine.scenario import Scenario
from decision_engines.simulation.runner import Batch
from decision_engines.simulation.study import sample_size_series
from decision_engines.simulation.suggestions import suggested
from decision_engines.trial.fields import validated
from tests.support.variants import VARIANTS, example

MIDDLE = {"name": "Middle", "toxicity": [0.05, 0.15, 0.3, 0.45, 0.6], "best_arms": [3]}
TOXIC = {"toxicity": [0.5, 0.6, 0.7, 0.8, 0.9], "best_arms": []}


def request(*designs, scenarios=(MIDDLE, TOXIC), **fields):
    named = [{"name": f"D{number}"} | each for number, each in enumerate(designs)]
    return validated(StudyRequest, {"designs": named, "scenarios": list(scenarios), "trials": 400, "seed": 5} | fields)


def test_each_row_is_what_a_simulation_gives():
    timed = [each | {"accrual_per_month": 3} for each in (MIDDLE, TOXIC)]
    vary = {"target_toxicity": [0.2, 0.3], "toxicity_window_days": [None, 28]}
    asked = request(
        {"design": example("boin", max_patients=12), "vary": vary},
        {"design": example("crm", skeleton={"halfwidth": 0.05, "prior_mtd": 3}), "vary": {"skeleton.prior_mtd": [2]}},
        {"design": example("three_plus_three")},
        scenarios=timed,
    )
    designs = [
        *(
            example("boin", max_patients=12, target_toxicity=t, toxicity_window_days=w)
            for t in (0.2, 0.3)
            for w in (None, 28)
        ),
        example("crm", skeleton={"halfwidth": 0.05, "prior_mtd": 2}),
        example("three_plus_three"),
    ]
    expected = [
        result.model_dump()
        for design in designs
        for scenarios in [timed if design.get("toxicity_window_days") else [MIDDLE, TOXIC]]
        for result in simulate(SimulationRequest(design=design, scenarios=scenarios, trials=400, seed=5))
    ]
    rows = study(asked).results
    assert [row.model_dump(exclude={"design", "values", "scenario", "least_to_reach_goal"}) for row in rows] == expected
    assert [(row.design, row.scenario) for row in rows[-3:]] == [
        ("D1", "scenario 2"),
        ("D2", "Middle"),
        ("D2", "scenario 2"),
    ]
    assert rows[2].values == {"target_toxicity": 0.2, "toxicity_window_days": 28}


def test_a_dotted_field_reaches_a_lists_entry_and_a_group_that_is_not_set():
    scenario = {"toxicity": [0.1] * 5, "efficacy": [0.3] * 5, "accrual_per_month": 2}
    sweeps = (
        {"design": example("bqd"), "vary": {"stage_sizes.1": [7]}},
        {"design": example("boin"), "vary": {"backfill.max_per_dose": [9]}},
    )
    staged, backfilled = (each.design for each in request(*sweeps, scenarios=[scenario]).variants())
    assert (staged.stage_sizes[1], backfilled.backfill.max_per_dose) == (7, 9)


@pytest.mark.parametrize(
    ("design", "best", "above"),
    [
        ("boin-extra", [6, 2], [3, 4, 5]),
        ("boin-extra", [], range(1, 8)),
        ("bqd", [2], [3, 4]),
        ("bqd", [], range(1, 5)),
    ],
)
def test_the_figures_of_best_arms_go_by_amount_and_leave_out_placebo(design, best, above):
    design = parse_design(VARIANTS[design])
    rates = np.linspace(0.05, 0.6, len(design.arms))[np.argsort(design.ladder.arms)].tolist()
    scenario = Scenario(toxicity=[each / 2 for each in rates], efficacy=rates, best_arms=best)
    (result,) = simulate(SimulationRequest(design=design, scenarios=[scenario], trials=200))
    assert result.correct_selection == pytest.approx(sum(result.selection[str(arm)] for arm in best or ["none"]))
    treated = sum(result.mean_patients[design.arms.index(arm)] for arm in above)
    assert result.treated_above_best == pytest.approx(treated / result.mean_total_patients)


def test_the_error_of_the_share_of_patients_is_its_spread_over_seeds():
    design, scenario = parse_design(example("three_plus_three")), Scenario(**MIDDLE)
    results = [Batch(design, scenario, 200, seed, 0, 0).run().result("") for seed in range(400)]
    stated = np.mean([each.standard_errors["treated_above_best"] for each in results])
    # An sd from 400 values has a relative error of 3.5%.
    assert stated == pytest.approx(np.std([each.treated_above_best for each in results]), rel=0.11)


def test_the_least_sample_size_is_marked_whatever_order_they_are_listed_in():
    vary = {"max_patients": [60, 6, 30, 90], "cohort_size": [3, 2]}
    asked = request({"design": example("boin"), "vary": vary}, goal={"correct_selection": 0.5}, trials=2000)
    rows = study(asked).results
    for size, series in zip((3, 2), sample_size_series(asked, rows), strict=True):
        least = {}
        for scenario in ("Middle", "scenario 2"):
            alike = [row for row in rows if (row.scenario, row.values["cohort_size"]) == (scenario, size)]
            least[scenario] = min(row.values["max_patients"] for row in alike if row.correct_selection >= 0.5)
            assert [row.values["max_patients"] for row in alike if row.least_to_reach_goal] == [least[scenario]]
        assert series.least_in_all().values["max_patients"] == max(least.values()) > 6


def test_power_is_the_designs_own_measure_and_is_not_sought_under_the_null():
    null, effect = ({"toxicity": [0.1, 0.1], "efficacy": [rate] * 2} for rate in (0.2, 0.6))
    sweep = {"design": example("maxed", max_patients_per_arm=None), "vary": {"max_patients": [30, 40]}}
    rows = study(request(sweep, scenarios=[null | {"best_arms": []}, effect], goal={"power": 0.001})).results
    assert rows[0].any_dose_promising > 0.001
    assert [row.least_to_reach_goal for row in rows] == [False, True, False, False]


@pytest.mark.parametrize(
    ("vary", "fields", "field", "words"),
    [
        ({"max_patient": [9]}, {}, "designs.0.vary", "did you mean max_patients"),
        ({"max_patients": [30, 2]}, {}, "designs.0.vary", "with max_patients = 2"),
        ({"max_patients": [9, 9]}, {}, "designs.0.vary.max_patients", "twice"),
        ({"max_patients": []}, {}, "designs.0.vary.max_patients", "at least 1"),
        ({"kind": ["mtpi"]}, {}, "designs.0.vary.kind", "cannot be varied"),
        ({"doses.9": [1]}, {}, "designs.0.vary.doses.9", "no part"),
        ({"max_patients.x": [1]}, {}, "designs.0.vary.max_patients.x", "no part"),
        ({"backfill": [None], "backfill.choose": ["lowest"]}, {}, "designs.0.vary.backfill.choose", "varied too"),
        (
            {"max_patients": list(range(9, 30)), "cohort_size": [1, 2, 3, 4, 5]},
            {},
            "designs.0.vary",
            "105 combinations",
        ),
        ({"doses": [[1, 2]]}, {}, "scenarios.0.toxicity", 'for "D0"'),
        ({"toxicity_window_days": [28]}, {}, "scenarios.0.accrual_per_month", "needs it"),
        ({}, {"scenarios": [MIDDLE, MIDDLE]}, "scenarios", "name of its own"),
        ({}, {"scenarios": [MIDDLE | {"best_arms": [40]}]}, "scenarios.0.best_arms", "not its amount"),
        ({}, {"goal": {"power": 0.8}}, "goal", "no design varies"),
        ({"max_patients": [9]}, {"goal": {"power": 0.8}, "scenarios": [TOXIC]}, "goal", "no scenario"),
        ({"max_patients": [9, 12]}, {"trials": 600_000}, "trials", "2,400,000 trials in all"),
    ],
)
def test_a_bad_study_is_refused_with_its_cause(vary, fields, field, words):
    with pytest.raises(InvalidInputError, match=words) as refusal:
        request({"design": example("boin"), "vary": vary}, **fields).prepared()
    assert refusal.value.field == field


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_suggested_scenarios_fit_and_make_each_dose_right_in_turn(variant):
    design = parse_design(VARIANTS[variant])
    scenarios, doses = suggested(design), [arm for arm in design.ladder.arms if arm]
    SimulationRequest(design=design, scenarios=scenarios)
    nulls = 0 if not design.uses_toxicity else 2 if design.uses_efficacy else 1
    # Doses that cannot be compared may be right together.
    in_turn = []
    while doses:
        in_turn.append(tuple(design.ladder.minimal(doses)))
        doses = [arm for arm in doses if arm not in in_turn[-1]]
    assert [each.best_arms for each in scenarios] == [*in_turn, *[()] * nulls]
    for each in scenarios:
        rates = dict(zip(design.arms, each.toxicity, strict=True))
        assert all(rates[arm] <= rates[higher] for arm in design.arms for higher in design.ladder.above(arm))
