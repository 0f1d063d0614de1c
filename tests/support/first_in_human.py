"""A whole first-in-human trial, told once, for staff who work over HTTP or in the browser.

The doses follow from BOIN's published boundaries for a 30% target: go up at a rate of 0.236 or less.
"""

from datetime import datetime, timedelta

from tests.support.server import ok, refused

DESIGN = {"kind": "boin", "doses": [10, 20, 40, 80], "dose_unit": "mg", "target_toxicity": 0.3, "max_patients": 30}
PROCEDURES = {"review": "every_cohort", "sentinel": {"hours": 48}, "observation_days": 21}
TEN, TWENTY, FORTY, THIRTY = 1, 2, 3, 5


def run(trial, staff, clock):
    clock.day = 0.375  # 09:00
    story = _Story(trial, staff, clock)
    story.first_cohort_with_a_screen_failure()
    story.second_cohort_with_a_halt()
    story.five_more_at_the_lower_dose()
    story.a_dose_in_between()
    story.selection_and_expansion()
    story.the_record()


class _Story:
    def __init__(self, trial, staff, clock):
        self.trial, self.staff, self.clock = trial, staff, clock

    def first_cohort_with_a_screen_failure(self):
        trial, staff = self.trial, self.staff
        self.is_held("review", proposing=(10, 3))
        for name in "ABC":
            staff.reserve(name)
        refused(trial.reserve("D"), 409, "no_open_slot")
        self.is_held("review", proposing=(10, 3))
        staff.approve()
        assert (trial.decision["status"], trial.decision["slots"], trial.decision["reserved"]) == ("enrolling", 0, 3)
        refused(trial.enroll("D"), 409, "no_open_slot")

        staff.enroll("A")
        self.is_held("sentinel", proposing=(10, 2))
        staff.cancel("A", "Low platelets.")
        refused(trial.enroll("A"), 409, "enrollment_cancelled")
        self.sentinel("B")
        self.enroll_and_dose("CD")
        self.observe("BCD")

    def second_cohort_with_a_halt(self):
        trial, staff = self.trial, self.staff
        self.is_held("review", proposing=(20, 3))
        staff.approve()
        self.sentinel("E")
        staff.enroll("F")
        staff.halt("E has a fever.")
        decision = trial.decision
        assert (decision["status"], decision["do_not_dose"], decision["proposal"]["slots"]) == (
            "suspended",
            ["A", "F"],
            1,
        )
        refused(trial.enroll("G"), 409, "no_open_slot")
        staff.resume()
        staff.dose("F")
        self.enroll_and_dose("G")
        self.observe("EFG")

    def five_more_at_the_lower_dose(self):
        self.is_held("review", proposing=(40, 3))
        self.staff.approve(arm=TWENTY, size=5)
        assert (self.trial.decision["next_dose"]["amount"], self.trial.decision["slots"]) == (20, 5)
        self.enroll_and_dose("HIJKL")
        refused(self.trial.enroll("M"), 409, "no_open_slot")
        self.staff.record("H", toxicity=True)
        self.observe("IJKL")
        self.is_held("review", proposing=(40, 3))  # 1 of 8

    def a_dose_in_between(self):
        self.staff.add_dose(30)
        self.is_held("review", proposing=(30, 3))
        self.staff.approve()
        self.sentinel("M")
        self.enroll_and_dose("NO")
        self.observe("MNO")
        self.is_held("review", proposing=(40, 3))

    def selection_and_expansion(self):
        trial, staff = self.trial, self.staff
        staff.select(TWENTY)
        conclusion = trial.decision["conclusion"]
        # 1 of 8 and 0 of 3 pool to one rate below the target, and BOIN then takes the higher dose.
        assert (trial.decision["status"], conclusion["selected_arm"], conclusion["design_selected_arm"]) == (
            "completed", TWENTY, THIRTY,
        )  # fmt: skip
        staff.expand([TWENTY, THIRTY], 2)
        assert (trial.decision["held_for"], trial.decision["held_by"]) == ("review", ["above_selected_dose"])
        staff.approve()
        assert (trial.decision["status"], trial.decision["slots"], trial.decision["next_track"]) == (
            "enrolling", 4, "expansion",
        )  # fmt: skip
        self.enroll_and_dose("PQRS")
        arms = [each["arm"] for each in trial.every("/patients")[-4:]]
        assert sorted(arms[:2]) == sorted(arms[2:]) == [TWENTY, THIRTY]
        self.observe("PQRS")
        assert (trial.decision["status"], trial.decision["conclusion"]) == ("completed", conclusion)

    def the_record(self):
        trial = self.trial
        patients = trial.every("/patients")
        assert [each["dose"]["amount"] for each in patients[:15]] == [10] * 4 + [20] * 8 + [30] * 3
        assert [each["randomization_number"] for each in patients] == list(range(1, 20))
        assert [each["patient_id"] for each in patients if each["cancelled"]] == ["A"]
        *of_cohorts, of_expansion = trial.every("/approvals")
        assert (of_expansion["cautions"], of_expansion["approved"]["slots"]) == (["above_selected_dose"], 4)
        approvals = [
            [(each[side]["next_dose"]["amount"], each[side]["slots"]) for side in ("proposed", "approved")]
            for each in of_cohorts
        ]
        assert approvals == [[(10, 3)] * 2, [(20, 3)] * 2, [(40, 3), (20, 5)], [(30, 3)] * 2]
        assert [each["cohort"] for each in of_cohorts] == [patients[n]["cohort"] for n in (1, 4, 7, 12)]
        codes = {warning["code"] for each in trial.every("/decisions") for warning in each["warnings"]}
        assert "protocol_deviation" not in codes
        assert trial.verification["valid"], trial.verification

    def is_held(self, held_for, proposing):
        decision = self.trial.decision
        assert [decision[name] for name in ("status", "held_for", "slots", "next_dose")] == [
            "waiting",
            held_for,
            0,
            None,
        ]
        assert (decision["proposal"]["next_dose"]["amount"], decision["proposal"]["slots"]) == proposing
        refused(self.trial.enroll("too soon"), 409, "no_open_slot")
        self.staff.sees(decision)

    def sentinel(self, name):
        self.staff.enroll(name)
        assert (self.trial.decision["held_for"], self.trial.decision["opens_at"]) == ("sentinel", None)
        self.staff.dose(name)
        opens_at = self.clock() + timedelta(hours=48)
        self.clock.day += 1.875
        decision = self.trial.decision
        assert (decision["held_for"], datetime.fromisoformat(decision["opens_at"])) == ("sentinel", opens_at)
        assert f"{opens_at:%Y-%m-%d %H:%M} UTC" in decision["summary"]
        self.staff.sees(decision)
        self.clock.day += 0.125
        assert self.trial.decision["status"] == "enrolling"

    def enroll_and_dose(self, names):
        for name in names:
            self.staff.enroll(name)
            self.staff.dose(name)

    def observe(self, names):
        self.clock.day += 20
        for name in names:
            self.staff.record(name, toxicity=False)
        assert (self.trial.decision["status"], self.trial.decision["held_for"]) == ("waiting", None)
        assert names[-1] in self.trial.decision["waiting_for"]
        self.clock.day += 1


class OverHttp:
    def __init__(self, trial, clock):
        self.site, self.committee, self.statistician = map(trial.as_role, ("coordinator", "reviewer", "statistician"))
        self.clock = clock

    def sees(self, decision):
        assert self.site.decision == self.committee.decision == decision

    def reserve(self, name):
        ok(self.site.reserve(name), 201)

    def enroll(self, name):
        ok(self.site.enroll(name), 201)

    def dose(self, name):
        ok(self.site.patch(name, started_at=self.clock().isoformat()))

    def record(self, name, toxicity):
        ok(self.site.patch(name, toxicity=toxicity))

    def cancel(self, name, why):
        ok(self.site.cancel(name, why), 201)

    def halt(self, why):
        ok(self.site.halt(why), 201)

    def approve(self, **choice):
        ok(self.committee.approve(**choice), 201)

    def resume(self):
        ok(self.committee.override("resume"))

    def select(self, arm):
        ok(self.committee.override("select_dose", arm=arm))

    def add_dose(self, amount):
        ok(self.statistician.post("/amendments", {"design": DESIGN | {"extra_doses": [amount]}, "reason": "Exposure."}))

    def expand(self, arms, patients):
        ok(self.statistician.override("expand", arms=arms, patients=patients))
