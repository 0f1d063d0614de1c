"""What the seamless design remembers between looks, and the rules' arrays made from it."""

import numpy as np

from decision_engines.designs.seamless.design import SeamlessDesign
from decision_engines.designs.seamless.rules import State, Tally
from decision_engines.numerics.arrays import NONE
from decision_engines.trial.decision import Reason, Result
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import StoredState

TRACKS = ("escalation", "randomized")
ESCALATION, RANDOMIZED = 0, 1


class Position(Result):
    """Where escalation stands."""

    arm: int = 1
    expanded: list[int] = []
    cohort: int = 0
    """The last cohort that moved it."""
    reason: Reason | None = None


class Memory(Result):
    now: Position = Position()
    before: Position = Position()
    """Before the last move, to go back to if its data are corrected or the design amended."""
    move_patients: list[int] = []
    move_basis: str = ""
    """A fingerprint of the design and of those patients' toxicities."""
    abandoned: list[int] = []
    """Cohorts on a dose that was not theirs to have. They are data, but move nothing."""
    ended: list[int] = []
    """Those, and any that moved escalation while short. Refilling one would take back the look that ended it."""
    mtd: int = NONE
    mtd_patients: list[int] = []
    """Those analysed when escalation ended. The MTD follows corrections to them, and ignores later patients."""
    mtd_unusable: list[int] = []
    graduated: list[int] = []
    graduated_on: dict[str, list[int]] = {}
    """For each arm that has ever graduated, the patients analysed then."""
    efficacy: list[list[int]] = []
    """Each arm's responses, then its patients whose response counts, for randomizing between looks."""


def tally_of(design: SeamlessDesign, data: Roster) -> Tally:
    return Tally(
        patients=data.per_arm(design.arms),
        toxicities=data.per_arm(design.arms, data.toxicity == 1),
        assessed=data.per_arm(design.arms, data.has_efficacy_outcome),
        responses=data.per_arm(design.arms, data.efficacy == 1),
        escalation_patients=np.array((data.on_plan().track == ESCALATION).sum()),
        is_untried=data.on_plan().per_arm(design.arms) == 0,
    )


def state_of(design: SeamlessDesign, memory: Memory, stored: StoredState) -> State:
    arms = design.arms
    return State(
        current=np.array(min(memory.now.arm, arms[-1])),
        mtd=np.array(memory.mtd),
        expanded=np.array([arm in memory.now.expanded for arm in arms]),
        graduated=np.array([arm in memory.graduated for arm in arms]),
        toxic=stored.closed_mask(arms, "toxicity"),
        futile=stored.closed_mask(arms, "futility"),
        shut=stored.closed_mask(arms, "override"),
        reopened=stored.reopened_mask(arms),
        barred=stored.barred_mask(design.ladder),
    )
