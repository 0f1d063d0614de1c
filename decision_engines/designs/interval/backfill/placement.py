"""Which track a patient is on. Only escalation has cohorts."""

from decision_engines.engine.cohorts import OneTrack
from decision_engines.engine.placement import Placement
from decision_engines.trial.patients import BACKFILL, Patient
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import StoredState

TRACKS = ("escalation", BACKFILL)


def escalation(data: Roster) -> Roster:
    return data[data.track == 0]


class BackfillPlacer(OneTrack):
    def places_left(self, roster: Roster) -> int:
        return super().places_left(escalation(roster))

    def place(self, patient: Patient, roster: Roster, stored: StoredState) -> Placement:
        if patient.track == BACKFILL or (patient.track is None and self._looks_backfilled(patient, roster, stored)):
            return Placement(patient.cohort, BACKFILL)
        placement = super().place(patient, roster, stored)
        return Placement(placement.cohort, TRACKS[0], placement.supersedes)

    def _looks_backfilled(self, patient: Patient, roster: Roster, stored: StoredState) -> bool:
        """They are below escalation's dose while it waits."""
        last, data = self.last(roster, stored), roster.evaluable()
        if last is None or last.room or patient.cohort == last.number:
            return False
        return self.ladder.is_above(last.arm, patient.arm) and bool(data.pending[data.cohort == last.number].any())
