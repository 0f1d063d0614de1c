"""Which of the two tracks a patient is on, and in which cohort."""

from decision_engines.designs.seamless.design import SeamlessDesign
from decision_engines.designs.seamless.memory import ESCALATION, RANDOMIZED, TRACKS
from decision_engines.designs.seamless.tracks import Tracks
from decision_engines.engine import cohorts
from decision_engines.engine.placement import Placement, Placer
from decision_engines.numerics.arrays import NONE
from decision_engines.trial.errors import RefusedError
from decision_engines.trial.patients import Patient
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import SetDose, StoredState


class TwoTracks(Placer):
    start_arm = 1

    def __init__(self, design: SeamlessDesign) -> None:
        self.design, self.cohort_size = design, design.cohort_size
        self._latest: Tracks | None = None

    def place(self, patient: Patient, roster: Roster, stored: StoredState) -> Placement:
        tracks = self.tracks(roster, stored)
        track = self._track_of(patient, tracks)
        return cohorts.join(patient, tracks.last[track], cohorts.next_number(roster), TRACKS[track])

    def follows_looks(self, stored: StoredState) -> bool:
        """Until there is an MTD, a look can move escalation, whose dose tells a patient's track."""
        return stored.look.memory["mtd"] == NONE

    def unfinished_cohorts(self, roster: Roster, stored: StoredState) -> list[int]:
        return [last.number for last in self.tracks(roster, stored).last if last and last.room]

    def count_most_slots(self, roster: Roster, stored: StoredState, arm: int) -> int:
        tracks = self.tracks(roster, stored)
        return min(int(tracks.room[arm]), tracks.escalation_room)

    def set_dose(self, arm: int, roster: Roster, stored: StoredState) -> SetDose:
        if stored.look.memory["mtd"] != NONE:
            raise RefusedError("not_applicable", "Escalation has ended, so no cohort's dose can be set.")
        tracks = self.tracks(roster, stored)
        return cohorts.set_dose(arm, tracks.last[ESCALATION], roster)

    def tracks(self, roster: Roster, stored: StoredState) -> Tracks:
        """Kept, since one state is asked for its analysis set, its offer and a placement in turn."""
        tracks = self._latest
        if tracks is None or tracks.roster is not roster or tracks.stored is not stored:
            tracks = self._latest = Tracks(self.design, roster, stored)
        return tracks

    def _track_of(self, patient: Patient, tracks: Tracks) -> int:
        """The track named; or that of the cohort joined; or escalation exactly when this is its dose."""
        if patient.track is not None:
            return TRACKS.index(patient.track)
        mates = tracks.roster.track[tracks.roster.cohort == patient.cohort]
        if len(mates):
            return int(mates[0])
        for track, last in enumerate(tracks.last):
            if last is not None and last.takes(patient):
                return track
        return ESCALATION if patient.arm == (tracks.plan.arm or tracks.stored.look.next_arm) else RANDOMIZED
