"""Shorthand for taking a trial through its events, one by one."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from random import Random

from decision_engines import Patient, parse_design
from decision_engines.conduct import apply, decide, start_trial
from decision_engines.conduct.balancing import find_chances
from decision_engines.conduct.enrollment.gate import find_gate, pick_leading
from decision_engines.conduct.events.amendments import Amend
from decision_engines.conduct.events.approvals import Approve
from decision_engines.conduct.events.event import PassTime
from decision_engines.conduct.events.overrides import ApplyOverride, Override
from decision_engines.conduct.events.patients import Enroll, RecordPatient, find_opening
from decision_engines.conduct.events.procedures import SetProcedures
from decision_engines.conduct.events.suppositions import SupposeOutcomes
from decision_engines.trial.procedures import Procedures
from tests.support.designs import patients
from tests.support.variants import example

BY_COHORT = ("three_plus_three", "mtpi", "mtpi2", "i3plus3", "boin", "crm", "blrm", "boin12", "efftox", "rule_table")
ESCALATING = (*BY_COHORT, "seamless")


def day(number):
    return datetime(2026, 3, 1, tzinfo=UTC) + timedelta(days=number)


def drawn(trial, rng, track=None):
    """Draw the arm, and any strata, of the next patient."""
    strata = {factor: rng.choice(levels) for factor, levels in trial.design.factors.items()} or None
    chances = find_chances(trial, find_opening(trial, track), strata)
    return {"arm": rng.choices(list(chances), chances.values())[0], "strata": strata}


def start_as_if_approved(design):
    """Start a trial that gives the design's own answer, as a simulated one does."""
    trial = start_trial(design)
    return trial.with_stored(replace(trial.stored, holds_doses=False))


class Story:
    """A trial on an example design. Patients are P1, P2 and so on, and each step gives the story back.

    It gives the design's own answer, as if every caution were approved. `Clinic` holds a dose as a stored trial does.
    """

    holds_doses = False

    def __init__(self, kind, history="", **changes):
        self.design = example(kind, **changes)
        self.trial = start_trial(parse_design(self.design))
        self.trial = self.trial.with_stored(replace(self.trial.stored, holds_doses=self.holds_doses))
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


class Clinic(Story):
    """A trial as a clinic runs it: each patient is enrolled first, and their outcome is recorded afterwards."""

    holds_doses = True
    track = None

    def __init__(self, kind, cohorts="", **changes):
        self.rng = Random(0)
        super().__init__(kind, **changes)
        self.run(cohorts)

    @classmethod
    def of(cls, kind, cohorts="", **changes):
        """A trial that escalates in threes. A seamless one enrolls on its escalation track."""
        story = cls(kind, **changes)
        story.track = "escalation" if kind == "seamless" else None
        return story.run(cohorts)

    def run(self, cohorts):
        """Enroll each group of letters, and then record its outcomes in turn. A full stop is left pending."""
        for letters in cohorts.split():
            first = len(self.trial.patients) + 1
            self.enroll(len(letters))
            for number, letter in enumerate(letters, first):
                if letter != ".":
                    self.change(number, toxicity=letter in "TB", efficacy=letter in "EB")
        return self

    def enroll(self, count=1, **fields):
        for _ in range(count):
            patient_id = f"P{len(self.trial.patients) + 1}"
            draw = drawn(self.trial, self.rng, self.track)
            self.apply(Enroll(Patient(patient_id=patient_id, track=self.track, **draw | fields)))
        return self

    def approve(self, **fields):
        return self.apply(Approve(**fields))

    def with_procedures(self, **procedures):
        return self.apply(SetProcedures(Procedures.model_validate(procedures)))

    @property
    def proposed(self):
        """The arm and the slots that are on offer, or that would be after an approval."""
        source = self.decision.proposal or self.decision
        openings = find_gate(self.trial).proposed
        return source.next_dose and source.next_dose.arm, pick_leading(openings).slots if openings else 0
