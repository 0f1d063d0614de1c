import pytest

from decision_engines import InvalidInputError, Patient, conduct, evaluate, parse_design, replay
from decision_engines.conduct import TrialState
from decision_engines.conduct.analysis import analyse
from decision_engines.designs.maxed.hypotheses import hypotheses
from decision_engines.designs.maxed.simon import optimal_design
from decision_engines.trial.stored_state import StoredState
from tests.oracles import maxed as oracle
from tests.support.designs import codes, column, decide, patients
from tests.support.variants import VARIANTS, example

DESIGN = example("maxed")


def history(*counts):
    """From (responses, patients) at each dose."""
    return " ".join(f"{arm}{'E' * x}{'N' * (n - x)}" for arm, (x, n) in enumerate(counts, 1))


def one_look(*counts, **changes):
    """The decision when responses are first judged on exactly these counts."""
    total, doses = sum(n for _, n in counts), len(counts)
    sizes = {"doses": list(range(1, doses + 1)), "toxicity_priors": [[0.5, 9]] * doses, "min_patients": total}
    return decide(DESIGN | sizes | {"max_patients": total + 10} | changes, history(*counts))


def all_at_once(counts, **changes):
    """Take one look at many patients, without the toxicity look that follows each of them in a history."""
    data = patients(history(*counts))
    design = parse_design(DESIGN | {"min_patients": len(data), "max_patients": len(data)} | changes)
    return conduct.decide(
        analyse(TrialState.restore(design, data, [tuple(design.arms)] * len(data), StoredState(), {}))
    )


def result(decision):
    conclusion = decision["conclusion"]
    return conclusion["code"], conclusion["hypothesis"], conclusion["selected_arm"]


def test_the_three_dose_hypotheses_are_in_the_papers_order():
    assert [(hypothesis.lowest, hypothesis.steps) for hypothesis in hypotheses(3)][1:] == [
        (2, ()), (1, (False,)), (1, (True,)),
        (0, (False, False)), (0, (True, False)), (0, (False, True)), (0, (True, True)),
    ]  # fmt: skip
    assert [hypothesis.plateau + 1 for hypothesis in hypotheses(3)[1:]] == [3, 2, 3, 1, 2, 3, 3]


@pytest.mark.parametrize(
    "counts", [[(9, 10), (10, 10)], pytest.param([(1, 8), (2, 8), (4, 8), (4, 8)], marks=pytest.mark.slow)]
)
def test_hypothesis_tests_agree_with_monte_carlo(counts):
    found = one_look(*counts)["estimates"]["hypothesis_probabilities"]
    assert found == pytest.approx(oracle.hypothesis_probabilities(counts), abs=0.002)


@pytest.mark.parametrize(("counts", "margin"), [([(2, 12), (5, 12)], 0.05), ([(1, 8), (2, 8), (4, 8)], 0.1)])
def test_model_averaging_agrees_with_monte_carlo(counts, margin):
    found = one_look(*counts, method="bma", margin=margin)["estimates"]
    assert found == pytest.approx(oracle.model_average(counts, 0.3 - margin, 0.1 + margin), abs=0.002)


@pytest.mark.slow
def test_the_isotonic_comparator_agrees_with_monte_carlo():
    lower, higher = oracle.isotonic_betas([(3, 9), (4, 12)], draws=400_000).T
    assert one_look((2, 10), (3, 14), method="bit")["estimates"] == pytest.approx(
        {
            "prob_all_promising": (lower > 0.2).mean(),
            "prob_only_higher_promising": ((lower < 0.2) & (higher > 0.2)).mean(),
            "prob_none_promising": (higher < 0.2).mean(),
            "prob_equal": (lower == higher).mean(),
        },
        abs=0.002,
    )
    assert result(one_look((6, 12), (6, 12), method="bit")) == ("dose_selected", "H2", 1)


@pytest.mark.slow
def test_toxicity_over_four_doses_agrees_with_monte_carlo():
    decision = decide(DESIGN, "1NNNNT 2NNNNN 3NNNTT 4NNNT", doses=[1, 2, 3, 4], toxicity_priors=None)
    expected = (oracle.isotonic_betas([(1.5, 4.5), (0.5, 5.5), (2.5, 3.5), (1.5, 3.5)]) > 0.3).mean(axis=0)
    assert column(decision, "prob_too_toxic") == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize("method", ["bht", "bma"])
@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([(100, 1000), (100, 1000)], "H0"),
        ([(100, 1000), (400, 1000)], "H1"),
        ([(400, 1000), (400, 1000)], "H2"),
        ([(400, 1000), (600, 1000)], "H3"),
        ([(1000, 1000), (0, 1000)], "H2"),  # every ordered model fits terribly; the pooled one fits least so
        ([(0, 1000), (1000, 1000)], "H1"),
    ],
)
def test_nothing_underflows_with_2000_patients(method, counts, expected):
    assert all_at_once(counts, method=method).model_dump()["conclusion"]["hypothesis"] == expected


@pytest.mark.parametrize("method", ["bht", "bma"])
@pytest.mark.parametrize(
    ("rates", "expected"),
    [((10, 10, 10), (0, None)), ((10, 10, 50), (1, 3)), ((10, 50, 50), (2, 2)), ((10, 40, 80), (3, 3)),
     ((50, 50, 50), (4, 1)), ((40, 80, 80), (5, 2)), ((40, 40, 80), (6, 3)), ((35, 60, 90), (7, 3))],
)  # fmt: skip
def test_clear_data_on_three_doses_give_the_hypothesis_that_made_them(method, rates, expected):
    doses = {"doses": [1, 2, 3], "toxicity_priors": [[0.5, 9]] * 3}
    decision = all_at_once([(rate, 100) for rate in rates], method=method, max_patients=310, **doses).model_dump()
    assert result(decision)[1:] == (f"H{expected[0]}", expected[1])


def test_responses_are_judged_on_schedule_only():
    steps = replay(parse_design(DESIGN | {"min_patients": 4, "look_every": 3}), "1N 2N" * 5)
    judged = [step.patients for step in steps if "no_efficacy_look" not in [r.code for r in step.decision.reasons]]
    assert judged == [4, 7, 10]


def test_a_selected_dose_that_is_closed_gives_way_to_the_highest_open_promising_one():
    decision = decide(DESIGN, "2BBBBBBBBBEEE 1EEEEENNNNNNN")
    assert (result(decision), column(decision, "closed_for")) == (("dose_selected", "H3", 1), [None, "toxicity"])
    assert "preferred_dose_closed" in codes(decision["reasons"])
    assert result(decide(DESIGN, "2BBBBBBBBBEEE 1NNNNNNNNNNNN")) == ("no_acceptable_dose", "H1", None)


def test_futility_only_never_stops_for_success():
    design = DESIGN | {"monitoring": "futility_only", "max_patients": 90, "max_patients_per_arm": 45}
    going = decide(design, history((0, 15), (8, 15)))
    assert (going["status"], column(going, "closed_for"), going["slots"]) == ("enrolling", ["futility", None], 30)
    ended = decide(design, history((0, 15), (8, 15)) + " 2" + "EN" * 15)
    assert result(ended) == ("dose_selected", "H1", 2)
    assert result(decide(design, history((0, 12), (0, 12)))) == ("no_effective_dose", "H0", None)


def test_no_dose_closes_before_any_toxicity_and_a_vague_prior_is_warned_of():
    decision = decide(DESIGN, "", doses=[1, 2, 3], toxicity_priors=None)
    assert (column(decision, "prob_too_toxic")[2] > 0.8, column(decision, "closed_for")) == (True, [None] * 3)
    assert codes(decision["warnings"]) == ["toxicity_prior_too_vague"]


def test_a_value_on_its_cutoff_is_a_close_call():
    chance = one_look((1, 12), (4, 12))["estimates"]["hypothesis_probabilities"][1]
    assert codes(one_look((1, 12), (4, 12), stop_cutoff=round(chance, 4))["warnings"]) == ["close_call"]


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([(0, 12), (0, 12)], ("no_effective_dose", "H0", None)),
        ([(0, 12), (6, 12)], ("dose_selected", "H1", 2)),
        ([(9, 12), (5, 12)], ("dose_selected", "H2", 1)),
        ([(5, 12), (9, 12)], ("dose_selected", "H3", 2)),
        ([(6, 12), (0, 12)], ("inconclusive", None, None)),
    ],
)
def test_independent_tests(counts, expected):
    assert result(decide(DESIGN, history(*counts), method="independent")) == expected


@pytest.mark.parametrize(
    ("rates", "stages"),
    [
        ((0.1, 0.3, 0.0253, 0.106), (2, 17, 8, 45)),  # Guo and Li 2014; the next four are Simon 1989, Table 1
        ((0.1, 0.3, 0.05, 0.2), (1, 10, 5, 29)),
        ((0.05, 0.25, 0.1, 0.1), (0, 9, 2, 24)),
        ((0.2, 0.4, 0.05, 0.1), (4, 19, 15, 54)),
        ((0.3, 0.5, 0.05, 0.2), (5, 15, 18, 46)),
        # Two responses in two have chances of 1/4 and 9/16, and no test of two patients does better.
        ((0.5, 0.75, 0.2501, 0.4376), (0, 1, 1, 2)),
    ],
)
def test_the_optimal_two_stage_design(rates, stages):
    found = optimal_design(*rates)
    assert (found.first_stage_responses, found.first_stage_patients, found.responses, found.patients) == stages


def test_simons_second_stage_waits_for_the_first():
    design = DESIGN | {"method": "simon", "max_patients": 90}
    first = ["1EE" + "N" * 14, (1, None, False)]
    paused = decide(design, patients(*first))
    assert (column(paused, "randomization_probability"), paused["slots"]) == ([0, 1], 17)
    assert decide(design, patients(*first, *[(2, None, None)] * 17))["status"] == "waiting"
    assert column(decide(design, history((2, 17))), "closed_for") == ["futility", None]
    assert column(decide(design, history((3, 17))), "randomization_probability") == [0.5, 0.5]
    for counts, hypothesis in (((8, 9), "H1"), ((9, 11), "H2"), ((9, 12), "H3")):
        decision = decide(design, history(*[(x, 45) for x in counts]))
        assert (decision["status"], decision["conclusion"]["hypothesis"]) == ("completed", hypothesis)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"doses": [1, 2, 3, 4, 5]}, "doses.*at most 4"),
        ({"method": "bit", "doses": [1, 2, 3]}, "doses: bit compares two"),
        ({"method": "bma", "stop_cutoff": 0.7}, "stop_cutoff: it is for the method"),
        ({"target_response": 0.1}, "target_response.*above null_response"),
        ({"min_patients": 60}, "min_patients"),
        ({"toxicity_priors": [[1, 1]]}, "toxicity_priors: got 1"),
        ({"hypothesis_priors": [0.5, 0.5, 0.5, 0.5]}, "sum to 2"),
        ({"method": "simon"}, "max_patients.*raise this to 90"),
        ({"method": "simon", "target_response": 0.12}, "alpha: no two-stage design"),
    ],
)
def test_a_bad_design_is_refused(changes, named):
    with pytest.raises(InvalidInputError, match=named):
        evaluate(parse_design(DESIGN | changes))


def test_an_informed_prior_can_close_a_dose_before_any_toxicity():
    assert column(decide(DESIGN, toxicity_priors=[[0.5, 16.5], [6, 3]]), "closed_for") == [None, "toxicity"]


def test_one_patient_too_many_does_not_void_a_two_stage_trial():
    decision = decide(DESIGN, "1" + "EN" * 23 + " 2" + "EN" * 22, method="simon", max_patients=90)
    assert result(decision) == ("dose_selected", "H2", 1)
    assert [reason["arm"] for reason in decision["reasons"] if reason["code"] == "promising"] == [1, 2]


def test_independent_tests_look_even_when_half_the_minimum_rounds_past_the_cap():
    decision = decide(DESIGN, history((0, 12), (9, 12)), method="independent", min_patients=25, max_patients=25)
    assert result(decision) == ("dose_selected", "H1", 2)


@pytest.mark.parametrize(
    ("null", "target", "counts"), [(0.1, 0.3, [(177, 1000), (105, 1000)]), (0.05, 0.45, [(126, 1000), (74, 1000)])]
)
def test_the_grid_is_fine_enough_for_2000_patients(null, target, counts):
    design = parse_design(DESIGN | {"null_response": null, "target_response": target, "max_patients": 2000})
    state = analyse(TrialState.restore(design, patients(history(*counts)), [(1, 2)] * 2000, StoredState(), {}))
    expected = oracle.two_doses_by_quadrature(counts, null, target)
    assert conduct.decide(state).estimates["hypothesis_probabilities"] == pytest.approx(expected, abs=0.002)


def test_simon_says_why_it_waits():
    design = parse_design(VARIANTS["maxed-simon"])
    first_stage = design.resolved().two_stage.first_stage_patients
    waiting = [Patient(patient_id=str(n), arm=1 + n % 2, toxicity=False) for n in range(2 * first_stage)]
    decision = evaluate(design, waiting)
    assert [reason.code for reason in decision.reasons] == ["waiting", "first_stage_pending", "first_stage_pending"]
