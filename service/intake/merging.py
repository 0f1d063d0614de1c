"""Laying a file or a REDCap pull over the trial's records, so that neither silently undoes a person's entry."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal

from pydantic import JsonValue
from pydantic_core import to_jsonable_python

from decision_engines import Patient
from decision_engines.conduct.records import check_patient
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.errors import show
from decision_engines.trial.stored_state import SourceDoubt
from decision_engines.trial.wording import listing
from service.conduct.blinding import HIDDEN_FIELDS
from service.conduct.imports import Batch
from service.conduct.provenance import Provenance, Version
from service.conduct.stored import StoredTrial
from service.intake.meaning.entries import EVALUABLE
from service.intake.meaning.named import flatten, nest
from service.intake.meaning.records import Records
from service.intake.meaning.statements import Statement, find_differences

Pull = dict[str, dict[str, JsonValue]]
"""By patient, the latest value that REDCap has given for each field."""

_NEVER_GIVEN = object()


def merge_file(trial: StoredTrial, records: Records, site: str | None) -> Batch:
    """Take every value of the file, with a caution about any that would undo a correction."""
    known = {patient.patient_id: patient for patient in trial.state.patients}
    earlier = [doubt for doubt in trial.state.source_doubts if not _is_answered(doubt, records.statements)]
    doubts = list(_doubt_outcomes("file", trial, records.statements))
    warnings = [*_warn_of_undoing(trial, records, known), *records.warnings]
    placed = known.keys() | {patient_id for patient_id, at in trial.reserved_sites().items() if at}
    patients = [
        patient if patient.site or patient.patient_id in placed else patient.model_copy(update={"site": site})
        for patient in records.patients
    ]
    guessed = [name for name, statement in records.statements.items() if _list_guesses(trial, statement)]
    return Batch(patients, warnings, doubts, earlier, _list_places(records), guessed)


def merge_pull(trial: StoredTrial, records: Records, last_pull: Pull | None) -> tuple[Batch, Pull]:
    """Take only what has changed in REDCap, and was not also changed here. Also return what to remember of the pull."""
    known = {patient.patient_id: patient for patient in trial.state.patients}
    provenance, pull, patients = Provenance(trial), dict(last_pull or {}), []
    doubts = list(_doubt_outcomes("redcap", trial, records.statements))
    for listed in records.patients:
        patient_id, recorded = listed.patient_id, known.get(listed.patient_id)
        before = pull.get(patient_id, {})
        values = _with_evaluability(records.statements[patient_id].values, before)
        if patient_id in records.doubted:  # nobody is there to confirm these, but a toxicity must not wait
            if recorded is None:
                continue
            values = {"toxicity": True} if values.get("toxicity") else {}
        pull[patient_id] = before | to_jsonable_python(values)
        if recorded is None:
            patients.append(listed)
            continue
        differences = find_differences(values, recorded)
        conflicts = {
            field: value
            for field, value in to_jsonable_python(differences).items()
            if not may_replace(provenance.list_versions(patient_id, field)[-1], value, before, field, last_pull is None)
        }
        if "arm" in differences and recorded.given_amount and "given_amount" not in differences.keys() - conflicts:
            conflicts["arm"] = differences["arm"]  # the amount that stays on record sets the arm
        if recorded.strata is None and any(field.startswith("strata.") for field in conflicts):
            conflicts |= {field: value for field, value in values.items() if field.startswith("strata.")}  # all or none
        agreed = find_differences({field: values[field] for field in values if field not in conflicts}, recorded)
        update = {field: value for field, value in agreed.items() if field not in conflicts}
        patients.append(check_patient(trial.state, Patient(**nest(flatten(recorded) | update)), recorded))
        in_source = {field: value for field, value in conflicts.items() if field in values}
        whole = to_jsonable_python(nest(dict(sorted((flatten(patients[-1]) | in_source).items()))))
        doubts += [
            SourceDoubt(code="source_conflict", source="redcap", patient_id=patient_id, field=field, value=whole[field])
            for field in nest(in_source)
        ]
    earlier = [doubt for doubt in trial.state.source_doubts if doubt.source != "redcap"]
    return Batch(patients, records.warnings, doubts, earlier, _list_places(records)), pull


def _list_places(records: Records) -> dict[str, str]:
    return {patient_id: statement.place for patient_id, statement in records.statements.items()}


def _with_evaluability(values: Mapping[str, Any], before: Mapping[str, JsonValue]) -> dict[str, Any]:
    """Where REDCap once said "not evaluable" and now gives the outcome, it calls the patient evaluable."""
    return {flag: True for outcome, flag in EVALUABLE.items() if outcome in values and flag in before} | dict(values)


def may_replace(
    recorded: Version, value: JsonValue, before: Mapping[str, JsonValue], field: str, is_first_pull: bool = False
) -> bool:
    """Say whether REDCap's value may replace another one that is on record."""
    if recorded.value is None and recorded.origin is None:
        return True
    last_value = before.get(field, _NEVER_GIVEN)
    if is_first_pull or value == last_value:
        return False
    return recorded.value in (None, last_value) or recorded.origin not in ("hand", "file")


def _doubt_outcomes(
    source: Literal["file", "redcap"], trial: StoredTrial, statements: Mapping[str, Statement]
) -> Iterator[SourceDoubt]:
    """A source never erases an outcome by calling it pending, and a toxicity on an unfinished form never vanishes."""
    known = {patient.patient_id: patient for patient in trial.state.patients}
    outcomes = ("toxicity", "efficacy") if trial.design.reads_efficacy else ("toxicity",)
    for patient_id, statement in statements.items():
        for field in outcomes:
            about: dict[str, Any] = {"source": source, "patient_id": patient_id, "field": field}
            recorded = getattr(known.get(patient_id), field, None)
            if field == "toxicity" and statement.has_unconfirmed_toxicity and not recorded:
                yield SourceDoubt(code="toxicity_unconfirmed", value=True, **about)
            elif recorded is not None and field in statement.unfinished:
                yield SourceDoubt(code="form_reopened", value=None, **about)
            elif recorded is not None and field in statement.pending:
                yield SourceDoubt(code="source_conflict", value=None, **about)


def _is_answered(doubt: SourceDoubt, statements: Mapping[str, Statement]) -> bool:
    """A file's doubt ends when a later file gives that outcome, or calls the patient not evaluable for it."""
    statement = statements.get(doubt.patient_id)
    if doubt.source != "file" or statement is None:
        return False
    return doubt.field in statement.values or statement.values.get(EVALUABLE[doubt.field]) is False


def _warn_of_undoing(trial: StoredTrial, records: Records, known: Mapping[str, Patient]) -> Iterator[Reason]:
    provenance, undone = Provenance(trial), []
    for patient in records.patients:
        if patient.patient_id not in known:
            continue
        old, new = (to_jsonable_python(flatten(record)) for record in (known[patient.patient_id], patient))
        changed = [
            field for field in new if new[field] != old.get(field) and not (trial.blind and field in HIDDEN_FIELDS)
        ]
        guessed = _list_guesses(trial, records.statements[patient.patient_id])
        histories = {field: provenance.list_versions(patient.patient_id, field) for field in {*changed, *guessed}}
        undoing = {
            field
            for field, versions in histories.items()
            if (_was_corrected(versions) if field in guessed else _undoes(field, new[field], versions))
        }
        # Replacing an earlier file's "NE" with an outcome never seen before is a correction of its own.
        for outcome, flag in EVALUABLE.items():
            if flag in undoing and outcome in histories.keys() - undoing and histories[flag][-1].origin != "hand":
                undoing.remove(flag)
        undone += [
            f"the {field} of {patient.patient_id}"
            # A refusal leaves no audit entry, so in a blinded trial it must show no value.
            + ("" if trial.row.blinded else f" from {show(old.get(field))} to {show(new[field])}")
            for field in sorted(undoing)
        ]
    return warn_of_undone(undone)


def warn_of_undone(undone: list[str]) -> Iterator[Reason]:
    if undone:
        message = (
            f"This file would undo what was entered or corrected since, by changing {listing(undone, most=50)}. "
            "Check that it is the latest file."
        )
        yield caution("correction_undone", message, value=len(undone))


def _list_guesses(trial: StoredTrial, statement: Statement) -> list[str]:
    """A blinded caller's measures get the same reply whether or not they agree with those on record."""
    return [field for field in statement.values if field.startswith("measures.")] if trial.blind else []


def _was_corrected(versions: list[Version]) -> bool:
    return any(version.value is not None for version in versions[:-1])


def _undoes(field: str, value: JsonValue, versions: list[Version]) -> bool:
    """Say whether a value brings back one that was replaced, or replaces a correction or a toxicity entered by hand."""
    *earlier, recorded = versions
    replaced = [version.value for version in earlier if version.value is not None]
    is_toxicity = field == "toxicity" and recorded.value is True
    return value in replaced or (recorded.origin == "hand" and (bool(replaced) or is_toxicity))
