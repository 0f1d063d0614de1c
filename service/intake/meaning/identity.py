"""Which column says who a patient is, and whether its ids can be trusted."""

import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import replace
from datetime import datetime

from decision_engines.conduct import TrialState
from decision_engines.trial.decision import Reason
from decision_engines.trial.errors import show
from decision_engines.trial.patients import list_ids
from decision_engines.trial.wording import listing
from service.intake.formats.odm import SUBJECT
from service.intake.headers import claim, words
from service.intake.meaning.context import Context
from service.intake.sheet import EVENT, MAX_TEXT, Fault, Row, as_text, folded

_MOST_COLUMNS = 50
_MONTH = "(Jan|Feb|Mar|Mrz|Apr|May|Mai|Jun|Jul|Aug|Sep|Oct|Okt|Nov|Dec|Dez)"
# In Excel's own letter case, since MAR-01 may well be a site's first patient.
_MANGLED = re.compile(
    rf"\d\d?(-|\. ){_MONTH}(-\d\d(\d\d)?)?|{_MONTH}[- ]\d\d|\d\d?[/.]\d\d?[/.](19|20)\d\d"
    r"|(19|20)\d\d-[01]\d-[0-3]\d([ T]00:00.*)?"
)
# With no sign and no fraction, as 1E05, it may be a site's fifth patient.
_SCIENTIFIC = re.compile(r"\d+([.,]\d*)?e\+\d+|\d[.,]\d+e\d+")
# The surest first. A header that is not listed comes after the record's id if it names a person, and otherwise last.
_USUAL = ("patientid", "subjectid", "participantid", "studysubjectid", "usubjid", "patient", "subject")
_OF_THE_RECORD = ("recordid", "studyid")


def id_of(row: Row, column: str) -> str:
    return as_text(row.cells.get(column, ""))


def make_speller(state: TrialState) -> Callable[[str], str]:
    """Unicode has two ways to write an accent. An id is written as the trial has it, and a new one is composed."""
    names = [*(place.patient_id for place in state.stored.procedure_state.reservations), *list_ids(state.patients)]
    spellings = {_compose(name): name for name in names} | {name: name for name in names}
    return lambda name: spellings.get(name) or spellings.get(_compose(name), _compose(name))


def _compose(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def settle_ids(context: Context) -> None:
    """Find the column of ids, and spell each as the trial does."""
    column, spell = _find_column(context), make_speller(context.state)

    def respell(row: Row) -> Row:
        name = id_of(row, column)
        return row if spell(name) == name else replace(row, cells=row.cells | {column: spell(name)})

    context.id_column = column
    context.keep_rows(list(map(respell, context.sheet.rows)))


def _find_column(context: Context) -> str:
    """Blank, with a fault, if there is no telling."""
    sheet, mapped = context.sheet, context.mapping.patient_id
    if not sheet.is_table:
        return SUBJECT
    if mapped and context.named(mapped):
        return context.named(mapped)[0]
    found = [
        column
        for column in sheet.columns
        if (each := claim(sheet.title(column))) and each.field == "patient_id" and not context.mapping.names(column)
    ]
    if not sheet.rows:
        return found[0] if found else SUBJECT
    if mapped and not _is_our_export(found, context):
        return _refuse(
            context, f"the mapping has the patient's id in {mapped}, which is missing; add it, or map another."
        )
    if len(found) > _MOST_COLUMNS:
        return _refuse(context, f"over {_MOST_COLUMNS} columns could be the patient's id; map patient_id.")
    found = [each for each in found if not _names_the_study(each, context, is_alone=len(found) == 1)]
    found = [each for each in found if not _holds_names(each, context)]
    if not found:
        return _refuse(context, "nothing holds the patient's id; name its column patient_id, or map it.")
    return _best(_likely(found, context), context)


def _is_our_export(found: list[str], context: Context) -> bool:
    return found == ["patient_id"] and "record_order" in context.sheet.columns


def _refuse(context: Context, cause: str) -> str:
    context.faults.append(Fault("file", cause))
    return ""


def _squashed(column: str) -> str:
    return re.sub(r"[(\[].*?[)\]]|[\W_]", "", folded(column[:MAX_TEXT]))


def _rank(column: str) -> int:
    name = _squashed(column)
    last = 3 + ("screen" in name)  # a screening number gives way to the one given at enrollment
    return 0 if name in _USUAL else 1 if name in _OF_THE_RECORD else 2 if "person" in words(column) else last


def _names_the_study(column: str, context: Context, *, is_alone: bool) -> bool:
    """A "Study id" is the patient's in many a log, but the protocol's in SDTM."""
    if "study" not in words(column) or "person" in words(column) or len(context.cells(column)) > 1:
        return False
    has_many_rows_each = {EVENT, "redcap_repeat_instance"} & set(context.sheet.columns)
    if has_many_rows_each or context.cells(column) & context.known.keys():
        return False
    return not is_alone or len(context.rows_with(column)) > 1


def _holds_names(column: str, context: Context) -> bool:
    """Rave's "Subject Name" is an id, but another log's is a name."""
    return _squashed(column) == "subjectname" and not all(re.search(r"\d", as_text(x)) for x in context.cells(column))


def _likely(columns: list[str], context: Context) -> list[str]:
    """Each test drops the columns that fail it, unless all do."""
    is_rave = any(_squashed(each) in ("recordactive", "datapageid", "datapagename") for each in context.sheet.columns)

    def ids(column: str) -> set[str]:
        return {id_of(row, column) for row in context.rows_with(column)}

    def is_not_initials(column: str) -> bool:
        return 2 * sum(bool(re.search(r"\d", each)) for each in ids(column)) >= len(ids(column))

    tests = (
        lambda column: bool(ids(column)),
        lambda column: is_rave and _squashed(column) == "subject",  # its subjectId is internal
        lambda column: _rank(column) < 3,
        is_not_initials,
    )
    on_record = [column for column in columns if _has_one_on_record(column, context)]
    for test in tests:
        columns = [column for column in columns if test(column)] or columns
    # Ids that are on record settle it, so that a renamed column cannot make every patient new.
    return on_record if on_record and not set(on_record) & set(columns) else columns


def _has_one_on_record(column: str, context: Context) -> bool:
    known = set(map(_compose, context.known))
    return any(_compose(id_of(row, column)) in known for row in context.rows_with(column))


def _best(columns: list[str], context: Context) -> str:
    def standing(column: str) -> tuple[bool, int]:
        return not _has_one_on_record(column, context), _rank(column)

    best, *others = sorted(columns, key=standing)
    for other in others:
        pairs = {(id_of(row, best), id_of(row, other)) for row in context.rows_with(other) if best in row.cells}
        if all(first == second for first, second in pairs):
            continue
        merges_people = len({first for first, _ in pairs}) < len(pairs)
        splits_people = len({second for _, second in pairs}) < len(pairs)
        is_a_tie = standing(best) == standing(other) or (_rank(best) == _rank(other) == 0)
        if is_a_tie or (merges_people and _rank(other) != 1) or (splits_people and _rank(best) == 1):
            return _refuse(
                context, f"both {listing([best, other])} could be the patient's id; rename one, or map patient_id."
            )
        if _rank(other) != 1:
            message = f"The patient's id was taken from {best}, and not from {other}."
            context.warnings.append(Reason(code="column_preferred", message=message))
    return best


def mangling(row: Row, column: str) -> str | None:
    """What is wrong with an id that a spreadsheet has rewritten."""
    if isinstance(row.cells[column], datetime) or _MANGLED.fullmatch(id_of(row, column)):
        return (
            f"got {show(id_of(row, column))}; a spreadsheet seems to have turned the id into a date. "
            "Format the column as text, and type the ids again."
        )
    return None


def is_in_scientific_form(patient_id: str) -> bool:
    """Whether a program has written a numeric id as 3e+05, which may also have rounded it."""
    return bool(_SCIENTIFIC.fullmatch(folded(patient_id)))


def loosely(patient_id: str) -> str:
    """What is left of an id after a spreadsheet, or a typist, has had it."""
    if power := re.fullmatch(r"([1-9]\d*)e(\d\d?)", folded(patient_id)):
        return power[1] + "0" * int(power[2])
    return re.sub(r"(?<!\d)0+(?=\d)", "", _typed(patient_id).removesuffix(".0"))


def _typed(patient_id: str) -> str:
    return re.sub(r"(?<=[a-z])[-_ ](?=\d)", "", folded(patient_id).replace("–", "-"))


def twins(listed: Collection[str], known: Collection[str]) -> dict[str, str]:
    """Each new id that may be another's, and whose."""
    absent = {loosely(name): name for name in known if name not in listed}
    seen = {_typed(name): name for name in known}
    found = {}
    for name in listed:
        twin = absent.get(loosely(name)) or seen.setdefault(_typed(name), name)
        if name not in known and twin != name:
            found[name] = twin
    return found
