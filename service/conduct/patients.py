"""Recording and reading patients. Facts are always accepted, and nothing is erased."""

from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any

from pydantic import Field
from pydantic_core import to_jsonable_python
from sqlalchemy import select

from decision_engines import InvalidInputError, Patient, RefusedError
from decision_engines.conduct.records import check_patient
from decision_engines.conduct.trial import refuse_if_locked
from decision_engines.trial.balance import Stratum
from decision_engines.trial.counting import find_arm_of_amount
from decision_engines.trial.errors import show
from decision_engines.trial.fields import Arm, Changes, Document, Flag, Name, Number, Positive, Prose, Serial
from decision_engines.trial.patients import Efficacy, Moment, Toxicity
from models.database import Database
from models.tables import AssignmentRow, PatientRow, RedcapRow
from service.access.roles import Actor, Right
from service.common.errors import StaleError
from service.common.paging import Page, Window
from service.conduct import blinding, twins
from service.conduct.events import Changed, Recorded
from service.conduct.locked import LockedTrial
from service.conduct.procedure_events import Cancelled
from service.conduct.stored import StoredTrial, find_cohort_dose, patient_of
from service.conduct.transactions import changing, reading
from service.conduct.views import Dispensing, PatientRecord, RecordedPatient, describe_enrollment


class PatientFields(Changes):
    """A field that is left out stays as it is. To erase one, send null with a reason."""

    patient_id: Name | None = None
    """If given, the same as in the address."""
    arm: Arm | None = None
    """Needed only for a patient who was not enrolled through the service."""
    toxicity: Toxicity = None
    """Null means pending, never "no"."""
    efficacy: Efficacy = None
    evaluable: Flag = True
    cohort: Serial | None = None
    track: Name | None = None
    site: Name | None = None
    started_at: Moment | None = None
    """A PATCH that repeats a planned start, once that has come, confirms that the dose was given."""
    last_dose_at: Moment | None = None
    """When the last dose of their course was given. A sentinel rule may count its waits from here."""
    efficacy_evaluable: Flag = True
    """If false, efficacy is never awaited or counted. Toxicity still is."""
    followed_until: Moment | None = None
    """When they left inside a window."""
    strata: Stratum | None = None
    """Their level of every factor. A correction draws nothing again, and the urn keeps the stratum that was used."""
    given_amount: Positive | None = None
    """The amount that they received, if it is not on the list. It sets `arm` to the highest dose not above it."""
    incomplete_dose: Flag = False
    """The dose was cut short. A toxicity counts at the assigned dose, and a patient without one is replaced."""
    measures: Annotated[dict[Name, Number | None], Field(max_length=100)] | None = None
    """Figures that a stopping rule names. One that is left out stays as it is, and a null erases it."""
    reason: Prose | None = None
    """Needed to change a value that is already recorded."""

    def sent(self, patient_id: str) -> dict[str, Any]:
        if self.patient_id not in (None, patient_id):
            raise InvalidInputError(
                "patient_id",
                f"got {show(self.patient_id)}, but the address says {show(patient_id)}; make them agree.",
            )
        return {name: getattr(self, name) for name in self.model_fields_set - {"patient_id", "reason"}}


class PatientChanges(PatientFields):
    """Only the fields that are sent change."""


class Cancellation(Document):
    reason: Prose


def record(
    database: Database,
    actor: Actor,
    trial_id: str,
    patient_id: str,
    fields: Mapping[str, Any],
    *,
    reason: str | None = None,
    may_create: bool = True,
    only_new: bool = False,
    may_confirm: bool = True,
    if_version: Collection[str] | None = None,
) -> tuple[RecordedPatient, bool]:
    """Set these fields of a patient, and say whether the patient is new. `if_version` may hold "*".

    A planned start that is sent again confirms the dose, unless the caller is only sending its whole record again.
    """
    with changing(database, actor, trial_id, Right.RECORD) as trial:
        if trial.blind and any(fields.get(name) is not None for name in blinding.HIDDEN_FIELDS):
            # Refused whatever the value, or the reply would tell a right guess from a wrong one.
            raise blinding.refusal("set a patient's dose, cohort or track; send the outcomes alone")
        if trial.blind and None in (fields.get("measures") or {}).values():
            # The reply would show whether there was one.
            raise blinding.refusal("erase a measure; send the right value, or ask someone who is unblinded")
        if trial.blind:  # they were shown a null there, so sending it back must not erase the amount
            unseen = ("given_amount",) if fields.get("measures") else ("given_amount", "measures")
            fields = {name: value for name, value in fields.items() if name not in unseen}
        row = trial.session.get(PatientRow, (trial_id, patient_id))
        if trial.is_elsewhere(patient_id) or (row is None and (trial.blind or not may_create)):
            raise trial.no_such_patient(patient_id)
        if row is not None and only_new:
            raise RefusedError(
                "already_recorded", f"{show(patient_id)} is already on record; change that record instead."
            )
        if if_version is not None and (row is None or not {"*", str(row.version)} & set(if_version)):
            raise StaleError(
                "stale_version", "This patient has changed since you read them (If-Match); read them again."
            )
        if row is None:
            _add(trial, patient_id, fields, reason)
        else:
            _change(trial, row.position, fields, reason, may_confirm=may_confirm)
        return _recorded(trial, patient_id), row is None


def cancel(
    database: Database, actor: Actor, trial_id: str, patient_id: str, reason: str
) -> tuple[RecordedPatient, bool]:
    """Also says whether the cancellation is new."""
    with changing(database, actor, trial_id, Right.RECORD) as trial:
        trial.patient_row(patient_id)
        is_new = patient_id not in trial.marks.cancelled
        if is_new:
            trial.make(Cancelled(patient_id, reason))
        return _recorded(trial, patient_id), is_new


def _recorded(trial: LockedTrial, patient_id: str) -> RecordedPatient:
    (view,) = records(trial, [trial.session.get_one(PatientRow, (trial.id, patient_id), populate_existing=True)])
    return RecordedPatient(**dict(view), decision=trial.decision())


def get(database: Database, actor: Actor, trial_id: str, patient_id: str) -> PatientRecord | Dispensing:
    with reading(database, actor, trial_id, Right.READ_ASSIGNMENTS, unblinds=f"patient {patient_id}") as trial:
        return _for_role(actor, records(trial, [trial.patient_row(patient_id)])[0])


def list_patients(database: Database, actor: Actor, trial_id: str, window: Window) -> Page[PatientRecord | Dispensing]:
    with reading(database, actor, trial_id, Right.READ_ASSIGNMENTS, unblinds="patients") as trial:
        rows, following = window.rows(trial.session, trial.patient_rows(), PatientRow.position)
        return Page(items=[_for_role(actor, patient) for patient in records(trial, rows)], next=following)


def every_record(trial: StoredTrial) -> list[PatientRecord]:
    return records(trial, trial.session.scalars(trial.patient_rows().order_by(PatientRow.position)).all())


def records(trial: StoredTrial, rows: Sequence[PatientRow]) -> list[PatientRecord]:
    query = select(AssignmentRow.patient_id, AssignmentRow.number).filter_by(trial_id=trial.id)
    if len(rows) == 1:
        query = query.filter_by(patient_id=rows[0].patient_id)
    numbers = dict(trial.session.execute(query).all())
    design, marks, enrollments = trial.design, trial.marks, trial.load_enrollments()
    full = [
        PatientRecord(
            **dict(patient_of(row, design)),
            dose=design.dose(row.arm),
            cohort_dose=find_cohort_dose(trial.latest, design, row.arm, row.cohort),
            randomization_number=numbers.get(row.patient_id),
            **marks.of(row.patient_id),
            **describe_enrollment(enrollments.get(row.patient_id)),
            record_order=row.position + 1,
            version=row.version,
            unblinded_at=row.unblinded_at,
        )
        for row in rows
    ]
    return [blinding.patient(patient) for patient in full] if trial.blind else full


def _add(trial: LockedTrial, patient_id: str, fields: Mapping[str, Any], reason: str | None) -> None:
    refuse_if_locked(trial.state)
    twins.refuse_twins(trial, [patient_id])
    if fields.get("arm") is None and (amount := fields.get("given_amount")) and not fields.get("incomplete_dose"):
        fields = {**fields, "arm": find_arm_of_amount(trial.design, amount)}
    if fields.get("arm") is None:
        raise InvalidInputError(
            "arm", f"{show(patient_id)} is not on record yet; give the arm received, or enroll them first."
        )
    site = trial.sites.site_of_new(fields.get("site") or trial.reserved_sites().get(patient_id))
    fields = {**fields, "site": site, "measures": _merge_measures(trial, None, fields.get("measures"))}
    trial.make(Recorded(Patient(patient_id=patient_id, **fields), reason=reason))


def _merge_measures(
    trial: LockedTrial, recorded: Mapping[str, float] | None, sent: Mapping[str, float | None] | None
) -> dict[str, float] | None:
    if sent is None:
        return None
    for name in sent if trial.blind else ():  # whatever is on record, which the reply must not show
        trial.procedure_state.procedures.check_measure(name)
    return {name: value for name, value in {**(recorded or {}), **sent}.items() if value is not None} or None


def _change(
    trial: LockedTrial, position: int, fields: Mapping[str, Any], reason: str | None, *, may_confirm: bool
) -> None:
    before = trial.state.patients[position]
    # Every patient has an arm, and the design places them, so a null there changes nothing.
    sent = {name: value for name, value in fields.items() if value is not None or name not in blinding.PLACEMENT}
    enrollment = trial.state.enrollments.get(before.patient_id)
    if enrollment and before.given_amount and sent.get("given_amount", before.given_amount) is None:
        sent.setdefault("arm", enrollment.arm)  # the arm came from the amount, which was a mistake
    if "measures" in sent:
        sent["measures"] = _merge_measures(trial, before.measures, sent["measures"])
    # A blinded caller's measure gets the same reply whether it is new, the same as that on record, or another.
    is_guess = trial.blind and "measures" in sent
    after = check_patient(trial.state, before.model_copy(update=sent), before)
    old, new = (to_jsonable_python(dict(record)) for record in (before, after))
    confirmed = _find_confirmed(trial, before.patient_id, sent) if reason else []
    if may_confirm and "started_at" in sent and trial.state.stored.is_planned(after):
        confirmed = sorted({*confirmed, "started_at"})
    if old == new and not confirmed and not is_guess:
        return
    refuse_if_locked(trial.state)
    trial.sites.refuse_moving_to(after.site)
    # A refusal leaves no audit entry, so in a blinded trial it must show no value.
    overwritten = [
        name if trial.row.blinded else f"{name} from {show(old[name])} to {show(new[name])}"
        for name in after.overwrites(before)
        if not (trial.blind and name in blinding.HIDDEN_COLUMNS)
    ]
    if overwritten and reason is None:
        problem = f"this changes {' and '.join(overwritten)}; add a reason, for the audit trail."
        raise InvalidInputError("reason", problem, "reason_required")
    trial.make(Changed(after, confirmed, reason))


def _find_confirmed(trial: LockedTrial, patient_id: str, fields: Collection[str]) -> list[str]:
    """Return the doubted fields that an entry with a reason settles. A linked project must be corrected itself."""
    doubts = [doubt for doubt in trial.state.source_doubts if doubt.patient_id == patient_id and doubt.field in fields]
    is_linked = bool(doubts) and trial.session.get(RedcapRow, trial.id) is not None
    pulled = {doubt.field for doubt in doubts if doubt.source == "redcap" and is_linked}
    return sorted({doubt.field for doubt in doubts} - pulled)


def _for_role(actor: Actor, patient: PatientRecord) -> PatientRecord | Dispensing:
    if actor.may(Right.READ_DATA):
        return patient
    return Dispensing(**{name: getattr(patient, name) for name in Dispensing.model_fields})
