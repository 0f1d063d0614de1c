"""CRM's choice of dose, initial path and likelihood estimate."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import expit, logit

from decision_engines import FollowedPatient, InvalidInputError, evaluate, parse_design
from tests.support.stories import Clinic, Story
from tests.support.variants import VARIANTS, example

SKELETON = np.array(example("crm")["skeleton"])
LIKELIHOOD = {"estimate": "mle", "initial_path": [1, 2, 2, 3], "stop_cutoff": None}


def decide(data, **changes):
    return evaluate(parse_design(example("crm", **changes)), data)


@pytest.mark.parametrize(
    ("design", "field", "words"),
    [
        (example("crm", estimate="mle"), "initial_path", "add a path"),
        (example("crm", initial_path=[1, 3, 2]), "initial_path", "falls from arm 3 to arm 2"),
        (example("crm", initial_path=[1, 9]), "initial_path", "no arm 9"),
        (example("crm", initial_path=[2, 3], start_arm=1), "initial_path", "start_arm is 1"),
        (example("crm", target_toxicity=None), "target_toxicity", "required"),
        (example("crm", target_response=0.9), "target_response", "steer_by"),
        (example("crm", steer_by="efficacy", target_response=0.9), "target_toxicity", "does not use it"),
        (VARIANTS["crm-response"] | {"target_response": None}, "target_response", "required"),
        (VARIANTS["crm-response"] | {"target_response": 0.995}, "target_response", "0.99"),
        (VARIANTS["crm-response"] | {"toxicity_window_days": 30}, "toxicity_window_days", "does not use it"),
        (VARIANTS["crm-response"] | {"stop_cutoff": 0.8}, "stop_cutoff", "no such stop"),
    ],
)
def test_options_that_do_not_fit_are_refused(design, field, words):
    with pytest.raises(InvalidInputError, match=words) as refusal:
        parse_design(design)
    assert refusal.value.field == f"design.{field}"


def test_a_design_without_the_options_is_stored_without_them():
    stored = parse_design(example("crm")).model_dump()
    assert list(stored)[4:9] == ["start_arm", "target_toxicity", "cohort_size", "max_patients", "settle_patients"]
    assert not {"choice", "initial_path", "steer_by", "target_response"} & set(stored)


class TestThePath:
    def test_it_starts_the_trial_and_its_last_arm_repeats(self):
        clinic = Clinic("crm", "NNN NNN NNN NNN NNN", initial_path=[2, 2, 3], settle_patients=None)
        assert [patient.arm for patient in clinic.trial.patients[::3]] == [2, 2, 3, 3, 3]

    def test_a_step_that_skips_a_dose_is_followed_and_held_for_review(self):
        clinic = Clinic("crm", "NNN", initial_path=[1, 3])
        assert (clinic.proposed, clinic.decision.held_by) == ((3, 3), ["dose_skipped"])

    def test_a_trial_that_has_fallen_behind_it_skips_no_dose(self):
        assert decide("1NNN 1NNN 1NNN", initial_path=[1, 2, 3, 4]).next_dose.arm == 2

    def test_a_trial_does_not_settle_while_the_path_still_rises(self):
        changes = {"initial_path": [1, 1, 2], "settle_patients": 3}
        assert decide("1NNN", **changes).next_dose.arm == 1
        assert decide("1NNN 1NNN 2NNN", **changes).status == "completed"

    def test_a_first_dlt_that_raises_the_dose_is_a_caution(self):
        decision = decide("1NNNNNN 1NNNNNT", initial_path=[1, 1, 1, 2], cohort_size=6)
        assert (decision.next_dose.arm, decision.cautions[0].code) == (2, "toxicity_raises_dose")


class TestTheLikelihood:
    @pytest.mark.parametrize("model", ["empiric", "logistic"])
    def test_it_agrees_with_a_direct_search_with_patients_pending(self, model):
        rows = [(1, False, 60), (1, False, 60), (2, False, 60), (2, True, 60), (3, None, 45), (3, None, 10)]
        patients = [
            FollowedPatient(patient_id=f"P{n}", arm=arm, toxicity=toxicity, follow_up_days=days, cohort=arm)
            for n, (arm, toxicity, days) in enumerate(rows)
        ]

        def find_rates(beta):
            return SKELETON ** np.exp(beta) if model == "empiric" else expit(3 + np.exp(beta) * (logit(SKELETON) - 3))

        def deviance(beta):
            chances = [(find_rates(beta)[arm - 1] * days / 60, toxicity) for arm, toxicity, days in rows]
            return -sum(np.log(chance if toxicity else 1 - chance) for chance, toxicity in chances)

        beta = minimize_scalar(deviance, bounds=(-3, 3), options={"xatol": 1e-9}).x
        decision = decide(patients, **LIKELIHOOD, model=model, cohort_size=2, toxicity_window_days=60)
        assert decision.estimates["beta_mle"] == pytest.approx(beta, abs=2e-6)
        assert [arm.estimates["toxicity_mean"] for arm in decision.arms] == pytest.approx(find_rates(beta), abs=2e-6)

    def test_while_every_outcome_is_an_event_the_dose_goes_down_one_level(self):
        decision = decide("4TTT", **LIKELIHOOD | {"initial_path": [4, 5]})
        assert (decision.next_dose.arm, decision.estimates["beta_mle"]) == (3, None)

    def test_with_no_event_the_last_dose_of_the_path_is_selected(self):
        assert Story("crm", "1NNN 2NNN 2NNN", **LIKELIHOOD, max_patients=9).conclusion == ("dose_selected", 2)

    def test_the_stop_for_toxicity_uses_the_posterior(self):
        by_likelihood, by_posterior = decide("1TTT", **LIKELIHOOD | {"stop_cutoff": 0.95}), decide("1TTT")
        assert by_likelihood.conclusion.code == "too_toxic"
        assert by_likelihood.estimates["prob_lowest_too_toxic"] == by_posterior.estimates["prob_lowest_too_toxic"]
