"""Shorthand for moving a `Course` by hand."""

from datetime import UTC, datetime, timedelta

from decision_engines import Course, Patient, parse_design
from decision_engines.course.amendments import amend
from decision_engines.course.overrides import Override, apply_override
from tests.support.designs import patients
from tests.support.variants import example


def day(number):
    return datetime(2026, 3, 1, tzinfo=UTC) + timedelta(days=number)


def drawn(course, rng):
    """The arm and any strata of the next patient."""
    strata = {factor: rng.choice(levels) for factor, levels in course.design.factors.items()} or None
    chances = course.chances(course.opening(), strata)
    return {"arm": rng.choices(list(chances), chances.values())[0], "strata": strata}


class Story:
    """A trial on an example design. Patients are P1, P2 and so on, and each step gives the story back."""

    def __init__(self, kind, history="", **changes):
        self.design = example(kind, **changes)
        self.course = Course.start(parse_design(self.design)).at(day(0))
        self.treat(history)

    def treat(self, history):
        for each in patients(history):
            self.add(each.arm, toxicity=each.toxicity, efficacy=each.efficacy)
        return self

    def add(self, arm, count=1, **fields):
        for _ in range(count):
            self.course = self.course.record(Patient(patient_id=f"P{len(self.course.patients) + 1}", arm=arm, **fields))
        return self

    def change(self, *numbers, **fields):
        records = {number - 1: self.course.patients[number - 1].model_copy(update=fields) for number in numbers}
        self.course = self.course.revise(records)
        return self

    def override(self, action, arm=None):
        self.course = apply_override(self.course, Override(action=action, arm=arm, reason="Agreed."))
        return self

    def amend(self, **changes):
        self.course = amend(self.course, parse_design(self.design | changes))
        self.design |= changes
        return self

    def on_day(self, number):
        self.course = self.course.at(day(number))
        return self

    @property
    def decision(self):
        return self.course.decision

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
        return [each.code for each in self.decision.cautions]

    @property
    def warnings(self):
        return [each.code for each in self.decision.warnings]

    @property
    def reasons(self):
        return {each.code: each.message for each in self.decision.reasons}

    def column(self, name):
        return [getattr(arm, name) if hasattr(arm, name) else arm.estimates.get(name) for arm in self.decision.arms]
