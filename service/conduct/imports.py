"""Many patients' records as one change: all or nothing, with one decision."""

from collections.abc import Mapping, Sequence

from decision_engines import Course, InvalidInputError, Patient
from decision_engines.course.unit import locks
from decision_engines.trial.decision import Reason
from decision_engines.trial.wording import listing
from service import __version__
from service.common.errors import StaleError
from service.conduct import blinding, events
from service.conduct.events import Imported
from service.conduct.locked import LockedTrial
from service.conduct.sites import taken
from service.conduct.stored import StoredTrial
from service.conduct.views import Change, ImportResult, StoredDecision


def preview(
    trial: StoredTrial, patients: Sequence[Patient], warnings: Sequence[Reason], reason: str | None
) -> ImportResult:
    patients = _at_own_sites(trial, patients)
    if changes := _changes(trial, patients):
        locks.refuse_if_locked(trial.course)
    if (needed := _reason_needed(trial, patients)) and reason is None:
        warnings = [Reason(code="reason_required", message=f"To go ahead, give a reason: {needed}"), *warnings]
    course = events.apply(trial.course, Imported(patients, {}, reason), trial.now) if changes else trial.course
    # Trying outcomes to see how the status moves would tell a blinded caller who is on which arm.
    decision = (
        None
        if trial.blind
        else StoredDecision(
            **dict(trial.sites.decision(course.decision)),
            number=trial.row.decision_number + bool(changes),
            decided_at=trial.now,
            design_version=trial.row.design_version,
            software_version=__version__,
        )
    )
    return _result(trial, len(patients), changes, warnings, decision, dry_run=True)


def apply(
    trial: LockedTrial,
    patients: Sequence[Patient],
    warnings: Sequence[Reason],
    reason: str | None,
    source: Mapping[str, str],
    after_decision: int | None = None,
) -> ImportResult:
    if after_decision not in (None, trial.row.decision_number):
        raise StaleError("stale_version", "after_decision: the trial has changed since the preview; preview it again.")
    patients = _at_own_sites(trial, patients)
    if changes := _changes(trial, patients):
        locks.refuse_if_locked(trial.course)
    if (needed := _reason_needed(trial, patients)) and reason is None:
        raise InvalidInputError("reason", f"{needed} Add a reason, for the audit trail.", "reason_required")
    result = _result(trial, len(patients), changes, warnings, None, dry_run=False)
    if changes:
        by_id = {patient.patient_id: patient for patient in patients}
        counts = result.model_dump(include={"added", "changed", "unchanged"})
        trial.make(Imported([by_id[change.patient_id] for change in changes], {**source, **counts}, reason))
    return result.model_copy(update={"decision": trial.decision()})


def visible_course(trial: StoredTrial) -> Course:
    """What a file is read against, so that no fault or warning can name another site's patient."""
    course = trial.course
    if not trial.sites.hidden:
        return course
    own = [index for index, each in enumerate(course.patients) if each.patient_id not in trial.sites.hidden]
    return Course.restore(
        course.design, [course.patients[i] for i in own], [course.offered[i] for i in own], course.settled
    )


def _at_own_sites(trial: StoredTrial, patients: Sequence[Patient]) -> Sequence[Patient]:
    reserved = trial.reserved_sites()
    if trial.sight.sites is None and not reserved:
        return patients
    if any(trial.is_elsewhere(each.patient_id) for each in patients):
        raise taken()
    sites = (trial.sites.site_of_new(each.site or reserved.get(each.patient_id)) for each in patients)
    return [each.model_copy(update={"site": site}) for each, site in zip(patients, sites, strict=True)]


def _changes(trial: StoredTrial, patients: Sequence[Patient]) -> list[Change]:
    known = {patient.patient_id: patient for patient in trial.course.patients}
    changes = []
    for patient in patients:
        earlier, new = known.get(patient.patient_id), patient.model_dump(mode="json", exclude={"patient_id"})
        old = earlier.model_dump(mode="json") if earlier else dict.fromkeys(new)
        if differing := [name for name in new if old.get(name) != new[name]]:
            sides = {"old": {name: old.get(name) for name in differing}, "new": {name: new[name] for name in differing}}
            changes.append(Change(patient_id=patient.patient_id, is_new=earlier is None, **sides))
    return changes


def _reason_needed(trial: StoredTrial, patients: Sequence[Patient]) -> str | None:
    known = {patient.patient_id: patient for patient in trial.course.patients}
    pairs = ((patient, known[patient.patient_id]) for patient in patients if patient.patient_id in known)
    overwritten = [f"{name} of {new.patient_id}" for new, old in pairs for name in new.overwrites(old)]
    return f"this changes the recorded {listing(overwritten)}." if overwritten else None


def _result(
    trial: StoredTrial,
    total: int,
    changes: list[Change],
    warnings: Sequence[Reason],
    decision: StoredDecision | None,
    dry_run: bool,
) -> ImportResult:
    added = sum(change.is_new for change in changes)
    result = ImportResult(
        dry_run=dry_run,
        after_decision=trial.row.decision_number,
        added=added,
        changed=len(changes) - added,
        unchanged=total - len(changes),
        changes=changes,
        warnings=list(warnings),
        decision=decision,
    )
    return blinding.import_result(result) if trial.blind else result
