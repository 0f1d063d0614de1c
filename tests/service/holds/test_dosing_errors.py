"""A dosing error counts where it happened, and never moves the plan."""

import csv

import pytest

from tests.support.clinic import BLRM, BOIN, SIX_DOSES, cautions, check_held, correct, offer, treat
from tests.support.designs import column
from tests.support.server import ok, refused
from tests.support.variants import example


def arms_of(patient):
    return patient["assigned_arm"], patient["arm"], patient["given_amount"]


class TestTheAssignedArm:
    def test_it_is_the_enrollments_and_stays_when_the_arm_is_corrected(self, start):
        trial = start("NN")
        assert arms_of(ok(trial.put("walk-in", arm=1), 201)) == (None, 1, None)
        assert arms_of(correct(trial, "P2", arm=3)) == (1, 3, None)
        export, past = ok(trial.get("/export")), ok(trial.get(f"/decisions/{trial.decision['number']}"))
        for patients in (trial.every("/patients"), export["patients"], past["patients"]):
            assert list(map(arms_of, patients)) == [(1, 1, None), (1, 3, None), (None, 1, None)]

    def test_nobody_can_write_it(self, start):
        trial = start(".")
        for send in (trial.patch, trial.put):
            assert "assigned_arm" in refused(send("P1", assigned_arm=2, reason="To match."), 422)
        assert "assigned_arm" in refused(trial.enroll("P2", assigned_arm=2), 422)
        assert list(map(arms_of, trial.every("/patients"))) == [(1, 1, None)]


class TestAWrongDose:
    @pytest.mark.parametrize(
        ("design", "toxicity"),
        [(BOIN | SIX_DOSES | {"titration": True}, True), (BLRM | {"single_patient_below": 32}, False)],
        ids=["titration", "single patients"],
    )
    def test_the_patient_is_replaced_at_the_assigned_dose(self, start, design, toxicity):
        trial = start("N .", design)
        correct(trial, "P2", arm=4, toxicity=toxicity)
        decision = trial.decision
        assert (decision["held_by"], offer(decision)[0]) == (["wrong_dose_given"], 2)
        assert (column(decision, "patients")[3], column(decision, "toxicities")[3]) == (1, toxicity)
        assert "wrong_dose_given" not in cautions(ok(trial.approve(), 201))
        assert ok(trial.enroll("P3"), 201)["dose"]["amount"] == 2

    def test_a_lower_dose_does_not_hide_the_cohorts_toxicities(self, start):
        trial = start("NNN TT.")
        correct(trial, "P6", arm=1, toxicity=False)
        check_held(trial, ["wrong_dose_given", "toxicity_since_look"], proposing=(20, 1))

    def test_it_is_never_selected(self, start):
        trial = start("NNN NNN NN.", BOIN | {"max_patients": 9})
        correct(trial, "P9", arm=4, toxicity=False)
        check_held(trial, ["wrong_dose_given"], proposing=(40, 1))
        ok(trial.approve(), 201)
        assert treat(trial, "N").decision["conclusion"]["selected_arm"] == 3

    def test_an_earlier_cohort_stays_finished(self, start):
        trial = start("NNN N")
        correct(trial, "P1", arm=2)
        check_held(trial, ["wrong_dose_given"], proposing=(20, 2))

    def test_an_import_reports_it_too(self, start):
        trial = start("NN.")
        file, why = "patient_id,arm,toxicity\nP3,3,no", {"reason": "From the pharmacy's log."}
        ok(trial.upload(file, after_decision=ok(trial.upload(file, dry_run=True, **why))["after_decision"], **why))
        check_held(trial, ["wrong_dose_given"], proposing=(10, 1))

    def test_a_randomized_trial_analyses_it_as_treated_and_holds_nobody(self, start):
        trial = start("..", example("maxed"))
        other = 3 - ok(trial.get("/patients/P1"))["arm"]
        decision = correct(trial, "P1", arm=other, toxicity=True)["decision"]
        assert (decision["held_for"], decision["do_not_dose"], column(decision, "toxicities")[other - 1]) == (
            None,
            [],
            1,
        )
        assert "wrong_dose_given" in cautions(decision)

    def test_a_patient_who_was_never_enrolled_leads_the_design_with_a_caution(self, start):
        trial = start("NNN")
        for name in "ABC":
            ok(trial.put(name, arm=3, toxicity=False), 201)
        check_held(trial, ["dosed_above_advice", "dose_skipped"], proposing=(80, 3))


class TestAnAmountThatIsNotOnTheList:
    @pytest.mark.parametrize(("amount", "arm"), [(25, 2), (55, 3), (15, 1), (500, 4)])
    def test_it_sets_the_arm_and_clearing_it_undoes_the_error(self, start, amount, arm):
        trial = start("NNN N")
        assert arms_of(correct(trial, "P4", given_amount=amount)) == (2, arm, amount)
        check_held(trial, ["wrong_dose_given"], proposing=(20, 3))
        refused(trial.patch("P4", given_amount=None), 422, "reason_required")
        cleared = correct(trial, "P4", given_amount=None)
        assert (arms_of(cleared), cleared["decision"]["slots"], cleared["decision"]["warnings"]) == (
            (2, 2, None),
            2,
            [],
        )

    def test_the_assigned_amount_is_no_error(self, start):
        assert ok(start("NNN N").patch("P4", given_amount=20))["decision"]["warnings"] == []

    def test_the_arm_cannot_contradict_it(self, start):
        trial = start("NNN N")
        correct(trial, "P4", given_amount=55)
        assert "given_amount" in refused(trial.patch("P4", arm=2, reason="As assigned."), 422)
        for impossible in (0, -5, "20 mg"):
            refused(trial.patch("P4", given_amount=impossible, reason="Read again."), 422)

    def test_it_is_enough_for_a_patient_who_was_never_enrolled(self, start):
        assert arms_of(ok(start().put("walk-in", given_amount=12), 201)) == (None, 1, 12)


@pytest.mark.parametrize(
    "part", [{"given_amount": 4}, {"incomplete_dose": True}], ids=["below the lowest", "cut short"]
)
class TestPartOfADose:
    def test_a_toxicity_counts(self, start, part):
        decision = correct(start("NN."), "P3", toxicity=True, **part)["decision"]
        assert (column(decision, "patients")[0], column(decision, "toxicities")[0]) == (3, 1)
        assert (decision["held_for"], offer(decision)) == (None, (10, 3))

    def test_a_patient_without_one_is_replaced(self, start, part):
        trial = start("NN.")
        assert correct(trial, "P3", **part)["decision"]["waiting_for"] == ["P3"]
        decision = ok(trial.patch("P3", toxicity=False))["decision"]
        assert (decision["held_for"], offer(decision), column(decision, "patients")[0]) == (None, (10, 1), 2)

    def test_the_export_shows_it_and_importing_that_changes_nothing(self, start, part):
        trial = start("NN.")
        correct(trial, "P3", toxicity=False, **part)
        file, (field,) = trial.get("/export", format="csv").text, part
        assert [row[field] not in ("", "false") for row in csv.DictReader(file.splitlines())] == [False, False, True]
        assert (ok(trial.upload(file))["unchanged"], offer(trial.decision)) == (3, (10, 1))


def test_a_dose_that_was_cut_short_counts_at_the_assigned_dose_and_is_no_error(start):
    trial = start("NNN NN.")
    assert "incomplete_dose from false to true" in refused(trial.patch("P6", incomplete_dose=True), 422)
    patient = correct(trial, "P6", given_amount=6, incomplete_dose=True, toxicity=True)
    assert (arms_of(patient), patient["incomplete_dose"]) == ((2, 2, 6), True)
    assert (column(patient["decision"], "toxicities"), patient["decision"]["warnings"]) == ([0, 1, 0, 0], [])
