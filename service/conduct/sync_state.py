"""How fresh a linked trial's data are. It is said beside the decision, and names no arm or outcome."""

from datetime import datetime

from sqlalchemy import update
from sqlalchemy.orm import Session

from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.wording import listing, when
from models.tables import RedcapRow
from service.conduct.views import Sync

UNWRITTEN = "write_back_failed"
_MERGE_S = 1.0  # saves that come within this of each other share one pull


def pull_soon(session: Session, trial_id: str, time: float) -> None:
    due = time + _MERGE_S
    session.execute(update(RedcapRow).filter_by(trial_id=trial_id).where(RedcapRow.due > due).values(due=due))


def view(row: RedcapRow) -> Sync:
    return Sync(last_synced_at=row.synced_at, last_sync_failed=row.error is not None)


def list_write_back_cautions(row: RedcapRow) -> list[Reason]:
    """These put no outcome in doubt, so they are shown beside the decision and hold nothing."""
    return [notice for notice in _read_notices(row) if notice.code == UNWRITTEN]


def list_cautions(row: RedcapRow, now: datetime) -> list[Reason]:
    """Say why outcomes may be missing here. These go into the decision, and hold a rise in dose."""
    since = f"The data are as they were at {when(row.synced_at)}." if row.synced_at else "No sync has succeeded yet."
    found = {}
    if row.error is not None:
        found["sync_failed"] = f"The last sync with REDCap failed, so outcomes may be missing. {since}"
    elif (now - (row.synced_at or row.linked_at)).total_seconds() > 3 * row.interval_s:
        found["sync_overdue"] = f"A sync with REDCap is overdue, so outcomes may be missing. {since}"
    if row.vanished:
        found["patient_vanished"] = f"REDCap no longer lists {listing(row.vanished)}. Their data are still used here."
    notices = [notice for notice in _read_notices(row) if notice.code != UNWRITTEN]
    return [caution(code, message) for code, message in found.items()] + notices


def _read_notices(row: RedcapRow) -> list[Reason]:
    return [caution(notice["code"], notice["message"], value=notice["value"]) for notice in row.notices]
