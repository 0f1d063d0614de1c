"""What an amendment would do, with nothing stored."""

from dataclasses import dataclass

from decision_engines import Decision, Design
from decision_engines.conduct import apply, decide
from decision_engines.conduct.events.amendments import Amend
from decision_engines.designs.registry import display_for, engine_for
from decision_engines.trial.decision import Reason, graded
from decision_engines.trial.design import are_alike
from models.database import Database
from service.access.roles import Actor, Right
from service.conduct import blinding
from service.conduct.transactions import reading
from service.conduct.views import StoredDecision


@dataclass(frozen=True)
class Preview:
    earlier: Design
    design: Design
    """As it would be stored."""
    warnings: list[Reason]
    """About the design. The decision has its own."""
    current: StoredDecision
    decision: Decision


def preview(database: Database, actor: Actor, trial_id: str, submitted: Design) -> Preview:
    design = engine_for(submitted).design  # any solving is done outside the transaction
    with reading(database, actor, trial_id, Right.DIRECT, unblinds="amendment preview") as trial:
        if trial.blind:
            raise blinding.refusal("preview an amendment")
        earlier, current, display = trial.design, trial.decision(), display_for(design)
        decision: Decision = current
        if not are_alike(earlier, design):
            decision = trial.sites.decision(decide(apply(trial.state, Amend(submitted), trial.now)))
    return Preview(
        earlier, design, graded([*display.amendment_warnings(earlier), *display.advice()]), current, decision
    )
