"""A nurse who checks the gap between patients, from the replies alone. It imports nothing from the project."""

from datetime import datetime, timedelta


class GapOracle:
    def __init__(self, committee):
        self.committee = committee

    def see(self, exchange):
        self.rule = exchange["procedures"].get("sentinel") or {}
        if self.rule.get("gap_applies", "first_cohort") == "first_cohort":
            return
        committee = self.committee
        released = committee.released()
        for patient in released:
            others = [other for other in released if other is not patient]
            assert not [other for other in others if other in self.sharing(dose_of(patient))], patient
            self.check_the_gap_has_passed(dose_of(patient))
        for arm, _ in committee.on_offer():
            self.check_the_gap_has_passed(arm)
            assert not [other for other in released if other in self.sharing(arm)], arm
        if (offer := exchange["decision"]["next_dose"]) and self.sharing(offer["arm"]):
            assert exchange["decision"]["slots"] <= 1

    def sharing(self, arm):
        """Return those whom a patient on this arm must keep the gap from."""
        rows = [
            row
            for row in self.committee.patients.values()
            if self.rule["gap_applies"] == "trial" or dose_of(row) == arm
        ]
        return rows if self.rule["gap_applies"] != "after_toxicity" or any(row["toxicity"] for row in rows) else []

    def check_the_gap_has_passed(self, arm):
        for row in self.sharing(arm):
            if row["started_at"] and not self.committee.is_undosed(row):
                given_at = row["last_dose_at" if self.rule.get("counted_from") == "last_dose" else "started_at"]
                assert given_at, row
                assert (
                    datetime.fromisoformat(given_at) + timedelta(hours=self.rule["gap_hours"]) <= self.committee.now
                ), row


def dose_of(patient):
    return patient.get("cohort_dose", patient)["arm"]
