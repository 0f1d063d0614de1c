"""Planned starts, withdrawals and the sentinel rule, as conditions that stand until a person answers them."""

from dataclasses import replace

import pytest

from decision_engines import ENGINES, RefusedError
from decision_engines.conduct.enrollment.reservations import count_places
from decision_engines.conduct.events.patients import RecordPatient
from decision_engines.conduct.events.procedures import Cancel, Halt
from tests.support.stories import BY_COHORT, ESCALATING, Clinic, day


def halted(story):
    return story.apply(Halt("The fridge failed."))


@pytest.mark.parametrize("kind", ENGINES)
class TestEveryDesign:
    @pytest.mark.parametrize("planned", [0, 1, 1.5])
    def test_a_plan_that_passes_during_a_halt_is_no_dose(self, kind, planned):
        story = halted(Clinic(kind).on_day(0.4).enroll(started_at=day(planned)))
        assert story.decision.do_not_dose == story.on_day(1.6).decision.do_not_dose == ["P1"]
        story.on_day(3).override("resume")
        assert (story.decision.do_not_dose, story.decision.held_by) == (["P1"], ["start_passed_while_withdrawn"])
        assert story.change(1, started_at=None).decision.do_not_dose == []

    def test_todays_date_passes_at_the_end_of_the_day_or_when_it_is_confirmed(self, kind):
        assert halted(Clinic(kind).on_day(0.4).enroll(started_at=day(0)).on_day(1)).decision.do_not_dose == []
        story = Clinic(kind).on_day(0.4).enroll(started_at=day(0))
        story.apply(RecordPatient(story.trial.patients[0], confirmed=["started_at"]))
        assert halted(story).decision.do_not_dose == []

    @pytest.mark.parametrize(("start", "is_inside"), [(0.5, False), (1.5, True), (2.5, False)])
    def test_a_start_inside_a_withdrawal_is_a_deviation_however_late_it_is_entered(self, kind, start, is_inside):
        story = halted(Clinic(kind).enroll().on_day(1)).on_day(2).override("resume").on_day(3)
        story.change(1, started_at=day(start))
        assert story.decision.held_by == ["dosed_while_withdrawn"] * is_inside

    def test_a_bare_date_on_the_day_of_a_halt_needs_its_time(self, kind):
        story = halted(Clinic(kind).on_day(0.25).enroll().on_day(0.5)).on_day(0.75)
        assert story.change(1, started_at=day(0)).decision.held_by == ["dosed_while_withdrawn"]
        assert story.change(1, started_at=day(0.4)).decision.held_by == []

    def test_an_outcome_alone_is_no_deviation(self, kind):
        story = halted(Clinic(kind).enroll(started_at=day(2.5)).on_day(1)).on_day(3).change(1, toxicity=False)
        assert story.cautions == []

    def test_a_start_before_the_day_of_enrollment_is_a_note(self, kind):
        story = Clinic(kind).enroll(started_at=day(-30))
        assert ("start_before_enrollment" in story.warnings, story.cautions) == (True, [])

    def test_a_sentinels_toxicity_holds_the_rest_whatever_the_review(self, kind):
        tolerant = {"overdose_cutoff": 0.9} if kind == "blrm" else {}  # or one toxicity would end the trial
        story = Clinic(kind, **tolerant).with_procedures(sentinel={"hours": 24}).enroll(started_at=day(-1.5))
        assert story.change(1, toxicity=True).decision.held_by == ["sentinel_toxicity"]
        assert story.approve().decision.slots > 0


@pytest.mark.parametrize("kind", ESCALATING)
class TestEveryDesignThatEscalates:
    def released(self, kind):
        story = Clinic.of(kind).with_procedures(sentinel={"hours": 48}).on_day(0.5).enroll(started_at=day(0.5))
        return story.on_day(3).enroll(2)

    def test_a_cancelled_patient_needs_a_free_slot_to_come_back(self, kind):
        story = Clinic.of(kind, "...").apply(Cancel("P1"))
        assert story.change(1, evaluable=True).decision.slots == 0
        story.apply(Cancel("P1")).enroll()
        with pytest.raises(RefusedError, match="no slot is open"):
            story.change(1, evaluable=True)
        assert sum(story.change(1, evaluable=True, started_at=day(-1)).column("patients")) == 4

    def test_a_corrected_time_takes_back_the_release(self, kind):
        story = self.released(kind).change(1, started_at=day(2.5))
        assert story.decision.do_not_dose == ["P2", "P3"]
        story.on_day(6).change(2, started_at=day(4.75))
        assert (story.decision.do_not_dose, story.cautions) == ([], [])

    def test_a_corrected_dose_takes_back_the_release_until_another_sentinel_is_observed(self, kind):
        story = self.released(kind).change(1, arm=2).approve()
        assert (story.decision.do_not_dose, story.decision.slots) == (["P2", "P3"], 1)
        assert story.enroll(started_at=day(3.5)).on_day(5.6).decision.do_not_dose == []

    def test_a_dose_inside_the_wait(self, kind):
        story = self.released(kind).change(2, started_at=day(1.5))
        assert (story.decision.held_by, story.decision.do_not_dose) == (["dosed_before_release"], ["P3"])

    @pytest.mark.parametrize(("left_on", "slots"), [(1, 1), (3, 3)])
    def test_a_sentinel_who_left_too_soon_is_replaced_by_another(self, kind, left_on, slots):
        story = Clinic.of(kind).with_procedures(sentinel={"hours": 48}).on_day(0.5).enroll(started_at=day(0.5))
        assert story.on_day(left_on).change(1, evaluable=False).on_day(4).decision.slots == slots


def test_a_dose_whose_sentinel_is_lost_waits_however_many_have_just_had_it():
    story = Clinic("maxed").with_procedures(sentinel={"hours": 48}).add(1, started_at=day(-5.5))
    story.add(2, started_at=day(-5.5)).add(2, 2, started_at=day(-0.5)).change(2, incomplete_dose=True).approve()
    assert (story.decision.held_for, story.decision.opens_at) == ("sentinel", day(1.5))


def test_a_patient_who_was_due_today_under_earlier_rules_does_not_escape_a_halt():
    story = halted(Clinic("boin").on_day(0.4).enroll(started_at=day(0)))
    story.trial = story.trial.with_stored(replace(story.trial.stored, rules=2, starts_due={}, withdrawals={}))
    assert story.on_day(2).decision.do_not_dose == ["P1"]


class TestOneActionDoesOneThing:
    @pytest.mark.parametrize("kind", BY_COHORT)
    def test_resume_lifts_a_halt_and_never_a_selection(self, kind):
        story = halted(Clinic.of(kind, "NNE NEE NEE")).override("select_dose", 2)
        assert ("halted" in story.reasons, story.decision.summary.startswith("A halt is")) == (True, True)
        assert (story.override("resume").conclusion, "halted" in story.reasons) == (("dose_selected", 2), False)
        with pytest.raises(RefusedError, match="reopen_trial"):
            story.override("resume")
        assert story.override("reopen_trial").conclusion is None

    def test_reopening_leaves_a_halt_in_force(self):
        story = halted(Clinic.of("boin", "NNN")).override("end_trial").override("reopen_trial")
        assert story.decision.status == "suspended"

    @pytest.mark.parametrize("kind", ["three_plus_three", "boin", "mtpi2", "crm"])
    def test_an_expansion_that_closes_its_dose_can_go_back_to_an_added_lower_one(self, kind):
        story = Clinic.of(kind, "NNN NNN").override("select_dose", 2).override("expand", arms=[2], patients=9)
        story.run("......").change(*range(7, 13), toxicity=True)
        skeleton = {"skeleton": [0.05, 0.12, 0.25, 0.4, 0.55, 0.08]} if kind == "crm" else {}
        story.amend(extra_doses=[15], **skeleton).override("reopen_trial", 6)
        assert (story.proposed, story.column("toxicities")[1], story.column("closed_for")[1]) == ((6, 3), 6, "toxicity")
        assert "no_longer_supported" not in story.cautions

    def test_a_named_arm_is_not_ignored_when_the_data_end_the_trial(self):
        story = Clinic.of("three_plus_three", "NNN T..").override("end_trial").change(5, 6, toxicity=True)
        assert story.override("reopen_trial", 1).next_arm == 1

    def test_a_set_dose_that_has_lapsed_stays_so_when_the_toxicity_is_corrected_away(self):
        story = Clinic.of("boin", "NNN NNT").override("set_next_dose", 3)
        assert story.change(1, toxicity=True).change(1, toxicity=False).next_arm == 2

    def test_the_committee_is_named_for_a_dose_that_it_lowered(self):
        story = Clinic.of("boin", "NNT").override("set_next_dose", 3).approve(arm=2)
        assert story.reasons["dose_set_by_review"].startswith("The committee")
        story = Clinic.of("boin", "NNN TT").approve(arm=1, is_committees=False)
        assert story.reasons["dose_set_by_override"].startswith("A statistician")


@pytest.mark.parametrize(
    ("changes", "cohorts", "places"), [({"titration": True}, ".", 1), ({"backfill": {}}, "NNE ...", 3)]
)
def test_reservations_count_the_next_escalation_cohort_at_its_real_size(changes, cohorts, places):
    assert count_places(Clinic.of("boin", cohorts, **changes).trial) == places
