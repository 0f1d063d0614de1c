"""The seamless design under the engine contract."""

from functools import lru_cache

import numpy as np

from decision_engines.designs.seamless import rules
from decision_engines.designs.seamless.design import SeamlessDesign
from decision_engines.designs.seamless.looks import ESCALATION, RANDOMIZED, take_look
from decision_engines.designs.seamless.randomization import moving_reference
from decision_engines.designs.seamless.simulation import Simulator
from decision_engines.designs.seamless.tracks import Tracks
from decision_engines.engine import cohorts
from decision_engines.engine.contract import About, Basis, Engine, Offer, Opening, Placement
from decision_engines.engine.population import Endings, Population
from decision_engines.numerics.arrays import NONE
from decision_engines.trial.decision import Decision
from decision_engines.trial.errors import RefusedError
from decision_engines.trial.patients import Patient, Roster
from decision_engines.trial.settled import Closure, Look, SetDose, Settled

_DRAWS, _HURRIED_DRAWS = 2**16, 2**10
_SURELY_ABOVE_ZERO = 0.001


class SeamlessEngine(Engine[SeamlessDesign]):
    randomizes = True
    tracks = ("escalation", "randomized")
    batch_size = 500
    about = About(
        title="Seamless phase I/II: hybrid mTPI with adaptive randomization",
        citation="Pan, Huang, Wang, Wang, Li and Xia. PLoS ONE 2013;8(9):e73060. doi:10.1371/journal.pone.0073060",
        document=SeamlessDesign,
        example={"kind": "seamless", "doses": [10, 20, 40, 60, 80], "dose_unit": "mg", "target_toxicity": 0.25},
        example_history="1NEE 0NNN 2NNE 1EEE 3NNN",
        columns={
            "efficacy_mean": "Efficacy",
            "toxicity_mean": "Toxicity",
            "prob_below_placebo": "P(worse)",
            "prob_superior": "P(superior)",
        },
        example_scenario={
            "name": "Rising response",
            "toxicity": [0.05] * 6,
            "efficacy": [0.2, 0.2, 0.3, 0.4, 0.5, 0.6],
        },
        example_calibration={
            "cutoff": "graduation_cutoff",
            "scenario": {"toxicity": [0.05] * 6, "efficacy": [0.2] * 6},
        },
        error_rates=("any_graduation", "any_selection"),
    )

    def __init__(self, design: SeamlessDesign) -> None:
        super().__init__(design)
        self._chances = lru_cache(maxsize=256)(self._randomize)
        self._simulator = Simulator(design)
        self._latest: Tracks | None = None

    @property
    def cohort_size(self) -> int:
        return self.design.cohort_size

    @property
    def max_patients(self) -> int:
        return self.design.max_patients

    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        superior = decision.arms[0].figure("efficacy_mean") + self.design.superiority_margin
        return {"toxicity": {"Target": self.design.target_toxicity}, "efficacy": {"Superior": superior}}

    def simulate(self, population: Population) -> Endings:
        return self._simulator.simulate(population)

    def place(self, patient: Patient, roster: Roster, settled: Settled) -> Placement:
        tracks = self._tracks(roster, settled)
        track = self._track_of(patient, tracks)
        return cohorts.join(patient, tracks.last[track], cohorts.next_number(roster), self.tracks[track])

    def looks_affect_placement(self, settled: Settled) -> bool:
        """Until there is an MTD, a look can move escalation, whose dose tells a patient's track."""
        return settled.look.memory["mtd"] == NONE

    def unfinished_cohorts(self, roster: Roster, settled: Settled) -> list[int]:
        return [last.number for last in self._tracks(roster, settled).last if last and last.room]

    def set_dose(self, arm: int, roster: Roster, settled: Settled) -> SetDose:
        if settled.look.next_arm is None:
            raise RefusedError("not_applicable", "Escalation has ended, so no cohort's dose can be set.")
        tracks = self._tracks(roster, settled)
        return cohorts.set_dose(arm, tracks.last[ESCALATION], roster)

    def basis(self, roster: Roster, settled: Settled) -> Basis:
        tracks = self._tracks(roster, settled)
        data = tracks.finished()
        return Basis(data, final=len(data) == len(tracks.data) and not rules.can_enroll(tracks.state, tracks.room > 0))

    def look(self, basis: Basis, settled: Settled) -> Look:
        return take_look(self.design, basis, settled, self.is_hurried)

    def offer(self, roster: Roster, settled: Settled) -> Offer:
        design, tracks = self.design, self._tracks(roster, settled)
        responses, patients = map(tuple, tracks.memory.efficacy)
        pool = tuple(tracks.pool().tolist())
        chances = self._chances(responses, patients, pool, _HURRIED_DRAWS if self.is_hurried else _DRAWS)
        # A hurried offer only has to say which arms have any chance at all.
        if self.is_hurried and sum(chance > _SURELY_ABOVE_ZERO for chance in chances.values()) < sum(pool):
            chances = self._chances(responses, patients, pool, _DRAWS)
        escalation, randomized = self._escalation(tracks), self._randomized(tracks, chances)

        data = tracks.data
        went_last = bool(len(data)) and data.track[data.cohort.argmax()] == ESCALATION
        flags = (np.array(each) for each in (escalation is not None, randomized is not None, went_last))
        in_turn = (escalation, randomized) if rules.escalation_goes_next(*flags) else (randomized, escalation)
        # A cohort already begun has the lower number, so is filled first.
        openings = sorted(filter(None, in_turn), key=lambda opening: opening.cohort or 0)
        cap = design.max_patients_per_arm
        full = {arm: Closure.full(arm, design.name(arm), cap) for arm in design.arms if tracks.enrolled[arm] >= cap}
        return Offer(
            tuple(openings),
            awaited=data[tracks.awaited(ESCALATION) | tracks.awaited(RANDOMIZED) if openings else data.pending],
            probabilities=chances,
            closures=full | tracks.holds,
            reasons=tracks.plan.reasons if escalation else (),
        )

    def _tracks(self, roster: Roster, settled: Settled) -> Tracks:
        """Kept, since one state is asked for its basis, its offer and a placement in turn."""
        tracks = self._latest
        if tracks is None or tracks.roster is not roster or tracks.settled is not settled:
            tracks = self._latest = Tracks(self.design, roster, settled)
        return tracks

    def _escalation(self, tracks: Tracks) -> Opening | None:
        arm, begun = tracks.plan.arm, tracks.filling(ESCALATION)
        if arm is None or tracks.awaited(ESCALATION).any():
            return None
        begun = begun if tracks.plan.fills else None
        slots = min(begun.room if begun else self.design.cohort_size, int(tracks.room[arm]), tracks.escalation_room)
        number = begun.number if begun else cohorts.next_number(tracks.roster)
        return Opening(slots, {arm: 1.0}, track=self.tracks[ESCALATION], cohort=number) if slots > 0 else None

    def _randomized(self, tracks: Tracks, chances: dict[int, float]) -> Opening | None:
        begun, name = tracks.filling(RANDOMIZED), self.tracks[RANDOMIZED]
        if tracks.awaited(RANDOMIZED).any():
            return None
        if begun is not None and tracks.is_cleared(begun.arm) and tracks.room[begun.arm]:
            slots = min(begun.room, int(tracks.room[begun.arm]))
            return Opening(slots, {begun.arm: 1.0}, randomized=True, track=name, cohort=begun.number)
        if not chances:
            return None
        slots = min(self.design.cohort_size, *(int(tracks.room[arm]) for arm in chances))
        number = cohorts.next_number(tracks.roster)
        return Opening(slots, chances, randomized=True, track=name, cohort=number)

    def _randomize(
        self, responses: tuple[int, ...], patients: tuple[int, ...], pool: tuple[bool, ...], draws: int
    ) -> dict[int, float]:
        arms = np.flatnonzero(pool)
        if not len(arms):
            return {}
        a, b = rules.efficacy_posterior(self.design, np.array(responses)[arms], np.array(patients)[arms])
        chances = moving_reference(a, b, np.ones(len(arms), dtype=bool), draws)
        return {arm: chance for arm, chance in zip(arms.tolist(), chances.tolist(), strict=True) if chance > 0}

    def _track_of(self, patient: Patient, tracks: Tracks) -> int:
        """The track named; or that of the cohort joined; or escalation exactly when this is its dose."""
        if patient.track is not None:
            return self.tracks.index(patient.track)
        mates = tracks.roster.track[tracks.roster.cohort == patient.cohort]
        if len(mates):
            return int(mates[0])
        for track, last in enumerate(tracks.last):
            if last is not None and last.takes(patient):
                return track
        return ESCALATION if patient.arm == (tracks.plan.arm or tracks.settled.look.next_arm) else RANDOMIZED
