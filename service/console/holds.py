"""What awaits an approval, and whether the reader may give it."""

from collections.abc import Iterable
from dataclasses import dataclass

from decision_engines.conduct.concerns import list_concerns
from decision_engines.trial.decision import Reason
from service.access.roles import Right
from service.common.logs import log
from service.conduct import approvals, transactions
from service.conduct.stored import DAMAGED, UNREADABLE, StoredTrial, decision_of
from service.console.visit import Visit


@dataclass(frozen=True)
class Hold:
    cautions: list[Reason]
    """Those that await an approval. A blinded reader is told of none."""
    is_due: bool
    may_approve: bool
    fault: str = ""
    """Why none of this is known."""


def read(trial: StoredTrial) -> Hold:
    decision, is_open = trial.decision(), not (trial.blind or trial.procedure_state.is_locked)
    # These include the cautions that hold nobody: a randomized patient's wrong dose, and those of an ended trial.
    codes = {concern.code for concern in list_concerns(trial.state)} if is_open and decision.cautions else set()
    cautions = [caution for caution in decision.cautions if caution.code in codes]
    is_due = bool(cautions) or (decision.held_for == "review" and decision.status == "waiting")
    may_approve = is_open and (trial.actor.may(Right.APPROVE) or (is_due and approvals.may_answer_cautions(trial)))
    return Hold(cautions, is_due, may_approve)


def read_for_list(visit: Visit, trial_ids: Iterable[str]) -> dict[str, Hold]:
    """The list of trials is no audited read, so it gives no caution of a blinded trial."""
    holds = {}
    with visit.database.read() as session:
        for trial_id in trial_ids if visit.actor.may(Right.READ_DATA) else ():
            trial = transactions.find(session, visit.actor, trial_id, Right.READ_DATA)
            try:
                decision = decision_of(trial.latest)
                if decision.status in ("stopped", "completed") and not decision.held_by:
                    continue  # nobody waits for such an approval
                hold = read(trial)
            except UNREADABLE:
                log.exception("trial %r cannot be read", trial_id)
                holds[trial_id] = Hold([], is_due=False, may_approve=False, fault=DAMAGED)
                continue
            holds[trial_id] = Hold([] if trial.row.blinded else hold.cautions, hold.is_due, hold.may_approve)
    return holds
