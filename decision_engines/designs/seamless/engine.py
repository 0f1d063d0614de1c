"""The seamless design under the engine contract."""

from functools import lru_cache

import numpy as np

from decision_engines.designs.seamless import explain, rules
from decision_engines.designs.seamless.design import SeamlessDesign
from decision_engines.designs.seamless.looks import take_look
from decision_engines.designs.seamless.memory import ESCALATION, RANDOMIZED, TRACKS
from decision_engines.designs.seamless.placement import TwoTracks
from decision_engines.designs.seamless.randomization import moving_reference, with_placebo_floor
from decision_engines.designs.seamless.tracks import Tracks
from decision_engines.engine import cohorts
from decision_engines.engine.contract import AnalysisSet, Engine, Offer, Opening
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import Reason
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Look, StoredState

_DRAWS = 2**16


class SeamlessEngine(Engine[SeamlessDesign]):
    randomizes = True
    tracks = TRACKS
    placer: TwoTracks

    def __init__(self, design: SeamlessDesign) -> None:
        super().__init__(design, design.max_patients, TwoTracks(design))
        self._randomization = lru_cache(maxsize=256)(self._randomize)

    def choose_analysis_set(self, roster: Roster, stored: StoredState) -> AnalysisSet:
        tracks = self.placer.tracks(roster, stored)
        data = tracks.finished()
        return AnalysisSet(
            data, final=len(data) == len(tracks.data) and not rules.can_enroll(tracks.state, tracks.room > 0)
        )

    def look(self, analysis_set: AnalysisSet, stored: StoredState) -> Look:
        return take_look(self.design, analysis_set, stored)

    def offer(self, roster: Roster, stored: StoredState) -> Offer:
        design, tracks = self.design, self.placer.tracks(roster, stored)
        chances, floor_reasons = self._floored(self._chances(tracks), tracks)
        escalation, randomized = self._escalation_opening(tracks), self._randomized_opening(tracks, chances)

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
            reasons=(*(tracks.plan.reasons if escalation else ()), *floor_reasons),
        )

    def _chances(self, tracks: Tracks) -> dict[int, float]:
        responses, patients = map(tuple, tracks.memory.efficacy)
        return self._randomization(responses, patients, tuple(tracks.pool().tolist()))

    def _floored(self, adaptive: dict[int, float], tracks: Tracks) -> tuple[dict[int, float], tuple[Reason, ...]]:
        """The chances with min_placebo_share applied, and a reason if it raises placebo's or no longer can."""
        design, pool = self.design, tracks.pool()
        before = np.array([adaptive.get(arm, 0.0) for arm in design.arms])
        after = with_placebo_floor(before, pool, design.min_placebo_share)
        chances = {arm: chance for arm, chance in enumerate(after.tolist()) if chance > 0}
        if after[0] > before[0]:
            return chances, (explain.placebo_raised(design, float(before[0])),)
        has_lapsed = design.min_placebo_share > 0 and pool.any() and not pool[0]
        return chances, (explain.placebo_floor_lapsed(design),) if has_lapsed else ()

    def _escalation_opening(self, tracks: Tracks) -> Opening | None:
        arm, begun = tracks.plan.arm, tracks.filling(ESCALATION)
        if arm is None or tracks.awaited(ESCALATION).any():
            return None
        begun = begun if tracks.plan.fills else None
        slots = min(begun.room if begun else self.design.cohort_size, int(tracks.room[arm]), tracks.escalation_room)
        number = begun.number if begun else cohorts.next_number(tracks.roster)
        return Opening(slots, {arm: 1.0}, track=self.tracks[ESCALATION], cohort=number) if slots > 0 else None

    def _randomized_opening(self, tracks: Tracks, chances: dict[int, float]) -> Opening | None:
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
        self, responses: tuple[int, ...], patients: tuple[int, ...], pool: tuple[bool, ...]
    ) -> dict[int, float]:
        arms = np.flatnonzero(pool)
        if not len(arms):
            return {}
        a, b = rules.efficacy_posterior(self.design, np.array(responses)[arms], np.array(patients)[arms])
        chances = moving_reference(a, b, np.ones(len(arms), dtype=bool), arms > 0, _DRAWS)
        return {arm: chance for arm, chance in zip(arms.tolist(), chances.tolist(), strict=True) if chance > 0}
