"""A trial rebuilt from its audit trail alone, and compared with what is stored."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

from decision_engines import Course, Decision, Patient, parse_design
from decision_engines.course import amendments, overrides
from decision_engines.course.overrides import Override
from models.tables import (
    AssignmentRow,
    AuditRow,
    DecisionRow,
    DesignRow,
    MappingRow,
    PatientRow,
    RedcapRow,
    WebhookRow,
)
from service import audit
from service.audit import BrokenError
from service.conduct import enrollment, randomization
from service.conduct.stored import StoredTrial, decision_of, patient_of
from service.webhooks import registration

# Another processor may round differently. What was stored is held exactly, by its hash.
_TOLERANCE = 0.002


class Rerun:
    def __init__(self, trial: StoredTrial, creation: AuditRow) -> None:
        self.trial = trial
        self.created, self.created_at = json.loads(creation.new), creation.at
        self.course = Course.start(parse_design(self.created["design"]))
        self.seeds = {row.generation: row.secret for row in trial.seeds()}
        self.stored = {row.number: row for row in trial.all(DecisionRow, DecisionRow.number)}
        self.designs = [self.created["design"]]
        self.assignments: list[dict[str, Any]] = []
        self.imported: list[Patient] = []
        self.versions: Counter[str | None] = Counter()
        self.documents: dict[str, Any] = {"mapping": None, "REDCap link": None}
        self.webhooks: dict[str | None, Any] = {}
        self.generation = 0
        self.decisions = 0

    def follow(self, entry: AuditRow) -> None:
        new = json.loads(entry.new)
        if entry.decision_number is not None:
            self.course = self.course.at(entry.at)
        self._note(entry, new)
        if entry.action in ("trial_created", "seed_replaced"):
            self.generation += 1
            if randomization.commitment(self.seeds.get(self.generation, "")) != new["seed_sha256"]:
                raise BrokenError(entry.sequence, "The stored seed is not the one that was logged.")
        elif entry.action == "patient_enrolled":
            self._check_draw(entry, new)
            self.course = self.course.enroll(_patient(new))
        elif entry.action == "patient_imported":
            self.imported.append(_patient(new if new["cohort_given"] else new | {"cohort": None}))
        elif entry.action == "import_applied":
            self.course, self.imported = self.course.absorb(self.imported), []
        elif entry.action in audit.PATIENT_ACTIONS:
            self.course = self.course.record(_patient(new))
        elif entry.action == "override_applied":
            self.course = overrides.apply_override(self.course, Override(**new, reason=entry.reason))
        elif entry.action == "design_amended":
            self.designs.append(new["design"])
            self.course = amendments.amend(self.course, parse_design(new["design"]))
        if entry.decision_number is not None:
            self._check_decision(entry, self.stored.get(entry.decision_number))

    def compare_tables(self) -> None:
        for name, stored, logged in self._comparisons():
            if stored != logged:
                raise BrokenError(None, f"The audit trail does not agree with the stored {name}.")

    def _comparisons(self) -> Iterator[tuple[str, object, object]]:
        trial, row, course, created = self.trial, self.trial.row, self.course, self.created
        yield (
            "trial's details",
            (row.title, row.blinded, row.kind, row.created_at),
            (created["title"], created["blinded"], course.design.kind, self.created_at),
        )
        yield "decisions", (len(self.stored), row.decision_number), (self.decisions, self.decisions)
        yield "seeds", len(self.seeds), self.generation
        designs = {each.version: json.loads(each.document) for each in trial.all(DesignRow, DesignRow.version)}
        yield "designs", (designs, row.design_version), (dict(enumerate(self.designs, 1)), len(self.designs))
        assignments = [
            {"patient_id": each.patient_id, "arm": each.arm, "track": each.track, "at": each.assigned_at}
            | enrollment.record(each)
            for each in trial.all(AssignmentRow, AssignmentRow.number)
        ]
        yield "assignments", assignments, self.assignments
        patients = [
            (each.position, dict(patient_of(each, course.design)), tuple(each.offered_arms), each.version)
            for each in trial.all(PatientRow, PatientRow.position)
        ]
        rerun = enumerate(zip(course.patients, course.offered, strict=True))
        yield "patients", patients, [(i, dict(each), arms, self.versions[each.patient_id]) for i, (each, arms) in rerun]
        mapping, link = trial.session.get(MappingRow, trial.id), trial.session.get(RedcapRow, trial.id)
        yield "mapping", mapping and json.loads(mapping.document), self.documents["mapping"]
        yield "REDCap link", link and json.loads(link.settings), self.documents["REDCap link"]
        hooks = [each for each in trial.all(WebhookRow, WebhookRow.id) if each.removed_at is None]
        yield "webhooks", {each.id: registration.record(each) for each in hooks}, self.webhooks

    def _note(self, entry: AuditRow, new: Any) -> None:
        """What the tables must hold, beside the trial's course."""
        if entry.action in audit.PATIENT_ACTIONS:
            self.versions[entry.subject] += 1
        elif entry.action == "mapping_set":
            self.documents["mapping"] = new
        elif entry.action in ("redcap_linked", "redcap_unlinked"):
            self.documents["REDCap link"] = new
        elif entry.action == "webhook_added":
            self.webhooks[entry.subject] = new
        elif entry.action == "webhook_removed":
            del self.webhooks[entry.subject]

    def _check_draw(self, entry: AuditRow, new: dict[str, Any]) -> None:
        self.assignments.append({name: value for name, value in new.items() if name in _DRAW} | {"at": entry.at})
        number = len(self.assignments)
        chances = {int(arm): chance for arm, chance in new["probabilities"].items()}
        if not _close(chances, dict(self.course.opening(new["track"]).draw)):
            raise BrokenError(entry.sequence, f"Assignment {number} was not drawn with the design's chances.")
        arm = randomization.draw(self.seeds[self.generation], number, chances)
        if (new["randomization_number"], new["seed_generation"], new["arm"]) != (
            number,
            self.generation,
            arm,
        ):
            raise BrokenError(entry.sequence, f"Assignment {number} does not follow from the seed.")

    def _check_decision(self, entry: AuditRow, row: DecisionRow | None) -> None:
        if row is None or audit.decision_hash(row) != entry.decision_hash:
            raise BrokenError(entry.sequence, f"Decision {entry.decision_number} is missing or was altered.")
        if not _close(_substance(decision_of(row)), _substance(self.course.decision)):
            raise BrokenError(
                entry.sequence,
                f"Decision {row.number}, made by trialhelm {row.software_version}, is intact, "
                "but this version computes a different one from the same data.",
            )
        self.decisions += 1


_DRAW = ("patient_id", "arm", "track", "randomization_number", "probabilities", "seed_generation")


def _patient(new: dict[str, Any]) -> Patient:
    return Patient(**{name: value for name, value in new.items() if name in Patient.model_fields})


def _substance(decision: Decision) -> dict[str, Any]:
    """A decision without its wording."""
    kept = {"status", "next_dose", "slots", "next_track", "waiting_for", "arms", "estimates", "conclusion"}
    return decision.model_dump(include=kept, exclude={"conclusion": {"message"}})


def _close(stored: object, again: object) -> bool:
    """A later version may report more, but must agree on all that was stored."""
    if isinstance(stored, dict) and isinstance(again, dict):
        return all(key in again and _close(value, again[key]) for key, value in stored.items())
    if isinstance(stored, list) and isinstance(again, list):
        return len(stored) == len(again) and all(map(_close, stored, again))
    if isinstance(stored, float) and isinstance(again, float):
        return abs(stored - again) <= _TOLERANCE * max(1, abs(stored))
    return stored == again
