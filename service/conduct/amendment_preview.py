"""What an amendment would do, with nothing stored."""

import json
from dataclasses import dataclass

from sqlalchemy import select

from decision_engines import Decision, Design
from decision_engines.conduct import apply, decide
from decision_engines.conduct.events.amendments import Amend
from decision_engines.designs.registry import display_for, engine_for
from decision_engines.trial.decision import Reason, graded
from decision_engines.trial.derived_values import DerivedValues, Submission
from decision_engines.trial.design import are_alike
from models.database import Database
from models.tables import AuditRow
from service import audit
from service.access.roles import Actor, Right
from service.common.calculators import calculating
from service.conduct import blinding
from service.conduct.events import Amended, Created
from service.conduct.stored import StoredTrial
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


@calculating()
def preview(database: Database, actor: Actor, trial_id: str, submitted: Design) -> Preview:
    design = engine_for(submitted).design  # any solving is done outside the transaction
    with reading(database, actor, trial_id, Right.DIRECT, unblinds="amendment preview") as trial:
        if trial.blind:
            raise blinding.refusal("preview an amendment")
        earlier, current, display = trial.design, trial.decision(), display_for(design)
        decision: Decision = current
        if not are_alike(earlier, design):
            find_derived_values(trial).refuse_stale(submitted)
            decision = trial.sites.decision(decide(apply(trial.state, Amend(submitted), trial.now)))
    return Preview(
        earlier, design, graded([*display.amendment_warnings(earlier), *display.advice()]), current, decision
    )


def read_derived_values(database: Database, actor: Actor, trial_id: str) -> DerivedValues:
    with reading(database, actor, trial_id, Right.DIRECT, unblinds=None) as trial:
        if trial.blind:
            raise blinding.refusal("amend the design")
        return find_derived_values(trial)


def find_derived_values(trial: StoredTrial) -> DerivedValues:
    """The audit trail keeps each design as it was sent, if anything was worked out from it."""
    entries = trial.session.scalars(
        select(AuditRow.new)
        .where(AuditRow.chain == audit.chain_of(trial.id), AuditRow.action.in_((Created.action, Amended.action)))
        .order_by(AuditRow.sequence.desc())
    )
    solved = (entry for entry in map(json.loads, entries) if "submitted_design" in entry)
    return DerivedValues(trial.design, [Submission(entry["submitted_design"], entry["design"]) for entry in solved])
