"""The seamless design in the middle of a batch, where only its verdicts are needed."""

from decision_engines.designs.seamless.engine import SeamlessEngine
from decision_engines.designs.seamless.looks import Findings
from decision_engines.designs.seamless.tracks import Tracks
from decision_engines.engine.contract import Basis
from decision_engines.trial.roster import Roster
from decision_engines.trial.settled import Look, Settled

_FEW_DRAWS = 2**10
_SURELY_ABOVE_ZERO = 0.001


class SeamlessBatchEngine(SeamlessEngine):
    def __init__(self, usual: SeamlessEngine, _coming: Roster) -> None:
        super().__init__(usual.design)

    def look(self, basis: Basis, settled: Settled) -> Look:
        findings = Findings.of(self.design, basis, settled)
        return findings.explained() if findings.ends and not settled.ending else findings.verdict

    def _chances(self, tracks: Tracks, draws: int = _FEW_DRAWS) -> dict[int, float]:
        """An offer here only has to say which arms have any chance at all."""
        rough = super()._chances(tracks, draws)
        is_sure = sum(chance > _SURELY_ABOVE_ZERO for chance in rough.values()) == tracks.pool().sum()
        return rough if is_sure else super()._chances(tracks)
