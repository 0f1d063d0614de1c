"""Keeps time-to-event trials current while nobody asks, so that webhooks and the list of trials move on too."""

import time

from sqlalchemy import select

from models.database import Database
from models.tables import DesignRow, PatientRow, TrialRow
from service.common.logs import log
from service.conduct.stored import stored_design
from service.conduct.transactions import catch_up

_EVERY_S = 60


class FollowUp:
    def __init__(self, database: Database) -> None:
        self.database, self.due = database, 0.0

    def sweep(self) -> bool:
        """Never asks to be called again at once."""
        if time.monotonic() >= self.due:
            self.due = time.monotonic() + _EVERY_S
            for trial_id in self._followed():
                try:
                    catch_up(self.database, trial_id)
                except Exception:  # one damaged trial must not hold up the rest
                    log.exception("a trial could not be brought up to date")
        return False

    def _followed(self) -> list[str]:
        pending = select(PatientRow.trial_id).where(PatientRow.toxicity.is_(None), PatientRow.started_at.is_not(None))
        query = (
            select(DesignRow.trial_id, DesignRow.document)
            .join(TrialRow, (TrialRow.trial_id == DesignRow.trial_id) & (TrialRow.design_version == DesignRow.version))
            .where(DesignRow.trial_id.in_(pending))
        )
        with self.database.read() as session:
            return [trial_id for trial_id, document in session.execute(query) if stored_design(document).window_days]
