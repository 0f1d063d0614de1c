"""Writing assignments to REDCap. A failure is described and not raised, since the pull before it has succeeded."""

import re
import time
from dataclasses import dataclass, replace

from service.common.outbound import OutboundError
from service.intake.meaning.identity import id_of
from service.intake.redcap.client import Redcap, RejectedError
from service.intake.redcap.settings import WriteBack
from service.intake.sheet import EVENT, Sheet

# REDCap bans an address that calls too often, and the pull's lease must outlast the writing.
_MOST_CALLS, _MOST_SECONDS = 25, 60
# Each line of a rejection begins with its record, and perhaps the event: "101 (Day 1)","field","value","why".
_REJECTED_RECORD = re.compile(r'^"([^"]+?)(?: \([^"]*\))?",', re.MULTILINE)


@dataclass(frozen=True)
class Unwritten:
    patients: list[str]
    cause: str
    may_pass: bool = False
    """It is worth trying again soon."""
    retry_after_s: int = 0


def write_back(
    redcap: Redcap, sheet: Sheet, record_field: str, records: dict[str, str], target: WriteBack, values: dict[str, str]
) -> Unwritten | None:
    """Only for records that exist and are seen to be blank there, so a write never creates or overwrites anything.

    `records` has each patient's record id, and `values` their assignment.
    """
    if values and target.field not in sheet.columns:
        cause = (
            f"Nothing was written back, since REDCap's export has no {target.field}, which may hold values. "
            "Check its name, and give the token's user Full Data Set export rights."
        )
        return Unwritten(list(values), cause)
    filled = {id_of(row, record_field) for row in sheet.rows if target.field in row.cells}
    event = {EVENT: target.event} if target.event else {}
    blanks = {records[name]: name for name in values if records[name] not in filled}
    rows = {record: {record_field: record, **event, target.field: values[name]} for record, name in blanks.items()}
    failure = _write(redcap, rows) if rows else None
    return failure and replace(failure, patients=[blanks[record] for record in failure.patients])


def _write(redcap: Redcap, rows: dict[str, dict[str, str]]) -> Unwritten | None:
    """REDCap rejects a whole batch for one locked record, so the rest are sent again without it."""
    batches, unwritten, cause, may_pass = [list(rows)], dict.fromkeys(rows), "", False
    deadline, wait_s = time.monotonic() + _MOST_SECONDS, 0
    for _ in range(_MOST_CALLS):
        if not batches or time.monotonic() > deadline:
            break
        batch = batches.pop()
        try:
            redcap.write([rows[name] for name in batch])
        except RejectedError as error:
            cause = cause or str(error)
            batches += _without_rejected(batch, error.said)
        except OutboundError as error:
            cause, may_pass, wait_s = str(error), True, error.retry_after_s
            break
        else:
            for name in batch:
                del unwritten[name]
    if not unwritten:
        return None
    return Unwritten(list(unwritten), f"Not every assignment was written back. {cause}", may_pass, wait_s)


def _without_rejected(batch: list[str], said: str) -> list[list[str]]:
    """If REDCap names none, the batch in halves. The newer is taken first, as it is the less likely to be locked."""
    named = set(_REJECTED_RECORD.findall(said))
    rest, half = [name for name in batch if name not in named], len(batch) // 2
    if len(rest) < len(batch):
        return [rest] if rest else []
    return [batch[:half], batch[half:]] if half else []
