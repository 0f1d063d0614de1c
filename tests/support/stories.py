"""Shorthand for taking a trial through its events, one by one."""

from datetime import UTC, datetime, timedelta

from decision_engines import Patient, parse_design
from decision_engines.conduct import apply, decide, start_trial
from decision_engines.conduct.balancing import find_chances
from decision_engines.conduct.events.amendments import Amend
from decision_engines.conduct.events.event import PassTime
from decision_engines.conduct.events.overrides import ApplyOverride, Override
from decision_engines.conduct.events.patients import RecordPatient, find_opening
from decision_engines.conduct.events.suppositions import SupposeOutcomes
from tests.support.designs import patients
from tests.support.variants import example


def day(number):
    return datetime(2026, 3, 1, tzinfo=UTC) + timedelta(days=number)


def drawn(trial, rng):
    """Draw the arm, and any strata, of the next patient."""
    strata = {factor: rng.choice(levels) for factor, levels in trial.design.factors.items()} or None
    chances = find_chances(trial, find_opening(trial), strata)
    return {"arm": rng.choices(list(chances), chances.values())[0], "strata": strata}


class Story:
    """A trial on an example design. Patients are P1, P2 and so on, and each step gives the story back."""

    def __init__(self, kind, history="", **changes):
        self.design = example(kind, **changes)
        self.trial = start_trial(parse_design(self.design))
        self.on_day(0).treat(history)

    def apply(self, event):
        """Apply any event, with the clock where it stands."""
        self.trial = apply(self.trial, event, self.trial.stored.as_of)
        return self

    def treat(self, history):
        for patient in patients(history):
            self.add(patient.arm, toxicity=patient.toxicity, efficacy=patient.efficacy)
        return self

    def add(self, arm, count=1, **fields):
        for _ in range(count):
            self.apply(RecordPatient(Patient(patient_id=f"P{len(self.trial.patients) + 1}", arm=arm, **fields)))
        return self

    def change(self, *numbers, **fields):
        """Change these patients' records. Several change at once, with no look in between."""
        records = {number - 1: self.trial.patients[number - 1].model_copy(update=fields) for number in numbers}
        return self.apply(RecordPatient(*records.values()) if len(records) == 1 else SupposeOutcomes(records))

    def override(self, action, arm=None, **fields):
        return self.apply(ApplyOverride(Override(action=action, arm=arm, reason="Agreed.", **fields)))

    def amend(self, **changes):
        self.apply(Amend(parse_design(self.design | changes)))
        self.design |= changes
        return self

    def on_day(self, number):
        self.trial = apply(self.trial, PassTime(), day(number))
        return self

    @property
    def decision(self):
        return decide(self.trial)

    @property
    def next_arm(self):
        return self.decision.next_dose and self.decision.next_dose.arm

    @property
    def state(self):
        return self.decision.status, self.next_arm

    @property
    def conclusion(self):
        return self.decision.conclusion and (self.decision.conclusion.code, self.decision.conclusion.selected_arm)

    @property
    def cautions(self):
        return [caution.code for caution in self.decision.cautions]

    @property
    def warnings(self):
        return [warning.code for warning in self.decision.warnings]

    @property
    def reasons(self):
        return {reason.code: reason.message for reason in self.decision.reasons}

    def column(self, name):
        return [getattr(arm, name) if hasattr(arm, name) else arm.estimates.get(name) for arm in self.decision.arms]
