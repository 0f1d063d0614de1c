"""Keeps trials current as time passes and nobody asks, so that webhooks and the list of trials move on too."""

import time
from datetime import timedelta

from sqlalchemy import func, select

from models.database import Database
from models.tables import DecisionRow, DesignRow, PatientRow, TrialRow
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
        """The trials with a patient whose start or window lay past the last decision."""
        design = (DesignRow.trial_id == TrialRow.trial_id) & (DesignRow.version == TrialRow.design_version)
        decision = (DecisionRow.trial_id == TrialRow.trial_id) & (DecisionRow.number == TrialRow.decision_number)
        starts = (
            select(PatientRow.trial_id, func.max(PatientRow.started_at).label("last"))
            .where(PatientRow.started_at.is_not(None))
            .group_by(PatientRow.trial_id)
            .subquery()
        )
        query = (
            select(TrialRow.trial_id, DesignRow.document, DecisionRow.decided_at, starts.c.last)
            .join(DesignRow, design)
            .join(DecisionRow, decision)
            .join(starts, starts.c.trial_id == TrialRow.trial_id)
        )
        with self.database.read() as session:
            return [
                trial_id
                for trial_id, document, decided_at, last_start in session.execute(query)
                if decided_at - last_start < timedelta(days=stored_design(document).window_days or 0)
            ]
