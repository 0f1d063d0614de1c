"""Keeps trials current as time passes and nobody asks, so that webhooks and the list of trials move on too."""

import time
from contextlib import suppress
from datetime import datetime, timedelta

from sqlalchemy import func, select

from decision_engines.trial.decision import Decision
from models.database import Database
from models.tables import AssignmentRow, DecisionRow, DesignRow, PatientRow, TrialRow
from service import audit
from service.common.logs import log
from service.conduct import unblinding_notes
from service.conduct.stored import IS_LATEST, UNREADABLE, procedure_state_of, stored_design
from service.conduct.transactions import keep_current

_EVERY_S, _WHILE_HELD_S = 60, 5


class FollowUp:
    def __init__(self, database: Database) -> None:
        self.database, self.due, self.due_for_holds = database, 0.0, 0.0

    def sweep(self) -> bool:
        """Never asks to be called again at once."""
        now, trial_ids = time.monotonic(), set[str]()
        if now >= self.due:
            self.due = now + _EVERY_S
            trial_ids |= {*self._followed(), *self._with_reservations()}
        if now >= self.due_for_holds:
            self.due_for_holds = now + _WHILE_HELD_S
            unblinding_notes.enter_where_free(self.database)
            trial_ids |= set(self._opening())
        for trial_id in sorted(trial_ids):
            try:
                keep_current(self.database, trial_id)
            except Exception:  # one damaged trial must not hold up the rest
                log.exception("a trial could not be brought up to date")
        return False

    def _opening(self) -> list[str]:
        """The trials whose wait has run out."""
        decisions = self._latest_with('"opens_at":"')
        return [name for name, each in decisions.items() if each.opens_at and each.opens_at <= audit.now()]

    def _with_reservations(self) -> list[str]:
        return [name for name, each in self._latest_with('"reserved":', but='"reserved":0').items() if each.reserved]

    def _latest_with(self, text: str, but: str | None = None) -> dict[str, Decision]:
        """The current decisions whose JSON holds the text, so that the others need not be read."""
        query = select(TrialRow.trial_id, DecisionRow.document).join(DecisionRow, IS_LATEST)
        query = query.where(DecisionRow.document.contains(text, autoescape=True))
        if but:
            query = query.where(~DecisionRow.document.contains(but, autoescape=True))
        decisions = {}
        with self.database.read() as session:
            for name, document in session.execute(query):
                with suppress(*UNREADABLE):  # one damaged trial must not hold up the rest
                    decisions[name] = Decision.model_validate_json(document)
        return decisions

    def _followed(self) -> list[str]:
        """The trials with a patient whose start or window lay past the last decision."""
        design = (DesignRow.trial_id == TrialRow.trial_id) & (DesignRow.version == TrialRow.design_version)
        is_theirs = (AssignmentRow.trial_id == PatientRow.trial_id) & (
            AssignmentRow.patient_id == PatientRow.patient_id
        )
        start = func.coalesce(PatientRow.started_at, AssignmentRow.assigned_at)
        starts = (
            select(PatientRow.trial_id, func.max(start).label("last"))
            .outerjoin(AssignmentRow, is_theirs)
            .where(start.is_not(None))
            .group_by(PatientRow.trial_id)
            .subquery()
        )
        query = (
            select(TrialRow.trial_id, DesignRow.document, DecisionRow, starts.c.last)
            .join(DesignRow, design)
            .join(DecisionRow, IS_LATEST)
            .join(starts, starts.c.trial_id == TrialRow.trial_id)
        )
        with self.database.read() as session:
            return [
                trial_id
                for trial_id, document, decision, last_start in session.execute(query)
                if _is_followed(document, decision, last_start)
            ]


def _is_followed(design: str, decision: DecisionRow, last_start: datetime) -> bool:
    try:
        # A trial has a design's windows or a unit's observation, never both.
        days = stored_design(design).longest_window_days or procedure_state_of(decision).procedures.observation_days
    except UNREADABLE:
        return True  # the sweep then logs the damage, and goes on
    return decision.decided_at - last_start < timedelta(days=days or 0)
