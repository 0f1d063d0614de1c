"""What the audit entries say that the tables must hold. No rule of any design is needed for this."""

import json
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from decision_engines import Patient
from decision_engines.conduct import TrialState
from models.tables import AssignmentRow, AuditRow, DecisionRow, DesignRow, EventRow, MappingRow, PatientRow, RedcapRow
from service import audit
from service.audit import BrokenError, Record
from service.conduct import blinding, enrollment, events, randomization
from service.conduct.stored import StoredTrial, patient_of
from service.webhooks import registration

_DRAW = ("patient_id", "arm", "track", "randomization_number", "probabilities", "seed_generation")


class Ledger:
    def __init__(self, trial: StoredTrial, creation: AuditRow) -> None:
        self.trial = trial
        self.created, self.created_at = json.loads(creation.new), creation.at
        self.seeds = {row.generation: row.secret for row in trial.seeds()}
        self.decisions: dict[int, DecisionRow] = {row.number: row for row in trial.all(DecisionRow, DecisionRow.number)}
        self.designs: list[Any] = []
        self.patients: dict[str | None, Patient] = {}
        self.assignments: list[dict[str, Any]] = []
        self.versions: Counter[str | None] = Counter()
        self.event_versions: Counter[tuple[str, str]] = Counter()
        self.documents: dict[str, Any] = {"mapping": None, "REDCap link": None}
        self.webhooks: dict[str | None, Any] = {}
        self.unblinded: dict[str | None, datetime] = {}
        self.generation = self.decision_count = 0

    def note(self, entry: AuditRow, record: Record) -> DecisionRow | None:
        """Gives the entry's decision, if it has one."""
        action, new = record.action, record.new
        if action in ("trial_created", "seed_replaced"):
            self.generation += 1
            if randomization.commitment(self.seeds.get(self.generation, "")) != new["seed_sha256"]:
                raise BrokenError(entry.sequence, "The stored seed is not the one that was logged.")
        if action in ("trial_created", "design_amended"):
            self.designs.append(new["design"])
        if action in audit.PATIENT_ACTIONS:
            self.patients[record.subject] = events.read_patient(new)
            self.versions[record.subject] += blinding.makes_a_version(record, is_blinded=self.created["blinded"])
        if action in audit.EVENT_ACTIONS:
            self.event_versions[new["patient_id"], new["event_id"]] += 1
        if action == "patient_enrolled":
            self._note_draw(entry, new)
        elif action == "patient_unblinded":
            self.unblinded.setdefault(record.subject, entry.at)
        elif action == "mapping_set":
            self.documents["mapping"] = new
        elif action in ("redcap_linked", "redcap_unlinked"):
            self.documents["REDCap link"] = new
        elif action == "webhook_added":
            self.webhooks[record.subject] = new
        elif action == "webhook_removed":
            del self.webhooks[record.subject]
        return None if entry.decision_number is None else self._decision(entry, entry.decision_number)

    def compare_tables(self, state: TrialState) -> None:
        for name, stored, logged in self._comparisons(state):
            if stored != logged:
                raise BrokenError(None, f"The audit trail does not agree with the stored {name}.")

    def _decision(self, entry: AuditRow, number: int) -> DecisionRow:
        row = self.decisions.get(number)
        if row is None or audit.decision_hash(row) != entry.decision_hash:
            raise BrokenError(entry.sequence, f"Decision {number} is missing or was altered.")
        self.decision_count += 1
        return row

    def _note_draw(self, entry: AuditRow, new: dict[str, Any]) -> None:
        self.assignments.append({name: new[name] for name in _DRAW} | {"at": entry.at})
        number = len(self.assignments)
        chances = {int(arm): chance for arm, chance in new["probabilities"].items()}
        arm = randomization.draw(self.seeds[self.generation], number, chances)
        if (new["randomization_number"], new["seed_generation"], new["arm"]) != (number, self.generation, arm):
            raise BrokenError(entry.sequence, f"Assignment {number} does not follow from the seed.")

    def _comparisons(self, state: TrialState) -> Iterator[tuple[str, object, object]]:
        trial, row, created = self.trial, self.trial.row, self.created
        yield (
            "trial's details",
            (row.title, row.blinded, row.kind, row.created_at),
            (created["title"], created["blinded"], state.design.kind, self.created_at),
        )
        yield "decisions", (len(self.decisions), row.decision_number), (self.decision_count,) * 2
        yield "seeds", len(self.seeds), self.generation
        designs = {design.version: json.loads(design.document) for design in trial.all(DesignRow, DesignRow.version)}
        yield "designs", (designs, row.design_version), (dict(enumerate(self.designs, 1)), len(self.designs))
        assignments = [
            {"patient_id": draw.patient_id, "arm": draw.arm, "track": draw.track, "at": draw.assigned_at}
            | enrollment.record(draw)
            for draw in trial.all(AssignmentRow, AssignmentRow.number)
        ]
        yield "assignments", assignments, self.assignments
        rows = trial.all(PatientRow, PatientRow.position)
        patients = [
            (stored.position, dict(patient_of(stored, state.design)), tuple(stored.offered_arms), stored.version)
            for stored in rows
        ]
        rerun = enumerate(zip(state.patients, state.offered, strict=True))
        yield (
            "patients",
            patients,
            [(i, dict(patient), arms, self.versions[patient.patient_id]) for i, (patient, arms) in rerun],
        )
        numbers = [(stored.position, stored.version) for stored in trial.all(EventRow, EventRow.position)]
        logged = list(enumerate(self.event_versions[event.key] for event in state.adverse_events))
        yield "adverse events", (trial.load_events(), numbers), (state.adverse_events, logged)
        yield (
            "unblindings",
            {stored.patient_id: stored.unblinded_at for stored in rows if stored.unblinded_at},
            self.unblinded,
        )
        mapping, link = trial.session.get(MappingRow, trial.id), trial.session.get(RedcapRow, trial.id)
        yield "mapping", mapping and json.loads(mapping.document), self.documents["mapping"]
        yield "REDCap link", link and json.loads(link.settings), self.documents["REDCap link"]
        hooks = registration.active(trial.session, trial.id)
        yield "webhooks", {hook.id: registration.record(hook) for hook in hooks}, self.webhooks
