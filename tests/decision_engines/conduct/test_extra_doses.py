"""Doses added between or below the others. Every rule goes by level, and no arm changes its meaning."""

import random

import pytest

from decision_engines import InvalidInputError, SimulationRequest, evaluate, parse_design, simulate
from decision_engines.designs.efftox.example import ELICITED
from tests.support.stories import Story
from tests.support.variants import example

STANDARD = ["three_plus_three", "mtpi", "mtpi2", "boin", "crm"]
ARM_AT_LEVEL = [7, 1, 6, 2, 3, 4, 5]


def with_and_without(kind):
    """The same seven doses, as five and two extra ones, and listed in order."""
    extra, plain = {"extra_doses": [15, 5]}, {"doses": [5, 10, 15, 20, 40, 60, 80], "start_arm": 2}
    if kind == "crm":
        extra["skeleton"], plain["skeleton"] = (
            [0.05, 0.12, 0.25, 0.4, 0.55, 0.08, 0.02],
            [0.02, 0.05, 0.08, 0.12, 0.25, 0.4, 0.55],
        )
    return parse_design(example(kind, **extra)), parse_design(example(kind, **plain))


def test_a_dose_in_between_is_the_next_one_down():
    story = Story("boin", "1NNN 2TTT").amend(extra_doses=[15])
    assert (story.next_arm, story.decision.next_dose.label, story.cautions) == (6, "15 mg", [])
    assert (story.column("arm"), story.column("level")) == ([1, 2, 3, 4, 5, 6], [1, 3, 4, 5, 6, 2])
    assert story.treat("6NNN").next_arm == 6


@pytest.mark.parametrize("kind", ["boin", "mtpi", "three_plus_three"])
def test_a_dose_below_the_lowest_lets_a_stopped_trial_go_on(kind):
    story = Story(kind, "1TTT").amend(extra_doses=[5])
    assert story.decision.status == "stopped"
    assert (story.override("reopen_trial").decision.next_dose.label, story.column("closed_for")) == (
        "5 mg",
        ["toxicity"] * 5 + [None],
    )


def test_a_dose_above_a_toxic_one_is_closed_from_the_start():
    assert Story("boin", "1NNN 2TTT").amend(extra_doses=[30, 15]).column("closed_for")[5:] == ["toxicity", None]


@pytest.mark.parametrize("kind", [*STANDARD, "efftox"])
def test_escalation_passes_an_extra_dose_that_is_closed(kind):
    changes = {"extra_doses": [1.5 if kind == "efftox" else 15]}
    changes |= {"skeleton": [0.05, 0.12, 0.25, 0.4, 0.55, 0.08]} if kind == "crm" else {}
    story = Story(kind, "1NNN", **changes)
    assert (story.next_arm, story.override("close_arm", 6).next_arm, story.cautions) == (6, 2, [])


@pytest.mark.parametrize("kind", STANDARD)
@pytest.mark.slow
def test_any_history_gives_what_the_same_doses_in_order_would(kind):
    (extra, plain), rng = with_and_without(kind), random.Random(1)
    for _ in range(40):
        groups = [
            (rng.randint(1, 5), "".join(rng.choices("NNNNT", k=rng.randint(1, 4)))) for _ in range(rng.randint(0, 6))
        ]
        found = evaluate(extra, " ".join(f"{ARM_AT_LEVEL[level - 1]}{letters}" for level, letters in groups))
        expected = evaluate(plain, " ".join(f"{level}{letters}" for level, letters in groups))
        assert by_amount(found) == by_amount(expected), groups


def by_amount(decision):
    labels = {arm.arm: arm.label for arm in decision.arms} | {None: None}
    return (
        (decision.status, decision.slots, decision.next_dose and decision.next_dose.label),
        decision.conclusion and (decision.conclusion.code, labels[decision.conclusion.selected_arm]),
        {arm.label: arm.model_dump(exclude={"arm"}) for arm in decision.arms},
        {(reason.code, labels[reason.arm]) for reason in (*decision.reasons, *decision.warnings)},
    )


@pytest.mark.parametrize("kind", STANDARD)
def test_a_simulation_gives_what_the_same_doses_in_order_would_and_lists_them_by_arm(kind):
    def result(design, rates):
        return simulate(SimulationRequest(design=design, scenarios=[{"toxicity": rates}], trials=300))[0]

    (extra, plain), rates = with_and_without(kind), [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    found, expected = result(extra, [rates[ARM_AT_LEVEL.index(arm)] for arm in range(1, 8)]), result(plain, rates)
    assert [found.mean_patients[arm - 1] for arm in ARM_AT_LEVEL] == expected.mean_patients
    assert [found.selection[str(arm)] for arm in ARM_AT_LEVEL] == [expected.selection[str(arm)] for arm in range(1, 8)]


@pytest.mark.parametrize("prior", [{}, {"prior": None, "elicited": ELICITED}])
def test_efftox_keeps_its_prior(prior):
    story = Story("efftox", "1NNN 2ENN", **prior)
    before = {name: story.column(name) for name in ("toxicity_mean", "efficacy_mean")}
    story.amend(extra_doses=[3, 0.5])
    for name, means in before.items():
        assert story.column(name)[:5] == pytest.approx(means, abs=0.003)
    assert before["toxicity_mean"][1] < story.column("toxicity_mean")[5] < before["toxicity_mean"][2]
    assert story.next_arm == 6


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"extra_doses": [12, 15]}, "begin extra_doses with 15"),
        ({"extra_doses": []}, "begin extra_doses with 15"),
        ({"doses": [10, 20, 40, 60, 80, 100]}, "keep doses as they are"),
        ({"extra_doses": [15, 20]}, "20 is a dose already"),
    ],
)
def test_an_arm_in_use_keeps_its_amount(changes, named):
    with pytest.raises(InvalidInputError, match=named):
        Story("boin", "1NNN 6NNN", extra_doses=[15]).amend(**changes)


def test_a_refusal_to_renumber_points_to_extra_doses():
    with pytest.raises(InvalidInputError, match="use extra_doses"):
        Story("boin", "1NNN 2NNN").amend(doses=[10, 15, 20, 40])


def test_a_skeleton_must_rise_by_level():
    with pytest.raises(InvalidInputError, match="rise strictly with dose"):
        parse_design(example("crm", extra_doses=[15], skeleton=[0.05, 0.12, 0.25, 0.4, 0.55, 0.6]))


def test_extra_doses_count_towards_the_limit_of_fifty():
    assert len(parse_design(example("boin", doses=list(range(1, 50)), extra_doses=[0.5])).arms) == 50
    with pytest.raises(InvalidInputError, match="over 50 doses"):
        parse_design(example("boin", doses=list(range(1, 51)), extra_doses=[0.5]))
