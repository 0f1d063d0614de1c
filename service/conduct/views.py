"""What callers are shown. `blinding.py` says what a blinded caller gets instead."""

from datetime import datetime
from typing import Any

from pydantic import Field, JsonValue

from decision_engines.designs.registry import AnyDesign
from decision_engines.trial.balance import is_absent
from decision_engines.trial.decision import Decision, Dose, HeldFor, Proposal, Result, Status, Warnings
from decision_engines.trial.design import Endpoint
from decision_engines.trial.patients import Enrollment, Patient
from decision_engines.trial.procedures import Procedures
from decision_engines.trial.stored_state import Reservation
from service.audit import AuditEntry
from service.conduct.file_reading import FileReading


class TrialSummary(Result):
    trial_id: str
    title: str
    kind: str
    blinded: bool
    status: Status
    summary: str
    """In a blinded trial this names no arm, whoever asks."""
    created_at: datetime
    design_version: int
    held_for: HeldFor | None = None
    opens_at: datetime | None = None


class Trial(TrialSummary):
    design: AnyDesign | None
    """With every default written out. Null for a blinded caller."""
    warnings: Warnings
    """About the design."""
    endpoint: Endpoint
    """The scale on which to record efficacy."""
    uses_efficacy: bool
    """If not, efficacy may be recorded but is never awaited."""
    reads_efficacy: bool = False
    """Efficacy bears on the decisions, as a response does on backfill, even if it is never awaited."""
    toxicity_window_days: float | None
    """If set, give each patient's started_at, from which follow-up is counted."""
    efficacy_window_days: float | None = None
    """If set, "no response" is pending until a patient has been followed this long."""
    procedures: Procedures = Procedures()
    locked: bool = False
    """Nothing in it can change."""
    study_id: str | None = None
    """The study behind the design that it began with."""
    strata: dict[str, tuple[str, ...]] = {}
    """Each factor's levels. An enrollment must give one level of each."""


class Sync(Result):
    last_synced_at: datetime | None
    last_sync_failed: bool


class StoredDecision(Decision):
    number: int
    decided_at: datetime
    design_version: int
    software_version: str
    blinded: bool = False
    """True when arms, estimates, reasons and the conclusion are withheld from this caller."""
    sync: Sync | None = None
    """On the current decision of a trial that is linked to REDCap."""


class Dispensing(Result):
    """What a pharmacist sees of a patient. Arm and dose are null for a blinded caller."""

    patient_id: str
    arm: int | None = None
    dose: Dose | None = None
    cohort_dose: Dose | None = Field(default=None, exclude_if=is_absent)
    """For a patient on placebo within a cohort: the dose that it is to match. A blinded caller never gets it."""
    randomization_number: int | None = None
    """Null for a patient who was recorded rather than enrolled."""
    do_not_dose: bool = False
    """The assignment is withdrawn. They have not been dosed, and must not be."""
    cancelled: bool = False
    """Their enrollment was cancelled before any dose."""


class Assignment(Dispensing):
    assigned_at: datetime
    track: str | None = None
    probabilities: dict[int, float] | None = None
    """The chances that the arm was drawn with. Null for a pharmacist or a blinded caller.

    In a trial that has ever had `balance`, it is also null in an enrollment's reply, and for a site's staff.
    """


class StandingCaution(Result):
    code: str
    message: str


class NewAssignment(Assignment):
    cautions: list[StandingCaution] = []
    """Those that stood when the patient was enrolled, without holding the dose. It is empty for a blinded caller."""


def describe_enrollment(enrollment: Enrollment | None) -> dict[str, Any]:
    return {"assigned_arm": enrollment.arm, "enrolled_at": enrollment.at} if enrollment else {}


class PatientRecord(Dispensing):
    assigned_arm: int | None = None
    """The arm that their enrollment gave. If `arm` differs, they had the wrong dose. Null for a blinded caller."""
    enrolled_at: datetime | None = None
    given_amount: float | None = None
    """The amount that they received, if it is not on the list. Null for a blinded caller."""
    incomplete_dose: bool = False
    toxicity: bool | None
    efficacy: bool | float | None
    evaluable: bool
    cohort: int | None = None
    track: str | None = None
    site: str | None
    started_at: datetime | None
    last_dose_at: datetime | None = None
    efficacy_evaluable: bool = True
    followed_until: datetime | None = None
    unblinded_at: datetime | None = None
    """When an investigator first unblinded this patient."""
    strata: dict[str, str] | None = None
    measures: dict[str, float] | None = None
    """The figures that stopping rules limit, such as exposure. Null for a blinded caller."""
    record_order: int
    """1 for the first patient on record. An import keeps this order."""
    version: int
    """Also sent as the ETag. Quote it in If-Match to guard an edit."""

    def lacks_an_outcome(self, trial: Trial, as_of: datetime) -> bool:
        """Inside its window, "no" is not yet an outcome."""
        return any(self._unknown(trial, as_of))

    def is_pending(self, trial: Trial, as_of: datetime) -> bool:
        """Nothing more is to come of one who left inside the window."""
        patient, (toxicity, efficacy) = self.as_patient(), self._unknown(trial, as_of)
        awaits_toxicity = toxicity and not patient.has_left(trial.toxicity_window_days, as_of)
        awaits_efficacy = efficacy and not patient.has_left_unassessed(trial.efficacy_window_days, as_of)
        return self.evaluable and (awaits_toxicity or awaits_efficacy)

    def _unknown(self, trial: Trial, as_of: datetime) -> tuple[bool, bool]:
        counts_efficacy = trial.uses_efficacy and self.efficacy_evaluable
        return (
            self.toxicity is None or self.is_observed_so_far(trial, as_of),
            counts_efficacy and self.final_efficacy(trial, as_of) is None,
        )

    def is_observed_so_far(self, trial: Trial, as_of: datetime) -> bool:
        """Their "no DLT" is not final, since their window or their days of observation have not run out."""
        is_in_window = self._followed().is_inside_window(trial.toxicity_window_days, as_of)
        is_observed = self.as_patient().is_under_observation(trial.procedures.observation_days, as_of)
        return self.toxicity is False and (is_in_window or is_observed)

    def final_efficacy(self, trial: Trial, as_of: datetime) -> bool | float | None:
        return self._followed().final_efficacy(trial.efficacy_window_days, as_of)

    def _followed(self) -> Patient:
        return self.as_patient().model_copy(update={"started_at": self.started_at or self.enrolled_at})

    def as_patient(self) -> Patient:
        return Patient.model_construct(**{name: getattr(self, name) for name in Patient.model_fields})


class Unblinding(Result):
    patient_id: str
    arm: int
    dose: Dose
    unblinded_at: datetime
    """The first time, if this is a repeat."""


class RecordedPatient(PatientRecord):
    decision: StoredDecision


class EventRecord(Result):
    patient_id: str
    event_id: str
    term: str
    grade: int | None
    """Null while it is not yet graded."""
    related: bool | None
    """Null counts as related."""
    serious: bool
    onset: datetime | None
    withdrawn: bool
    """It was entered in error, and does not count."""
    version: int
    """Also sent as the ETag. Quote it in If-Match to guard an edit."""


class RecordedEvent(EventRecord):
    decision: StoredDecision


class PastDecision(StoredDecision):
    patients: list[PatientRecord]
    """The data as they stood."""


class Change(Result):
    patient_id: str
    event_id: str | None = Field(default=None, exclude_if=is_absent)
    """It is set if the change is to one of their adverse events."""
    is_new: bool
    old: dict[str, JsonValue]
    new: dict[str, JsonValue]


class Conflict(Result):
    """A value of the source's that was not stored. A caution with this `code` stays on the decision."""

    patient_id: str
    event_id: str | None = Field(default=None, exclude_if=is_absent)
    field: str
    recorded: JsonValue
    in_source: JsonValue
    """Null is pending."""
    code: str


class ImportResult(Result):
    dry_run: bool
    after_decision: int
    """From a dry run, send this with the real import to confirm it. It stands for this file, mapping and trial."""
    added: int
    changed: int
    unchanged: int
    changes: list[Change]
    conflicts: list[Conflict] = []
    """These patients are not counted as unchanged."""
    warnings: Warnings
    """About the file. The decision has its own."""
    decision: StoredDecision | None
    """Null in a blinded caller's dry run."""
    reading: FileReading | None = None
    """Which column gave each field, what each value was taken to mean, and what was skipped."""


class ApprovalRecord(Result):
    """The doses, the cohort and the reference are null for a blinded caller."""

    decision_number: int
    """The decision that the committee saw."""
    cohort: int | None = None
    proposed: Proposal | None
    """Null if the approval only answered cautions, while no slot was open."""
    approved: Proposal | None
    cautions: list[str] = []
    """The codes of the cautions that awaited it. It is empty for a blinded caller."""
    approved_by: str
    approved_at: datetime
    reference: str | None = None


class DesignVersion(Result):
    version: int
    design: AnyDesign


class Seed(Result):
    generation: int
    seed: str
    sha256: str
    """As the audit trail logged it when the seed was made."""


class Seeds(Result):
    seeds: list[Seed]


class Export(Result):
    software_version: str
    trial: Trial
    decision: StoredDecision
    designs: list[DesignVersion]
    patients: list[PatientRecord]
    assignments: list[Assignment]
    decisions: list[StoredDecision]
    audit: list[AuditEntry]
    approvals: list[ApprovalRecord] = []
    reservations: list[Reservation] = []
    """Every one that was made, standing or not."""
    events: list[EventRecord] = []
    """The adverse events."""
