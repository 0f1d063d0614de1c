"""Asking REDCap for the mapped fields, and noticing when the token's rights have changed the answer."""

from dataclasses import replace

from service.common.outbound import OutboundError
from service.intake.mapping import LogMapping
from service.intake.meaning.identity import id_of
from service.intake.redcap.client import Redcap, RejectedError
from service.intake.redcap.settings import WriteBack, list_fields
from service.intake.sheet import EVENT, MAX_TEXT, Row, Sheet, as_text, folded

_SITE = "redcap_data_access_group"
# REDCap adds these columns itself, and refuses a request that names one.
_NOT_FIELDS = (_SITE, EVENT, "redcap_repeat_instrument", "redcap_repeat_instance")
FULL_RIGHTS = "Give the token's user Full Data Set export rights."


def export(redcap: Redcap, mapping: LogMapping, record_field: str, write_back: WriteBack | None) -> Sheet:
    names = [record_field, *list_fields(mapping)]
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
    for name in (str(mapping.patient_id), record_field):
        if sheet.rows and folded(name) not in columns:
            raise OutboundError(f"REDCap left out {name}, the patient's id. {FULL_RIGHTS}")
    if sheet.rows and with_sites and _SITE not in columns:
        raise OutboundError(
            "REDCap sent no site. Either the project has no data access groups, and the mapping must not ask for one; "
            "or the token's user is in a group, and sees only that site's patients."
        )
    return replace(sheet, rows=[_name_row(row, id_of(row, record_field)) for row in sheet.rows], is_raw=True)


def _name_row(row: Row, record_id: str) -> Row:
    """Nobody sees the export, so its rows' numbers would tell them nothing."""
    parts = {"record": record_id, "event": row.cells.get(EVENT), "instance": row.cells.get("redcap_repeat_instance")}
    place = ", ".join(f"{name} {as_text(value)[:MAX_TEXT]}" for name, value in parts.items() if value)
    return replace(row, place=place) if record_id else row
