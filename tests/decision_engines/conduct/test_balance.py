"""The block urn. Expected chances are worked from (λ + k − n_j) / (m(λ + k) − n), in Zhao and Weng 2011."""

import json

import numpy as np
import pytest

from decision_engines import InvalidInputError, Patient, parse_design
from decision_engines.conduct.balancing import find_chances
from decision_engines.conduct.events.patients import Enroll, find_opening
from decision_engines.conduct.tools.evaluation import replay
from decision_engines.conduct.tools.pathways import dose_pathways
from decision_engines.engine.scenario import Scenario
from decision_engines.simulation.runner import Batch
from tests.support.stories import Story
from tests.support.variants import example

STAGES = {"stage": ["III", "IV"]}
THREE = {"doses": [1, 2, 3], "toxicity_priors": [[1, 9]] * 3}


def trial(kind="maxed", limit=2, **changes):
    return Story(kind, balance={"max_imbalance": limit, "strata": STAGES}, **changes)


def draw(story, arms, stage="III", **fields):
    for arm in arms:
        name = f"P{len(story.trial.patients) + 1}"
        story.apply(Enroll(Patient(patient_id=name, arm=int(arm), strata={"stage": stage}, **fields)))
    return story


def chances(story, stage="III"):
    return find_chances(story.trial, find_opening(story.trial), {"stage": stage})


@pytest.mark.parametrize(
    ("arms", "balls"),
    [("", [2, 2, 2]), ("1", [1, 2, 2]), ("11", [0, 2, 2]), ("1122", [0, 0, 2]), ("11223", [1, 1, 2])],
)
def test_each_stratum_has_its_own_urn(arms, balls):
    story = draw(trial(**THREE), arms)
    assert chances(story) == {arm: count / sum(balls) for arm, count in enumerate(balls, 1)}
    assert chances(story, "IV") == dict.fromkeys([1, 2, 3], 1 / 3)


def test_an_arm_at_the_limit_cannot_be_assigned_but_is_no_deviation():
    story = draw(trial(), "11")
    with pytest.raises(InvalidInputError, match="cannot give arm 1"):
        draw(story, "1")
    assert "protocol_deviation" not in story.add(1, strata={"stage": "III"}).warnings


def test_nothing_recorded_later_moves_the_urn():
    story = draw(trial(), "1").add(2, count=3, strata={"stage": "III"})
    for correction in ({"strata": {"stage": "IV"}}, {"arm": 2}, {"evaluable": False}):
        story.change(1, **correction)
        assert (chances(story), chances(story, "IV")) == ({1: 1 / 3, 2: 2 / 3}, {1: 1 / 2, 2: 1 / 2})


def test_a_closed_arm_leaves_the_urn_and_its_return_starts_the_counts_again():
    story = draw(trial(**THREE), "112").override("close_arm", 3)
    assert chances(story) == {1: 1 / 3, 2: 2 / 3}
    assert chances(story.override("reopen_arm", 3)) == dict.fromkeys([1, 2, 3], 1 / 3)


def test_a_full_arm_that_gets_a_slot_back_is_reopened():
    story = draw(trial(max_patients_per_arm=2, min_patients=2), "11")
    assert chances(story) == {2: 1}
    assert chances(story.change(1, evaluable=False)) == {1: 1 / 2, 2: 1 / 2}


def test_a_pause_keeps_the_counts():
    story = draw(trial("bqd", limit=1, doses=[1], stage_sizes=[3, 4]), "010")
    assert story.decision.status == "waiting"
    assert chances(story.change(2, evaluable=False).override("suspend").override("resume")) == {0: 0, 1: 1}


def test_the_decision_names_the_open_arms_but_no_chances():
    story = draw(trial(**THREE), "11").override("close_arm", 3)
    assert story.column("randomization_probability") == [None, None, 0]
    assert story.decision.summary == (
        "Randomize up to 52 more patients one by one among 1 mg and 2 mg, kept in balance within each stratum."
    )


def test_an_adaptive_stage_is_not_stratified():
    story = trial("bqd", limit=1, doses=[1], stage_sizes=[4, 6])
    for arm in "0101":
        draw(story, arm, toxicity=False, efficacy=arm == "1")
    shown = dict(enumerate(story.column("randomization_probability")))
    assert chances(draw(story, "111")) == chances(story, "IV") == shown
    assert "neither balanced nor stratified" in story.reasons["adaptive_randomization"]


def test_pathways_cover_every_open_arm_and_a_history_needs_no_strata():
    story = draw(trial(), "11", toxicity=False, efficacy=False)
    pathways = dose_pathways(story.trial, 2)
    assert {pathway.outcomes for pathway in pathways} == {arm + letter for arm in "12" for letter in "NETB"}
    steps = replay(story.trial.design, "1NNN 2E")
    assert (steps[-1].patients, steps[-1].decision.warnings) == (4, [])


class TestAmendments:
    @pytest.mark.parametrize(
        "changes", [{"doses": [200, 700, 900], "toxicity_priors": None}, {"doses": [200, 500]}], ids=["more", "other"]
    )
    def test_a_new_dose_starts_the_counts_again(self, changes):
        story = draw(trial(), "11").amend(**changes)
        assert set(chances(story).values()) == {1 / len(changes["doses"])}

    @pytest.mark.parametrize(("limit", "expected"), [(1, {1: 0, 2: 1}), (3, {1: 1 / 4, 2: 3 / 4})])
    def test_another_limit_or_a_new_level_keeps_the_counts(self, limit, expected):
        story = draw(trial(), "11").amend(balance={"max_imbalance": limit, "strata": {"stage": ["II", "IV", "III"]}})
        assert chances(story) == expected

    @pytest.mark.parametrize(
        "balance", [None, {}, {"strata": {"stage": ["III", "4"]}}, {"strata": STAGES | {"sex": ["f", "m"]}}]
    )
    def test_a_recorded_stratum_keeps_its_meaning(self, balance):
        trial().amend(balance=balance)
        for story in (trial().add(1, strata={"stage": "III"}), draw(trial(), "1").change(1, strata=None)):
            with pytest.raises(InvalidInputError, match=r"design\.balance\.strata.*on record"):
                story.amend(balance=balance)

    def test_balance_can_begin_while_randomization_is_equal(self):
        assert chances(Story("maxed", "1NNN").amend(balance={"strata": STAGES})) == {1: 1 / 2, 2: 1 / 2}
        with pytest.raises(InvalidInputError, match="balance applies only to the first stage"):
            Story("bqd", "0NN 1EE", doses=[1], stage_sizes=[4, 6]).amend(balance={})


@pytest.mark.parametrize(
    ("design", "problem"),
    [
        (example("maxed", method="simon", balance={}), "simon pauses"),
        (example("bqd", stage_sizes=[16], balance={"strata": STAGES}), "give it more than 16"),
        (example("boin", balance={}), "no such field"),
        (example("maxed", balance={"max_imbalance": 0}), "max_imbalance"),
        (example("maxed", balance={"strata": {"stage": []}}), "strata.stage"),
        (example("maxed", balance={"strata": {"stage": ["iv", "IV"]}}), "listed twice"),
        (example("maxed", balance={"strata": dict.fromkeys("abcdefgh", ("no", "yes"))}), "256 strata"),
    ],
)
def test_a_balance_that_cannot_be_kept_is_refused(design, problem):
    with pytest.raises(InvalidInputError, match=problem):
        parse_design(design)


def test_a_trial_without_balance_stores_nothing_of_it():
    state = Story("maxed").apply(Enroll(Patient(patient_id="A", arm=1, strata={}))).trial
    documents = [state.design.model_dump(), json.loads(state.stored.to_json()), state.patients[0].model_dump()]
    for document in documents:
        assert not {"balance", "urn", "strata"} & document.keys()


@pytest.mark.parametrize(
    ("kind", "limit", "changes"),
    [
        ("maxed", 2, {"min_patients": 24, "max_patients": 24, "toxicity_priors": [[1, 99]] * 2}),
        ("bqd", 3, {"doses": [1, 2], "stage_sizes": [24]}),
    ],
)
def test_over_many_trials_the_limit_holds_and_arms_follow_their_chances(kind, limit, changes):
    design = parse_design(example(kind, balance={"max_imbalance": limit, "strata": STAGES}, **changes))
    arms = len(design.arms)
    scenario = Scenario(toxicity=[0] * arms, efficacy=[0.3] * arms)
    population, _ = Batch(design, scenario, 1000, seed=1, stream=0, number=0).play()
    seen, widest = {}, 0
    for columns, strata in zip(population.column.tolist(), population.stratum.tolist(), strict=True):
        urns = [[0] * arms, [0] * arms]
        for column, stratum in zip(columns, strata, strict=True):
            counts = urns[stratum]
            top = limit + min(counts)
            for arm, count in enumerate(counts):
                seen.setdefault((arm, (top - count) / (arms * top - sum(counts))), []).append(arm == column)
            counts[column] += 1
            widest = max(widest, max(counts) - min(counts))
    assert widest == limit
    for (_, chance), hits in seen.items():
        assert abs(np.mean(hits) - chance) <= 4 * np.sqrt(chance * (1 - chance) / len(hits))
