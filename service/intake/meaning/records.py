"""From a sheet's rows to one record a patient, with every fault found on the way."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime

from pydantic import ValidationError

from decision_engines import InvalidInputError, Patient
from decision_engines.conduct import TrialState
from decision_engines.conduct.records import check_patient
from decision_engines.trial.counting import find_arm_of_amount
from decision_engines.trial.decision import Reason
from decision_engines.trial.errors import explain, show
from decision_engines.trial.wording import listing
from service import audit
from service.conduct.file_reading import FileReading
from service.intake.formats.decoding import GUESS_NOTE
from service.intake.formats.odm import FORM_STATUS
from service.intake.headers import Standing, claim, words
from service.intake.mapping import Mapping
from service.intake.meaning import columns, identity, kinds, mixtures, remarks, rivals, rows, stand_ins, unread, unused
from service.intake.meaning.context import Context
from service.intake.meaning.entries import Entry, gather
from service.intake.meaning.forms import Form
from service.intake.meaning.named import flatten, nest
from service.intake.meaning.order import in_order_treated
from service.intake.meaning.report import reading_of
from service.intake.meaning.statements import Statement, find_differences, make_statement
from service.intake.sheet import (
    EVENT,
    MAX_FAULTS,
    ORDER,
    Fault,
    InvalidFileError,
    Sheet,
    Skipped,
    fault_in,
    folded,
    with_reading,
)

_OURS = re.compile(
    rf"{EVENT}|{FORM_STATUS}|redcap_repeat_\w+|\w+_complete|randomization_number|version|do_not_dose|(?i:record.order)"
)
_READ_ONLY = {"assigned_arm", "enrolled_at"}
"""Our own export has these, and they must not be taken for the dose received or for a start."""
_MISSING_CODE = re.compile(r"-9[789]|-?(9{2,}[5-9]|8{3,}|7{3,})(\.9+)?")


@dataclass(frozen=True)
class Records:
    patients: list[Patient]
    """As they would stand afterwards, in the order to take them."""
    statements: dict[str, Statement]
    """What the file says of each patient whom it lists, treated or not."""
    doubted: frozenset[str]
    """The patients whose values one of the cautions puts in doubt."""
    warnings: list[Reason]
    reading: FileReading


def read_records(
    sheet: Sheet,
    mapping: Mapping,
    state: TrialState,
    withheld: Collection[str] = (),
    strict: bool = False,
    now: datetime | None = None,
    *,
    has_hidden_patients: bool = False,
) -> Records:
    """`withheld` fields are not read. With `strict`, mapped columns alone are read, and all must be there."""
    read_only = _READ_ONLY if {ORDER, "do_not_dose"} <= set(sheet.columns) else set()
    ignored = {*map(folded, mapping.ignore), *read_only}
    kept = [each for each in sheet.columns if not {folded(each), folded(sheet.title(each))} & ignored]
    context = Context(replace(sheet, columns=kept, skipped=list(sheet.skipped)), mapping, state, now or audit.now())
    context.is_blind, context.has_hidden_patients = bool(withheld), has_hidden_patients
    context.set_aside = dict.fromkeys(read_only, "only an enrollment sets it")
    # By header alone, so that what is left out tells nothing of the mapping.
    shown = [each for each in sheet.columns if not ((its := claim(sheet.title(each))) and its.field in withheld)]
    chosen, statuses = columns.Columns(), set[str]()
    try:
        identity.settle_ids(context)
        found = columns.candidates(context, withheld, strict and bool(sheet.rows))
        sure = {each.source.field: each.claim.field for each in found if each.claim.standing is not Standing.DOUBTFUL}
        guesses = {} if strict else stand_ins.guess(context, found, withheld)
        skipped_people = bool(context.id_column) and rows.keep_patients(context, guesses | sure)
        settled = stand_ins.settle(context, found, guesses)
        context.stand_ins = {each.source.field for each in settled}
        chosen = columns.choose(
            context, [each for each in found if each.source.field not in context.stand_ins] + settled
        )
        if not strict and kinds.is_an_event_log(context, {parser.field for parser in chosen.read}):
            raise InvalidFileError([Fault("file", kinds.EVENT_LOG)])
        unused.set_aside(context, chosen)
        readers = [(parser, Form(parser.name, parser.source, context)) for parser in chosen.read]
        statuses = {column for _, form in readers for column in form.columns}
        _check_columns(context, chosen, statuses)
        entries, faults = gather(context, readers)
        context.faults += faults
        rivals.compare(context, chosen, entries)
        patients = _patients(context, entries, strict)
        if not strict:
            _judge_the_unread(context, chosen, [each for each in shown if each not in statuses], entries, patients)
        if (entries or skipped_people) and not (patients or strict or context.faults):
            context.faults.append(Fault("file", _yields_nobody(is_blind=context.is_blind)))
        if context.faults:
            raise InvalidFileError(sorted(dict.fromkeys(context.faults), key=lambda fault: fault.row or 0))
        _warn(context, entries, patients)
        _doubt_columns_read(context, chosen, entries, patients)
        patients = _ordered(context, entries, patients)
    except InvalidInputError as error:
        raise with_reading(error, reading_of(context, shown, chosen.read, statuses)) from None
    reading = reading_of(context, shown, chosen.read, statuses)
    statements = {patient_id: make_statement(entry) for patient_id, entry in entries.items()}
    return Records(patients, statements, frozenset(context.doubted), [*sheet.warnings, *context.warnings], reading)


def _yields_nobody(*, is_blind: bool) -> str:
    fix = "Enroll them first" if is_blind else "Give each one's dose, or map its column"
    return f"it lists people, but none is on record or has a dose. {fix}."


def _check_columns(context: Context, chosen: columns.Columns, statuses: set[str]) -> None:
    used = {context.id_column, *statuses, *(parser.column for parser in chosen.read)}
    context.faults += [fault_in(parser.column, each) for parser in chosen.read for each in parser.unit_problems]
    columns.account_for_the_rest(context, chosen, used | context.set_aside.keys())
    columns.warn_of_events(context, chosen, set(map(folded, context.cells(EVENT))))
    rest = [each for each in context.sheet.columns if each not in used and not _OURS.fullmatch(each)]
    if not chosen.read and context.sheet.rows and not context.faults and not context.mapping.sources():
        context.faults.append(Fault("file", f"no column holds a dose or an outcome. It has {listing(rest) or 'none'}."))
    if rest:
        context.warnings.append(Reason(code="columns_ignored", message=f"Not read: {listing(rest, most=12)}."))


def _judge_the_unread(
    context: Context, chosen: columns.Columns, shown: list[str], entries: dict[str, Entry], patients: list[Patient]
) -> None:
    """Judge the columns that nobody has mapped or ignored, and that were neither read nor compared in full."""
    settled = {context.id_column, *(parser.column for parser in chosen.read)}
    settled |= {rival.column for rival, _ in chosen.rivals if not rival.tally[1] and rival.field != "started_at"}
    left = set(context.sheet.columns) - settled
    rest = [column for column in shown if column in left and not _OURS.fullmatch(column)]
    rest = [column for column in rest if not context.mapping.names(column)]
    remarks.heed(context, rest, entries, patients)
    at_fault = {fault.column for fault in context.faults}
    rest = [column for column in rest if column.strip() not in at_fault]
    # A column that was read for its values must be the only one that fits, so the rest are judged as if without it.
    unsure = {each.field for each in chosen.read if each.column in context.stand_ins} & {
        "arm",
        "started_at",
        "efficacy",
    }
    read = {each.field: each.column for each in chosen.read if each.field not in unsure}
    without = [each.model_copy(update={"efficacy": None}) for each in patients] if "efficacy" in unsure else patients
    unread.refuse_likely_fields(context, rest, entries, without, read)
    if not (context.is_blind or context.faults):
        # A study's arm, numbered like a dose level, can divide the patients too.
        arms = [rival.column for rival, its in chosen.rivals if rival.field == "arm" and its.is_broad]
        mixtures.refuse_mixtures(context, rest + arms, patients)


def _patients(context: Context, entries: dict[str, Entry], strict: bool) -> list[Patient]:
    known = context.known
    twins = identity.twins(entries, known)
    if ORDER in context.sheet.columns:  # our own export tells its patients apart
        twins = {name: twin for name, twin in twins.items() if twin not in entries}
    faults, patients = context.faults, []
    at_fault = {fault.row for fault in faults if fault.column}
    for patient_id, entry in entries.items():
        if len(faults) > MAX_FAULTS:
            break
        if patient_id not in known and not entry.fields.keys() & {"arm", "given_amount", "toxicity", "efficacy"}:
            if entry.row.number is None or entry.row.number not in at_fault:
                context.sheet.skipped.append(Skipped(entry.row.place, "no dose and no outcome"))
            continue
        try:
            if twin := twins.get(patient_id):
                problem = f"{show(patient_id)} is new, but so like {show(twin)} that it may be that patient; "
                raise InvalidInputError("patient_id", f"{problem}write the id in full, and in one way.")
            patients.append(_patient(context, patient_id, entry, strict))
        except InvalidInputError as error:
            if error.field != "arm" or entry.row.number not in at_fault:  # an unreadable arm has its fault already
                faults.append(Fault(f"{entry.row.place}, {error.field}", error.problem, entry.row.number, error.field))
    return patients


def _patient(context: Context, patient_id: str, entry: Entry, strict: bool) -> Patient:
    state, earlier = context.state, context.known.get(patient_id)
    fields, enrollment = entry.fields, state.enrollments.get(patient_id)
    strata = [f"strata.{factor}" for factor in state.design.factors]
    if strict and not (earlier and earlier.strata) and not all(name in fields for name in strata):
        for name in strata:  # a form that is half filled in must not keep the outcomes from being pulled
            fields.pop(name, None)
    amount = fields.get("given_amount", earlier and earlier.given_amount)
    if amount is not None and enrollment and fields.get("arm") == enrollment.arm:
        del fields["arm"]  # a log may keep the assigned dose beside the amount that was given
    if strict and earlier and amount is not None and amount == earlier.given_amount:
        # A pull must not fail over another dose, which becomes a conflict when it is merged.
        fields = {name: value for name, value in fields.items() if name != "arm"}
    if earlier is None and amount is not None and not fields.get("incomplete_dose"):
        fields.setdefault("arm", find_arm_of_amount(state.design, amount))
    if earlier is None and "arm" not in fields:
        fix = (
            "enroll them first" if context.is_blind else "give the dose received, map its column, or enroll them first"
        )
        raise InvalidInputError("arm", f"{show(patient_id)} has outcomes, but is not on record; {fix}.")
    try:
        record = (
            flatten(earlier) | find_differences(fields, earlier) if earlier else {"patient_id": patient_id} | fields
        )
        patient = check_patient(state, Patient(**nest(record)), earlier)
    except ValidationError as error:
        raise explain(error.errors())[0] from None
    if fields.get("arm", patient.arm) != patient.arm:
        raise InvalidInputError("arm", "it disagrees with their given_amount; correct one, or leave the dose blank.")
    return patient


def _warn(context: Context, entries: dict[str, Entry], patients: list[Patient]) -> None:
    known = context.known
    taken = {patient.patient_id for patient in patients}
    uncounted = [each.patient_id for each in patients if _is_uncounted(each, known.get(each.patient_id))]
    coded = [each.patient_id for each in patients if _gains_a_missing_code(each, known.get(each.patient_id))]
    if untreated := [name for name in entries if name not in taken]:
        message = f"Left out, with no dose and no outcome: {listing(untreated)}."
        context.warnings.append(Reason(code="not_yet_treated", value=len(untreated), message=message))
    if unfinished := [name for name, entry in entries.items() if entry.unfinished]:
        message = f"Values on unfinished forms were not read, for {listing(unfinished)}."
        context.warnings.append(Reason(code="form_unfinished", value=len(unfinished), message=message))
    accented = [name for name in entries if name not in known and not name.isascii()]
    if accented and GUESS_NOTE in context.sheet.warnings:  # a garbled id would become a new patient
        message = f"The encoding was guessed, so check these new ids: {listing(accented)}. If wrong, set encoding."
        context.doubt("encoding_guessed", message, accented)
    # Another script, read as Windows-1252, is mostly accents, which a Western name is not.
    garbled = [
        patient
        for patient in patients
        if 3 * sum(ord(sign) > 127 for sign in patient.site or "") > len(patient.site or "")
    ]
    if garbled and GUESS_NOTE in context.sheet.warnings:
        sites = listing(sorted({str(patient.site) for patient in garbled}))
        message = f"The encoding was guessed, so check these sites: {sites}. If wrong, set encoding."
        context.doubt("encoding_guessed", message, [patient.patient_id for patient in garbled])
    if ORDER in context.sheet.columns:
        return  # our own export holds values that a person has already settled
    if uncounted:
        message = f"An outcome does not count, as the patient is not evaluable: {listing(uncounted)}."
        context.doubt("outcome_not_counted", message, uncounted)
    if coded:
        message = f"The efficacy of {listing(coded)} looks like a code for missing, but was read as a number."
        context.doubt("possible_missing_code", f"{message} If it is one, list it in missing_codes.", coded)


def _gains_a_missing_code(patient: Patient, earlier: Patient | None) -> bool:
    is_new = earlier is None or earlier.efficacy != patient.efficacy
    return is_new and bool(_MISSING_CODE.fullmatch(str(patient.efficacy).removesuffix(".0")))


def _doubt_columns_read(
    context: Context, chosen: columns.Columns, entries: dict[str, Entry], patients: list[Patient]
) -> None:
    """Raise a caution where a column that was found by its heading may not mean quite what it was taken for."""
    doses = [parser for parser in chosen.read if parser.field == "arm"]
    if doses and all("planned" in words(dose.title) and not context.mapping.names(dose.column) for dose in doses):
        on_record = {name: patient.arm for name, patient in context.known.items()}
        if moved := [patient.patient_id for patient in patients if on_record.get(patient.patient_id) != patient.arm]:
            message = f"The dose was read from {doses[0].column}. If that is the dose received, map it."
            context.doubt("planned_dose_read", message, moved)
    well = [patient.patient_id for patient in patients if patient.evaluable and patient.toxicity is False]
    blank = [name for name in well if "evaluable" not in entries[name].fields]
    for parser in chosen.read:
        # An analysis dataset writes a flag, such as DLTEVLFL, as Y or as nothing.
        is_a_flag = parser.field == "evaluable" and folded(parser.column).endswith("fl")
        if is_a_flag and blank and {parser.attempt(cell) for cell in context.cells(parser.column)} == {True}:
            context.doubt_counting(f"A blank in {parser.column}", blank)


def _is_uncounted(patient: Patient, earlier: Patient | None) -> bool:
    """Whether this file leaves a toxicity out of the analysis."""
    return patient != earlier and patient.toxicity is True and not patient.evaluable


def _ordered(context: Context, entries: dict[str, Entry], patients: list[Patient]) -> list[Patient]:
    known = context.known.keys()
    new = [each for each in patients if each.patient_id not in known]
    first_rows = {each.patient_id: entries[each.patient_id].row for each in new}
    new, reordered = in_order_treated(new, first_rows, context.sheet.columns, context.state.engine.cohort_size)
    context.warnings += reordered
    return [*(each for each in patients if each.patient_id in known), *new]
