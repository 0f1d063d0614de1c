"""Many patients' records as one change: all or nothing, with one decision."""

import hmac
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pydantic_core import to_jsonable_python

from decision_engines import InvalidInputError, Patient, RefusedError
from decision_engines.conduct import TrialState, apply, decide
from decision_engines.conduct.cautions import source_doubts
from decision_engines.conduct.trial import refuse_if_locked
from decision_engines.trial.decision import Reason
from decision_engines.trial.stored_state import SourceDoubt
from decision_engines.trial.wording import listing
from service import __version__, audit
from service.common.errors import StaleError
from service.conduct import blinding, twins
from service.conduct.event_imports import EventBatch
from service.conduct.events import Imported, LoggedEvent
from service.conduct.locked import LockedTrial
from service.conduct.sites import taken
from service.conduct.stored import StoredTrial
from service.conduct.views import Change, Conflict, ImportResult, StoredDecision


@dataclass(frozen=True)
class Batch:
    """What a file or a pull would bring into a trial."""

    patients: Sequence[Patient]
    """Their records as they would stand afterwards."""
    warnings: Sequence[Reason]
    doubts: Sequence[SourceDoubt]
    """The doubts that this source raises."""
    earlier_doubts: Sequence[SourceDoubt]
    """The doubts that stood before, and that it does not answer."""
    places: Mapping[str, str] = field(default_factory=dict)
    """By patient, where the source lists them, such as "row 7"."""
    guessed: Sequence[str] = ()
    """The patients for whom a blinded caller sends a measure. Each counts as changed, whatever is on record."""

    def plan(
        self, trial: StoredTrial, reason: str | None, source: Mapping[str, object]
    ) -> tuple[Imported | None, ImportResult]:
        """Return the event, or None if nothing would change, and a reply that lacks only its decision."""
        return _plan(trial, self, reason, source)

    def list_overwritten(self, trial: StoredTrial) -> list[str]:
        known = {patient.patient_id: patient for patient in trial.state.patients}
        pairs = ((patient, known[patient.patient_id]) for patient in self.patients if patient.patient_id in known)
        # An arm that moves would show that an amount is on record.
        hidden = blinding.HIDDEN_COLUMNS if trial.blind else ()
        return [
            f"{name} of {new.patient_id}" for new, old in pairs for name in new.overwrites(old) if name not in hidden
        ]


AnyBatch = Batch | EventBatch


def preview(trial: StoredTrial, batch: AnyBatch, reason: str | None, fingerprint: str) -> ImportResult:
    """Show what a file would do. `fingerprint` stands for the mapping, and how the file was read with it."""
    event, result = batch.plan(trial, reason, {})
    result = result.model_copy(update={"dry_run": True, "after_decision": _number_preview(trial, batch, fingerprint)})
    if (needed := _reason_needed(trial, batch)) and reason is None:
        note = Reason(code="reason_required", message=f"To go ahead, give a reason: {needed}", severity="note")
        result = result.model_copy(update={"warnings": [note, *result.warnings]})
    if trial.blind:  # trying outcomes to see how the status moves would tell who is on which arm
        return blinding.import_result(result)
    state = apply(trial.state, event, trial.now) if event else trial.state
    decision = StoredDecision(
        **dict(trial.sites.decision(decide(state))),
        number=trial.row.decision_number + bool(event),
        decided_at=trial.now,
        design_version=trial.row.design_version,
        software_version=__version__,
    )
    return result.model_copy(update={"decision": decision})


def apply_file(
    trial: LockedTrial,
    batch: AnyBatch,
    reason: str | None,
    source: Mapping[str, str],
    fingerprint: str,
    after_decision: int | None,
) -> ImportResult:
    """Store a file. One with a caution is stored only if `after_decision` shows that a person has previewed it."""
    if after_decision not in (None, _number_preview(trial, batch, fingerprint)):
        message = "after_decision: the trial, the file or its mapping has changed since the preview; preview it again."
        raise StaleError("stale_version", message)
    cautions = [warning for warning in batch.warnings if warning.severity == "caution"]
    confirmed = {"confirmed": [warning.code for warning in cautions]} if cautions else {}
    event, result = batch.plan(trial, reason, {**source, **confirmed})
    if (needed := _reason_needed(trial, batch)) and reason is None:
        raise InvalidInputError("reason", f"{needed} Add a reason, for the audit trail.", "reason_required")
    if cautions and after_decision is None:
        problem = (
            f"nothing was imported. {' '.join(warning.message for warning in cautions)} Correct the file. "
            "If it is right as it stands, check its preview (dry_run), and send that preview's after_decision with it."
        )
        raise InvalidInputError("file", problem, "confirmation_required")
    return _store(trial, event, result)


def apply_pull(trial: LockedTrial, batch: AnyBatch, reason: str) -> ImportResult:
    return _store(trial, *batch.plan(trial, reason, {"source": "redcap"}))


def visible_state(trial: StoredTrial) -> TrialState:
    """What a file is read against, so that no fault or warning can name another site's patient."""
    state = trial.state
    if not trial.sites.hidden:
        return state
    own = [index for index, patient in enumerate(state.patients) if patient.patient_id not in trial.sites.hidden]
    patients, offered = [state.patients[index] for index in own], [state.offered[index] for index in own]
    return TrialState.restore(state.design, patients, offered, state.stored, state.enrollments)


def _store(trial: LockedTrial, event: LoggedEvent | None, result: ImportResult) -> ImportResult:
    if event:
        trial.make(event)
    result = result.model_copy(update={"decision": trial.decision()})
    return blinding.import_result(result) if trial.blind else result


def _plan(
    trial: StoredTrial, batch: Batch, reason: str | None, source: Mapping[str, object]
) -> tuple[Imported | None, ImportResult]:
    patients = _at_own_sites(trial, batch)
    twins.refuse_twins(trial, (patient.patient_id for patient in patients))
    changes, conflicts = _find_changes(trial, patients, set(batch.guessed)), _find_conflicts(trial, batch.doubts)
    added = sum(change.is_new for change in changes)
    noted = {item.patient_id for item in changes} | {item.patient_id for item in conflicts}
    result = ImportResult(
        dry_run=False,
        after_decision=trial.row.decision_number,
        added=added,
        changed=len(changes) - added,
        unchanged=sum(patient.patient_id not in noted for patient in patients),
        changes=changes,
        conflicts=conflicts,
        warnings=[*batch.warnings, *source_doubts.find_cautions(batch.doubts)],
        decision=None,
    )
    # A caller who is limited to some sites cannot answer a doubt about another site's patient.
    standing = trial.state.source_doubts
    elsewhere = [doubt for doubt in standing if doubt.patient_id in trial.sites.hidden]
    raised = [doubt for doubt in batch.doubts if doubt.patient_id not in trial.sites.hidden]
    distinct = {doubt.model_dump_json(): doubt for doubt in (*batch.earlier_doubts, *elsewhere, *raised)}
    doubts, are_new = list(distinct.values()), distinct.keys() != {doubt.model_dump_json() for doubt in standing}
    if not changes and not are_new:
        return None, result
    refuse_if_locked(trial.state)
    by_id = {patient.patient_id: patient for patient in patients}
    about = {**source, **result.model_dump(include={"added", "changed", "unchanged"})}
    return Imported(
        [by_id[change.patient_id] for change in changes], doubts if are_new else None, about, reason
    ), result


def _number_preview(trial: StoredTrial, batch: AnyBatch, fingerprint: str) -> int:
    """Return a number that only this preview gives. It is keyed, so that it cannot betray a blinded mapping."""
    shown = to_jsonable_python([fingerprint, trial.row.decision_number, batch])
    digest = hmac.digest(bytes.fromhex(trial.seeds()[0].secret), audit.canonical(shown).encode(), "sha256")
    return int.from_bytes(digest[:4]) >> 1  # small enough for any client's integers


def _at_own_sites(trial: StoredTrial, batch: Batch) -> Sequence[Patient]:
    reserved = trial.reserved_sites()
    if trial.sight.sites is None and not reserved:
        return batch.patients

    def place_at_site(patient: Patient) -> Patient:
        row = batch.places.get(patient.patient_id, patient.patient_id)
        try:
            if trial.is_elsewhere(patient.patient_id):
                raise taken()
            site = trial.sites.site_of_new(patient.site or reserved.get(patient.patient_id))
        except InvalidInputError as error:
            raise InvalidInputError(error.field, f"{row} names no site, and {error.problem}", error.code) from None
        except RefusedError as error:
            raise type(error)(error.code, f"Nothing was imported. See {row}. {error}") from None
        return patient.model_copy(update={"site": site})

    return list(map(place_at_site, batch.patients))


def _find_changes(trial: StoredTrial, patients: Sequence[Patient], guessed: set[str]) -> list[Change]:
    known = {patient.patient_id: patient for patient in trial.state.patients}
    changes = []
    for patient in patients:
        if earlier := known.get(patient.patient_id):  # a dump would leave out a field that has just been unset
            old, new = (to_jsonable_python(dict(record)) for record in (earlier, patient))
        else:
            old, new = {}, patient.model_dump(mode="json", exclude={"patient_id"})
        differing = [name for name in new if old.get(name) != new[name]]
        if differing or patient.patient_id in guessed:
            sides = {"old": {name: old.get(name) for name in differing}, "new": {name: new[name] for name in differing}}
            changes.append(Change(patient_id=patient.patient_id, is_new=earlier is None, **sides))
    return changes


def _find_conflicts(trial: StoredTrial, doubts: Sequence[SourceDoubt]) -> list[Conflict]:
    known = {patient.patient_id: patient for patient in visible_state(trial).patients}
    return [
        Conflict(
            patient_id=doubt.patient_id,
            field=doubt.field,
            recorded=to_jsonable_python(getattr(known[doubt.patient_id], doubt.field))
            if doubt.patient_id in known
            else None,
            in_source=doubt.value,
            code=doubt.code,
        )
        for doubt in doubts
    ]


def _reason_needed(trial: StoredTrial, batch: AnyBatch) -> str | None:
    overwritten = batch.list_overwritten(trial)
    return f"this changes the recorded {listing(overwritten)}." if overwritten else None
