"""Asking REDCap for the mapped fields, and noticing when the token's rights have changed the answer."""

import re
from collections.abc import Collection
from dataclasses import replace

from service.common.outbound import OutboundError
from service.intake.mapping import Mapping
from service.intake.redcap.client import Redcap, RejectedError
from service.intake.redcap.settings import WriteBack
from service.intake.sheet import EVENT, MAX_TEXT, Row, Sheet, as_text, folded

_SITE = "redcap_data_access_group"
# REDCap adds these columns itself, and refuses a request that names one.
_NOT_FIELDS = (_SITE, EVENT, "redcap_repeat_instrument", "redcap_repeat_instance")
_FULL_RIGHTS = "Give the token's user Full Data Set export rights."


def export(redcap: Redcap, mapping: Mapping, write_back: WriteBack | None) -> Sheet:
    names = [str(mapping.patient_id)]
    for source in mapping.sources().values():
        names += [source.field.partition("___")[0], *([source.final_when.field] if source.final_when else [])]
    with_sites = _SITE in map(folded, names)
    fields = [name for name in dict.fromkeys(names) if folded(name) not in _NOT_FIELDS]
    extra = [write_back.field] if write_back and write_back.field not in fields else []
    try:
        sheet = redcap.export(fields + extra, with_sites=with_sites)
    except RejectedError as error:
        if not any(name in error.said for name in extra):
            raise
        sheet = redcap.export(fields, with_sites=with_sites)  # the outcomes do not depend on that field
    columns = set(map(folded, sheet.columns))
    if sheet.rows and folded(names[0]) not in columns:
        raise OutboundError(f"REDCap left out {names[0]}, the patient's id. {_FULL_RIGHTS}")
    if sheet.rows and with_sites and _SITE not in columns:
        raise OutboundError(
            "REDCap sent no site. Either the project has no data access groups, and the mapping must not ask for one; "
            "or the token's user is in a group, and sees only that site's patients."
        )
    ids = record_ids(sheet, names[0])
    return replace(sheet, rows=[_name_row(row, record_id) for row, record_id in zip(sheet.rows, ids, strict=True)])


def _name_row(row: Row, record_id: str) -> Row:
    """Nobody sees the export, so its rows' numbers would tell them nothing."""
    parts = {"record": record_id, "event": row.cells.get(EVENT), "instance": row.cells.get("redcap_repeat_instance")}
    place = ", ".join(f"{name} {as_text(value)[:MAX_TEXT]}" for name, value in parts.items() if value)
    return replace(row, place=place) if record_id else row


def record_ids(sheet: Sheet, id_field: str) -> list[str]:
    """One for each row."""
    column = next((each for each in sheet.columns if folded(each) == folded(id_field)), id_field)
    return [as_text(row.cells.get(column, "")) for row in sheet.rows]


def refuse_hashed_ids(sheet: Sheet, mapping: Mapping, on_record: Collection[str]) -> None:
    """Every patient would be added a second time. Ids that only look like hashes are known by being on record."""
    ids = set(record_ids(sheet, str(mapping.patient_id))) - {""}
    if ids and ids.isdisjoint(on_record) and all(re.fullmatch(r"[0-9a-f]{32,}", each) for each in ids):
        raise OutboundError(
            f"REDCap has hashed the record ids, as it does for limited export rights. {_FULL_RIGHTS} "
            "If these are the real ids, enroll one of the patients here first."
        )
