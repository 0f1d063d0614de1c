"""Match a sheet's columns to a patient's fields: by the mapping, and otherwise by their common headers."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import takewhile

from decision_engines.trial.decision import Reason
from decision_engines.trial.wording import listing
from service.intake.formats.odm import FORM_STATUS, SUBJECT
from service.intake.mapping import FIELDS, YES_OR_NO, Mapping, Source, Status, common_field, header_note, id_rank
from service.intake.sheet import EVENT, Fault, Sheet, folded, unreadable

_MOST_SOURCES = 50
_FINAL_FORMS = ("data entry complete", "locked", "signed")
_LOOKALIKES = {"toxicity": r"tox|dlt", "efficacy": r"effic|respons(?!ib)|responde"}
_REVERSED = r"0 ?[=:] ?y|1 ?[=:] ?n"
_OTHER_CODING = {"toxicity": rf"grade|ctcae|[01] ?[-–] ?[2-9]|2 ?[=:]|{_REVERSED}", "efficacy": _REVERSED}
_OURS = re.compile(
    rf"{EVENT}|{FORM_STATUS}|redcap_repeat_\w+|\w+_complete|randomization_number|version|do_not_dose|(?i:record.order)"
)


@dataclass
class Columns:
    patient_id: str
    sources: list[tuple[str, Source]] = field(default_factory=list)
    """A field, and where it is, in the sheet's own spelling. Two sources of one field must agree."""
    faults: list[Fault] = field(default_factory=list)
    warnings: list[Reason] = field(default_factory=list)


def match(sheet: Sheet, mapping: Mapping, withheld: Collection[str], strict: bool) -> Columns:
    """`withheld` fields are not read. With `strict`, mapped columns alone are read, and all must be there."""
    spelt = {folded(column): column for column in reversed(sheet.columns)}
    found = Columns(_id_column(sheet, mapping, spelt))
    mapped = {folded(source.field) for source in mapping.sources().values()}
    for name in (each for each in FIELDS if each not in withheld):
        source = mapping.sources().get(name)
        if source is not None and folded(source.field) in spelt:
            columns = [column for column in sheet.columns if folded(column) == folded(source.field)]
            sources = [source.model_copy(update={"field": column}) for column in columns]
        else:
            common = [each for each in sheet.columns if common_field(each) == name and folded(each) not in mapped]
            sources = [] if strict else [Source.model_construct(field=column) for column in common]
            if source is not None and strict:
                found.faults.append(Fault(source.field, "it is mapped, but missing; check the token's export rights."))
            elif source is not None:
                message = f"The mapping looks for {name} in {source.field}, which this file does not have."
                found.warnings.append(Reason(code="mapped_column_missing", message=message))
        if len(sources) > _MOST_SOURCES:
            raise unreadable(f"over {_MOST_SOURCES} columns hold {name}; keep one.", "limit_exceeded")
        found.sources += [(name, _with_status(name, each, sheet, spelt, found)) for each in sources]
    _account_for_the_rest(sheet, mapping, found)
    events = {folded(row.cells[EVENT]) for row in sheet.rows if EVENT in row.cells}
    for _, source in found.sources:
        if source.event and folded(source.event) not in events and any(source.field in row.cells for row in sheet.rows):
            message = f"{source.field} has values, but none was read: nobody has the event {source.event} yet."
            found.warnings.append(Reason(code="event_not_found", message=message))
    return found


def _id_column(sheet: Sheet, mapping: Mapping, spelt: dict[str, str]) -> str:
    if not sheet.is_table:
        return SUBJECT
    if folded(mapping.patient_id or "\0") in spelt:
        return spelt[folded(mapping.patient_id or "")]
    candidates = [column for column in sheet.columns if common_field(column) == "patient_id"]
    best = min(map(id_rank, candidates), default=0)
    surest = [column for column in candidates if id_rank(column) == best]
    if len(surest) > _MOST_SOURCES or len({tuple(row.cells.get(each) for row in sheet.rows) for each in surest}) > 1:
        raise unreadable(f"both {listing(surest)} could be the patient's id; rename one, or map patient_id.")
    if not surest and sheet.rows:
        raise unreadable("nothing holds the patient's id; name it patient_id, or map it.")
    return surest[0] if surest else SUBJECT


def _with_status(name: str, source: Source, sheet: Sheet, spelt: dict[str, str], found: Columns) -> Source:
    """The source, with the form status that makes its values final: the mapping's, or else the EDC's own."""
    status, column, faults = source.final_when, source.field, found.faults
    if status is not None:
        if folded(status.field) not in spelt and sheet.is_table:
            faults.append(Fault(f"column {status.field}", f"it says when {column} is final, but is missing."))
        status = status.model_copy(update={"field": spelt.get(folded(status.field), status.field)})
    elif name in YES_OR_NO:  # a dose counts at once, so that its slot is seen as taken
        nearby = _near(name, column, sheet, found)
        if form := next(filter(_is_status, nearby), None):
            status = Status.model_construct(field=form, values=("2", "complete"))
        elif FORM_STATUS in nearby:
            status = Status.model_construct(field=FORM_STATUS, values=_FINAL_FORMS)
        elif "___" in column:
            cause = "a REDCap checkbox exports as 0 even on a form never opened; include the form's status."
            faults.append(Fault(f"column {column}", cause, column=column))
    is_coded = source.true_from is not None or source.values is not None
    if name in _OTHER_CODING and re.search(_OTHER_CODING[name], folded(header_note(column))) and not is_coded:
        cause = "its header says that it holds grades or other codes; give the mapping true_from or values."
        faults.append(Fault(f"column {column}", cause, column=column))
    if source.event and sheet.is_table and EVENT not in sheet.columns:
        faults.append(
            Fault(f"column {column}", f"it is mapped to one event, but the file has no {EVENT}.", column=column)
        )
    return source.model_copy(update={"final_when": status})


def _is_status(column: str) -> bool:
    return column.casefold().endswith("_complete")


def _near(name: str, column: str, sheet: Sheet, found: Columns) -> list[str]:
    """Where its form's status would be. REDCap puts that after the form's fields, or on the same ODM form."""
    if not sheet.is_table:
        return [key for row in sheet.rows if column in row.cells for key in row.cells]
    if not any(map(_is_status, takewhile(found.patient_id.__ne__, sheet.columns))):
        return sheet.columns[sheet.columns.index(column) :]
    # REDCap lists the id first, so these columns have been moved, and only a name can tell the form.
    statuses = list(filter(_is_status, sheet.columns))
    named = [each for each in statuses if common_field(each[: -len("_complete")]) == name or len(statuses) == 1]
    if len(named) != 1:
        cause = "the columns are not in REDCap's order, so its form is not known; give the mapping final_when."
        found.faults.append(Fault(f"column {column}", cause, column=column))
    return named


def _account_for_the_rest(sheet: Sheet, mapping: Mapping, found: Columns) -> None:
    used = {found.patient_id, *(source.field for _, source in found.sources)}
    used |= {source.final_when.field for _, source in found.sources if source.final_when}
    unused = [column for column in sheet.columns if column not in used and not _OURS.fullmatch(column)]
    for name, pattern in _LOOKALIKES.items():
        alike = [column for column in unused if re.search(pattern, folded(column))]
        if alike and name not in dict(found.sources) and name not in mapping.sources():
            cause = f"it may hold {name}, but is no header that we know; rename it {name}, or map it."
            found.faults.append(Fault(f"column {alike[0]}", cause, column=alike[0]))
    if not found.sources and sheet.rows and not found.faults and not mapping.sources():
        found.faults.append(Fault("file", f"no column holds a dose or an outcome. It has {listing(unused) or 'none'}."))
    if unused:
        found.warnings.append(Reason(code="columns_ignored", message=f"Not read: {listing(unused, most=12)}."))
