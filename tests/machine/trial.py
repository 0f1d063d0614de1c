"""A stored trial as its staff see it: their requests, their own notes, and the replies as plain JSON."""

import json
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from uuid import uuid4

import pytest

from decision_engines import InvalidInputError, Patient, RefusedError
from decision_engines.conduct.events.overrides import Override
from decision_engines.trial.fields import validated
from service import audit, verification
from service.access.roles import Actor, Right
from service.common.paging import Window
from service.conduct import approvals, enrollment, imports, patients, randomization, reservations, trials
from service.conduct.transactions import changing, reading
from tests.machine import facts

STAFF, WHY = Actor("staff", "statistician"), "The committee asked for it."
REVIEWER, MONITOR = Actor("chair", "reviewer"), Actor("monitor", "monitor")
BLANK = {
    "toxicity": None,
    "efficacy": None,
    "evaluable": True,
    "efficacy_evaluable": True,
    "started_at": None,
    "followed_until": None,
}


@dataclass
class Notes:
    """What the staff know from their own requests, without asking the service."""

    design: dict
    uses_efficacy: bool
    now: datetime
    patients: dict = field(default_factory=dict)
    is_suspended: bool = False
    set_dose: int | None = None
    procedures: dict = field(default_factory=dict)
    approved: dict | None = None
    """The last approval: its `arm`, which is None for a draw, its `slots`, and who came `before` it."""
    cautions_seen: set = field(default_factory=set)
    reserved: dict = field(default_factory=dict)
    """When each reservation expires."""
    cancelled: set = field(default_factory=set)
    expansion: list | None = None
    expansion_was_ended: bool = False
    draws: list = field(default_factory=list)
    """The strata and the arm of each balanced draw, since an arm was last added or reopened."""


@dataclass
class View:
    """The trial at one moment."""

    notes: Notes
    decision: dict
    patients: list
    assignments: list


@dataclass
class Step:
    """One request, and the trial on either side of it."""

    request: str
    details: tuple
    before: View
    after: View
    reply: dict | None
    refusal: str | None


@contextmanager
def running(database, design, watch):
    """`watch` is given every step."""
    with pytest.MonkeyPatch.context() as patch:
        trial = Trial(database, watch)
        patch.setattr(audit, "now", lambda: trial.notes.now)
        patch.setattr(randomization, "new_seed", lambda: "5e" * 32)
        trial.do("create", design)
        yield trial


class Trial:
    """To add a request, write a method `_name` that makes it and then brings the notes up to date."""

    def __init__(self, database, watch):
        self.id, self.watch = uuid4().hex, watch
        self.at = (database, STAFF, self.id)
        self.notes = Notes({}, uses_efficacy=False, now=datetime(2030, 1, 1, tzinfo=UTC))
        self.view = None
        self.log = []

    @property
    def decision(self):
        return self.view.decision

    def do(self, request, *details):
        """Anything raised but a refusal fails the test."""
        self.log.append((request, *details))
        reply = refusal = None
        try:
            reply = getattr(self, f"_{request}")(*details)
        except (InvalidInputError, RefusedError) as error:
            refusal = str(error)
        before, self.view = self.view, self._read()
        self.watch(Step(request, details, before or self.view, self.view, reply, refusal))

    def date(self, days_ahead):
        return (self.notes.now + timedelta(days=days_ahead)).isoformat()

    def new_id(self, after=0):
        return f"P{len(self.notes.patients) + after + 1}"

    def verification(self):
        return _plain(verification.verify_trial(*self.at))

    def _create(self, design):
        request = {"trial_id": self.id, "title": "A trial", "design": design, "blinded": False}
        self._note_design(trials.create(*self.at[:2], validated(trials.NewTrial, request)))

    def _amend(self, changes):
        request = validated(trials.Amendment, {"design": self.notes.design | changes, "reason": WHY})
        self._note_design(trials.amend(*self.at, request)[0])

    def _enroll(self, name, fields):
        request = validated(enrollment.Enrollment, {"patient_id": name, **fields})
        assignment, is_new = enrollment.enroll(*self.at, request)
        if is_new and facts.is_balanced(self.decision):
            self.notes.draws.append((fields.get("strata"), assignment.arm))
        if is_new:
            self._note_patient(
                name, {"arm": assignment.arm, "started_at": fields.get("started_at"), "track": assignment.track}
            )
        return _plain(assignment)

    def _record(self, name, fields):
        patients.record(*self.at, name, validated(patients.PatientChanges, fields).sent(name), reason=WHY)
        self._note_patient(name, fields)

    def _import_rows(self, rows):
        batch = self._make_batch(rows)
        with changing(*self.at, Right.RECORD) as locked:
            imports.apply_file(locked, batch, WHY, {"source": "file"}, fingerprint="", after_decision=None)
        for name, fields in rows.items():
            self._note_patient(name, fields)

    def _what_if(self, name, fields):
        """Two dry runs, which differ in one toxicity."""
        with reading(*self.at, Right.RECORD, unblinds=None) as stored:
            return {
                side: _plain(imports.preview(stored, self._make_batch({name: fields | outcome}), WHY, "").decision)
                for side, outcome in (("without", {"toxicity": False}), ("with", {"toxicity": True}))
            }

    def _set_procedures(self, procedures):
        """A procedure that is left out would stay in force, so each one that is dropped is sent as null."""
        changes = dict.fromkeys(self.notes.procedures) | procedures
        trials.set_procedures(*self.at, validated(trials.NewProcedures, {"procedures": changes, "reason": WHY}))
        self.notes.procedures = procedures

    def _approve(self, choice):
        request = {"decision_number": self.decision["number"], "reference": "The minutes."} | choice
        decision, _ = approvals.approve(self.at[0], REVIEWER, self.id, validated(approvals.NewApproval, request))
        self.notes.cautions_seen = {(each.code, each.arm) for each in decision.cautions}
        # While enrolling, `slots` leaves out those that are reserved or wait for a sentinel. The minutes have them.
        minutes = _plain(approvals.list_approvals(*self.at, Window()))["items"][-1]
        proposal = self.decision["proposal"] or self.decision | {"slots": minutes["proposed"]["slots"]}
        arm = choice.get("arm") or (proposal["next_dose"] and proposal["next_dose"]["arm"])
        if "arm" in choice and self.notes.set_dose in facts.arms_with_reason(self.decision, "dose_set_by_override"):
            assert facts.amount(self.notes, arm) <= facts.amount(self.notes, self.notes.set_dose)
            self.notes.set_dose = arm  # the committee lowered a statistician's dose, which keeps its waivers
        # At another dose, a new cohort may begin.
        whole = self.notes.design.get("cohort_size", 3) * ("arm" in choice)
        self.notes.approved = {"arm": arm, "slots": choice.get("size") or max(proposal["slots"], whole)}
        self.notes.approved["before"] = set(facts.evaluable(self.notes))

    def _halt(self):
        trials.halt(*self.at, trials.Halt(reason=WHY))
        self.notes.is_suspended = True

    def _reserve(self, name):
        if reservations.reserve(*self.at, reservations.NewReservation(patient_id=name))[1]:
            self.notes.reserved[name] = self.notes.now + timedelta(days=14)

    def _cancel(self, name):
        patients.cancel(*self.at, name, WHY)
        self._note_patient(name, {"evaluable": False})
        self.notes.cancelled.add(name)

    def _expand(self, arms, more):
        trials.override(
            *self.at, validated(Override, {"action": "expand", "arms": arms, "patients": more, "reason": WHY})
        )
        self.notes.expansion, self.notes.expansion_was_ended = arms, False

    def _override(self, action, arm):
        trials.override(*self.at, validated(Override, {"action": action, "arm": arm, "reason": WHY}))
        self.notes.expansion_was_ended |= action == "end_trial" and bool(self.notes.expansion)
        if action in ("suspend", "resume"):
            self.notes.is_suspended = action == "suspend"
        if action in ("set_next_dose", "resume") and arm is not None:
            self.notes.set_dose = arm

    def _wait(self, days):
        self.notes.now += timedelta(days=days)

    def _note_design(self, reply):
        self.notes.design, self.notes.uses_efficacy = _plain(reply)["design"], reply.uses_efficacy

    def _note_patient(self, name, fields):
        notes = self.notes
        old = notes.patients.get(name, BLANK)
        new = notes.patients[name] = old | fields
        notes.reserved.pop(name, None)
        notes.cancelled -= {name} if new["evaluable"] else set()
        is_corrected = any(old[each] not in (None, new[each]) for each in ("toxicity", "efficacy"))
        if is_corrected or (new["toxicity"] and not old["toxicity"]):
            notes.approved = None

    def _make_batch(self, rows):
        """As from a file, whose missing columns leave what is on record."""
        known = {each["patient_id"]: each for each in self.view.patients}
        merged = [known.get(name, {"patient_id": name}) | fields for name, fields in rows.items()]
        records = [Patient(**{name: row[name] for name in row.keys() & Patient.model_fields}) for row in merged]
        return imports.Batch(records, warnings=[], doubts=[], earlier_doubts=[])

    def _read(self):
        # The staff enroll, so only a monitor is shown the urn's chances.
        with reading(self.at[0], MONITOR, self.id, Right.READ_DATA, unblinds=None) as stored:
            decision = _plain(stored.decision())
            assignments = _plain(enrollment.page(stored, Window()))["items"]
        if decision["status"] in ("stopped", "completed"):
            self.notes.reserved = {}
        if self.view and facts.open_arms(self.notes, decision) - facts.open_arms(self.view.notes, self.decision):
            self.notes.draws = []
        records = _plain(patients.list_patients(*self.at, Window()))["items"]
        return View(deepcopy(self.notes), decision, records, assignments)


def _plain(reply):
    return json.loads(reply.model_dump_json())
