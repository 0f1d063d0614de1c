"""A stored trial as its staff see it: their requests, their own notes, and the replies as plain JSON."""

import json
import re
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from uuid import uuid4

import pytest

from decision_engines import InvalidInputError, Patient, RefusedError
from decision_engines.conduct.events.overrides import Override
from decision_engines.trial.fields import validated
from decision_engines.trial.stored_state import SourceDoubt
from service import audit, verification
from service.access.roles import Actor, Right
from service.common.errors import ForbiddenError
from service.common.paging import Window
from service.conduct import (
    adverse_events,
    approvals,
    enrollment,
    imports,
    patients,
    randomization,
    reservations,
    trials,
)
from service.conduct.transactions import changing, find, reading
from tests.machine import facts

ACTORS = {role: Actor(role, role) for role in ("statistician", "reviewer", "coordinator", "monitor")}
WHY = "The committee asked for it."
BLANK = {
    "toxicity": None,
    "efficacy": None,
    "evaluable": True,
    "efficacy_evaluable": True,
    "started_at": None,
    "followed_until": None,
    "last_dose_at": None,
    "given_amount": None,
    "incomplete_dose": False,
    "assigned_arm": None,
    "enrolled_at": None,
    "plan": None,  # "ahead" until a planned start passes, and "missed" if it passed under a flag
    "events": {},
}


@dataclass
class Notes:
    """What the staff know from their own requests, without asking the service."""

    design: dict
    uses_efficacy: bool
    now: datetime
    patients: dict = field(default_factory=dict)
    is_suspended: bool = False
    is_locked: bool = False
    set_dose: int | None = None
    procedures: dict = field(default_factory=dict)
    rules: list = field(default_factory=list)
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

    def copy(self):
        """A patient's notes are replaced and never changed, so the copy need not go deeper."""
        return Notes(**{name: copy(value) for name, value in vars(self).items()})


@dataclass
class View:
    """The trial at one moment."""

    notes: Notes
    decision: dict
    patients: list
    assignments: list
    blinded: dict | None
    """In a blinded trial, the decision and the patients as a coordinator gets them."""


@dataclass
class Step:
    """One request, and the trial on either side of it."""

    request: str
    body: dict
    by: str
    before: View
    after: View
    reply: dict | None
    refusal: dict | None

    def as_exchange(self):
        """Give the oracle what went over the wire, and none of the notes."""
        view = self.after
        return {
            "at": view.notes.now.isoformat(),
            **{name: getattr(self, name) for name in ("by", "request", "body", "reply", "refusal")},
            **{name: getattr(view, name) for name in ("decision", "patients", "blinded")},
            **{name: getattr(view.notes, name) for name in ("design", "procedures")},
        }


@contextmanager
def running(database, watch):
    """`watch` is given every step. The first request must be `create`."""
    with pytest.MonkeyPatch.context() as patch:
        trial = Trial(database, watch)
        patch.setattr(audit, "now", lambda: trial.notes.now)
        patch.setattr(randomization, "new_seed", lambda: f"{trial.seed:064x}")
        yield trial


class Trial:
    """To add a request, write a method `_name` that makes it and then brings the notes up to date."""

    def __init__(self, database, watch):
        self.database, self.id, self.watch = database, uuid4().hex, watch
        self.notes = Notes({}, uses_efficacy=False, now=datetime(2030, 1, 1, 9, tzinfo=UTC))
        self.view, self.seed, self.is_blinded = None, 0, False
        self.log, self.decision_numbers = [], []

    @property
    def decision(self):
        return self.view.decision

    def do(self, request, by="statistician", **body):
        """`seen` counts back from the latest decision to the one that was read. Only a refusal may be raised."""
        self.log.append((request, body if by == "statistician" else {"by": by, **body}))
        if "seen" in body:
            number = self.decision_numbers[max(-1 - body["seen"], -len(self.decision_numbers))]
            body = {name: value for name, value in body.items() if name != "seen"} | {"decision_number": number}
        self.at, reply, refusal = (self.database, ACTORS[by], self.id), None, None
        try:
            reply = getattr(self, f"_{request}")(**body)
        except (InvalidInputError, RefusedError, ForbiddenError) as error:
            refusal = {"code": error.code, "message": str(error)}
        before, self.view = self.view, self._read()
        self.decision_numbers.append(self.decision["number"])
        self.watch(Step(request, body, by, before or self.view, self.view, reply, refusal))
        return refusal is None

    def date(self, days_ahead):
        return (self.notes.now + timedelta(days=days_ahead)).isoformat()

    def new_id(self, after=0):
        return f"P{len(self.notes.patients) + after + 1}"

    def _verify(self):
        return _plain(verification.verify_trial(*self.at))

    def _create(self, design, blinded=False, seed=0):
        self.seed, self.is_blinded = seed, blinded
        request = {"trial_id": self.id, "title": "A trial", "design": design, "blinded": blinded}
        request |= {"procedures": {"review": "never"}} if design["kind"] == "ascending_dose" else {}
        self._note_design(trials.create(*self.at[:2], validated(trials.NewTrial, request)))

    def _amend(self, **changes):
        request = validated(trials.Amendment, {"design": self.notes.design | changes, "reason": WHY})
        self._note_design(trials.amend(*self.at, request)[0])

    def _enroll(self, **body):
        assignment, is_new = enrollment.enroll(*self.at, validated(enrollment.Enrollment, body))
        if is_new:
            name, start = body["patient_id"], body.get("started_at")
            drawn = assignment if assignment.arm is not None else self._ask_the_pharmacy(name)
            placed = {"arm": drawn.arm, "assigned_arm": drawn.arm, "track": drawn.track}
            if facts.is_balanced(self.decision):
                self.notes.draws.append((body.get("strata"), placed["arm"]))
            self._note_patient(name, placed | {"started_at": start, "enrolled_at": self.date(0)})
            if start == self.date(0)[:10]:
                self.notes.patients[name] = self.notes.patients[name] | {"plan": "ahead"}
        return _plain(assignment)

    def _ask_the_pharmacy(self, name):
        with self.database.read() as session:
            return patients.records(stored := self._find(session, "monitor"), [stored.patient_row(name)])[0]

    def _record(self, patient_id, **fields):
        sent = validated(patients.PatientChanges, fields).sent(patient_id)
        record, _ = patients.record(*self.at, patient_id, sent, reason=WHY)
        self._note_patient(patient_id, fields | ({} if "arm" in fields else {"arm": record.arm}))

    def _import(self, rows, doubts=None):
        """With `doubts`, the file answers every earlier doubt, and raises these."""
        with changing(*self.at, Right.RECORD) as locked:
            batch = self._make_batch(rows, doubts or (), locked.state.source_doubts if doubts is None else ())
            imports.apply_file(locked, batch, WHY, {"source": "file"}, fingerprint="", after_decision=None)
        for row in rows:
            known = self.notes.patients.get(row["patient_id"], {})
            fields = {
                name: value for name, value in row.items() if name != "patient_id" and known.get(name, ...) != value
            }
            self._note_patient(row["patient_id"], fields)

    def _what_if(self, **row):
        """Two dry runs, which differ in one toxicity."""
        with reading(*self.at, Right.RECORD, unblinds=None) as stored:
            return {
                side: _plain(imports.preview(stored, self._make_batch([row | outcome]), WHY, "").decision)
                for side, outcome in (("without", {"toxicity": False}), ("with", {"toxicity": True}))
            }

    def _set_procedures(self, **procedures):
        """A procedure that is left out would stay in force, so each one that is dropped is sent as null."""
        changes = dict.fromkeys(self.notes.procedures) | procedures
        trials.set_procedures(*self.at, validated(trials.NewProcedures, {"procedures": changes, "reason": WHY}))
        self.notes.procedures = procedures

    def _set_rules(self, rules):
        request = {"procedures": {"stopping_rules": rules}, "reason": WHY}
        trials.set_procedures(*self.at, validated(trials.NewProcedures, request))
        self.notes.rules = rules

    def _record_event(self, patient_id, event_id, **fields):
        sent = validated(adverse_events.EventFields, fields).sent(patient_id, event_id)
        adverse_events.record(*self.at, (patient_id, event_id), sent, reason=WHY)
        events = self.notes.patients[patient_id]["events"]
        self._note_patient(patient_id, {"events": events | {event_id: events.get(event_id, {}) | fields}})

    def _approve(self, **choice):
        request = validated(approvals.NewApproval, {"reference": f"Minutes {len(self.log)}.", **choice})
        decision, _ = approvals.approve(*self.at, request)
        self.notes.cautions_seen = {(caution.code, caution.arm) for caution in decision.cautions}
        if self.notes.procedures.get("review") != "every_cohort" and "arm" not in choice:
            self.notes.approved = {"arm": None, "slots": 12, "before": set(facts.evaluable(self.notes))}
            return
        # While enrolling, `slots` leaves out those that are reserved or wait for a sentinel. The minutes have them.
        minutes = _plain(approvals.list_approvals(*self.at, Window()))["items"][-1]
        if minutes["proposed"] is None:
            return
        proposal = self.decision["proposal"] or self.decision | {"slots": minutes["proposed"]["slots"]}
        arm = choice.get("arm") or (proposal["next_dose"] and proposal["next_dose"]["arm"])
        if "arm" in choice and self.notes.set_dose in facts.arms_with_reason(self.decision, "dose_set_by_override"):
            assert facts.amount(self.notes, arm) <= facts.amount(self.notes, self.notes.set_dose)
            self.notes.set_dose = arm  # the committee lowered a statistician's dose, which keeps its waivers
        # At another dose, a new cohort may begin.
        whole = self.notes.design.get("cohort_size", 3) * ("arm" in choice)
        slots = choice.get("size") or max(proposal["slots"], whole)
        self.notes.approved = {"arm": arm, "slots": slots, "before": set(facts.evaluable(self.notes))}

    def _halt(self):
        trials.halt(*self.at, trials.Halt(reason=f"Halt {len(self.log)}."))
        self.notes.is_suspended = True

    def _reserve(self, patient_id):
        if reservations.reserve(*self.at, reservations.NewReservation(patient_id=patient_id))[1]:
            self.notes.reserved[patient_id] = self.notes.now + timedelta(days=14)

    def _cancel(self, patient_id):
        patients.cancel(*self.at, patient_id, WHY)
        self._note_patient(patient_id, {"evaluable": False})
        self.notes.cancelled.add(patient_id)

    def _override(self, action, **body):
        trials.override(*self.at, validated(Override, {"action": action, "reason": WHY, **body}))
        notes = self.notes
        notes.expansion_was_ended |= action == "end_trial" and bool(notes.expansion)
        if action in ("expand", "reopen_trial"):
            notes.expansion, notes.expansion_was_ended = body.get("arms"), False
        if action in ("suspend", "resume"):
            notes.is_suspended = action == "suspend"
        if action in ("lock", "unlock"):
            notes.is_locked = action == "lock"
        if action in ("set_next_dose", "reopen_trial") and body.get("arm") is not None:
            notes.set_dose = body["arm"]

    def _wait(self, days):
        """A negative number sets the clock back, and a start that is then in the future is a plan."""
        self.notes.now += timedelta(days=days)
        for name, patient in self.notes.patients.items() if days < 0 else ():
            if patient["started_at"] and facts.read_time(patient["started_at"]) > self.notes.now:
                self.notes.patients[name] = patient | {"plan": patient["plan"] or "ahead"}
        with reading(*self.at, Right.READ_DATA, unblinds=None):
            pass  # any read stores the decision that time has brought

    def _note_design(self, reply):
        self.notes.design, self.notes.uses_efficacy = _plain(reply)["design"], reply.uses_efficacy

    def _note_patient(self, name, fields):
        notes = self.notes
        old = notes.patients.get(name, BLANK)
        if "started_at" in fields:
            is_ahead = fields["started_at"] and facts.read_time(fields["started_at"]) > notes.now
            fields = fields | {"plan": "ahead" if is_ahead else None}
        new = notes.patients[name] = old | fields
        notes.reserved.pop(name, None)
        notes.cancelled -= {name} if new["evaluable"] else set()
        is_corrected = any(old[outcome] not in (None, new[outcome]) for outcome in ("toxicity", "efficacy"))
        if is_corrected or (new["toxicity"] and not old["toxicity"]):
            notes.approved = None

    def _note_plans_that_passed(self, decision):
        doubt = facts.cautions(decision).get("start_passed_while_withdrawn", {"message": ""})
        for name, patient in self.notes.patients.items():
            if patient["plan"] == "ahead" and facts.read_latest_time(patient["started_at"]) <= self.notes.now:
                was_flagged = name in self.decision["do_not_dose"] and name in decision["do_not_dose"]
                self.notes.patients[name] = patient | {"plan": "missed" if was_flagged else None}
            if name in re.findall(r"P\d+", doubt["message"]):
                self.notes.patients[name] = patient | {"plan": "missed"}

    def _make_batch(self, rows, doubts=(), earlier_doubts=()):
        """As from a file, whose missing columns leave what is on record."""
        known = {patient["patient_id"]: patient for patient in self.view.patients}
        merged = [known.get(row["patient_id"], {}) | row for row in rows]
        records = [Patient(**{name: row[name] for name in row.keys() & Patient.model_fields}) for row in merged]
        doubts = [SourceDoubt(source="file", field="toxicity", **doubt) for doubt in doubts]
        return imports.Batch(records, warnings=[], doubts=doubts, earlier_doubts=earlier_doubts)

    def _read(self):
        # The staff enroll, so only a monitor is shown the urn's chances.
        with self.database.read() as session:
            stored = self._find(session, "monitor")
            if self.view and stored.row.decision_number == self.decision["number"]:
                decision, records, assignments = self.decision, self.view.patients, self.view.assignments
                blinded = self.view.blinded
            else:
                decision, records = _plain(stored.decision()), list(map(_plain, patients.every_record(stored)))
                is_anyone_enrolled = any(record["enrolled_at"] for record in records)
                assignments = _plain(enrollment.page(stored, Window()))["items"] if is_anyone_enrolled else []
                blinded = self._read_blinded(stored.session, decision) if self.is_blinded else None
        self._note_plans_that_passed(decision)
        if decision["status"] in ("stopped", "completed"):
            self.notes.reserved = {}
        if self.view and facts.open_arms(self.notes, decision) - facts.open_arms(self.view.notes, self.decision):
            self.notes.draws = []
        return View(self.notes.copy(), decision, records, assignments, blinded)

    def _find(self, session, role):
        return find(session, ACTORS[role], self.id, Right.READ_DATA)

    def _read_blinded(self, session, decision):
        stored = self._find(session, "coordinator")
        records = patients.every_record(stored) if decision["do_not_dose"] else ()
        return {"decision": _plain(stored.decision()), "patients": list(map(_plain, records))}


def _plain(reply):
    return json.loads(reply.model_dump_json())
