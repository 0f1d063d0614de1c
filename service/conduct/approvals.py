"""A committee's approvals: giving one for the decision that it saw, and listing them."""

import json
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field
from sqlalchemy import select

from decision_engines import RefusedError
from decision_engines.conduct import decide
from decision_engines.conduct.enrollment.gate import find_proposal
from decision_engines.trial.decision import unseen
from decision_engines.trial.fields import Arm, Count, Document, Prose, Serial
from models.database import Database
from models.tables import AuditRow, DecisionRow
from service import audit
from service.access.roles import Actor, Right
from service.common.paging import Page, Window
from service.conduct import blinding
from service.conduct.procedure_events import Approved
from service.conduct.stored import StoredTrial, decision_of
from service.conduct.transactions import changing, reading
from service.conduct.views import ApprovalRecord, StoredDecision

_REVIEWED_FIELDS = (
    "arm",
    "toxicity",
    "efficacy",
    "evaluable",
    "efficacy_evaluable",
    "followed_until",
    "cohort",
    "track",
)
_CHANGES_TO_THE_TRIAL = {
    "design_amended": "the design was amended",
    "override_applied": "there was an override",
    "trial_halted": "the trial was halted",
    "cohort_approved": "another approval was given",
    "rules_updated": "an upgrade changed the advice",
}


class NewApproval(Document):
    decision_number: Serial
    """The decision that the committee saw."""
    reference: Annotated[Prose, Field(max_length=500)]
    """Names the signed minutes."""
    arm: Arm | None = None
    """The proposal, which is the default, or an open dose below it."""
    size: Count | None = None
    """From the design's cohort size to twice that."""


def approve(database: Database, actor: Actor, trial_id: str, request: NewApproval) -> tuple[StoredDecision, bool]:
    """Also says whether the approval is new. A repeat changes nothing."""
    with changing(database, actor, trial_id, Right.APPROVE) as trial:
        seen, event = trial.session.get(DecisionRow, (trial_id, request.decision_number)), Approved(**dict(request))
        if seen is None:
            raise _stale(f"There is no decision {request.decision_number}.")
        query = select(AuditRow).filter_by(chain=trial.chain.name).where(AuditRow.sequence > seen.audit_sequence)
        since = [
            audit.record_in(row) for row in trial.session.scalars(query.where(AuditRow.action != "unblinded_read"))
        ]
        if any(each.action == event.action and Approved.read([each]) == event for each in since):
            return trial.decision(), False
        if change := _first_change(since) or _change_in_advice(trial, seen):
            raise _stale(f"Since decision {request.decision_number}, {change}.")
        trial.make(event)
        return trial.decision(), True


def list_approvals(database: Database, actor: Actor, trial_id: str, window: Window) -> Page[ApprovalRecord]:
    with reading(database, actor, trial_id, Right.READ_DATA, unblinds="approvals") as trial:
        return page(trial, window)


def page(trial: StoredTrial, window: Window) -> Page[ApprovalRecord]:
    if trial.blind and blinding.hides_cohorts(decision_of(trial.latest)):  # each gives an escalation cohort's size
        return Page(items=[], next=None)
    query = select(AuditRow).filter_by(chain=audit.chain_of(trial.id), action=Approved.action)
    rows, following = window.rows(trial.session, query, AuditRow.sequence)
    full = [ApprovalRecord(**json.loads(row.new), approved_by=row.actor, approved_at=row.at) for row in rows]
    full = [
        each.model_copy(
            update={"cohort": _cohort_given(trial, each.cohort), "reference": trial.sites.typed(each.reference or "")}
        )
        for each in full
    ]
    return Page(items=[blinding.approval(each) for each in full] if trial.blind else full, next=following)


def _cohort_given(trial: StoredTrial, foreseen: int | None) -> int | None:
    """Another track, or a patient who was then cancelled, may have used up the number that was foreseen."""
    if foreseen is None:
        return None
    state = trial.state
    tracks, cancelled = (None, *state.engine.tracks[:1]), state.stored.procedure_state.cancelled
    given = (each.cohort or 0 for each in state.patients if each.track in tracks and each.patient_id not in cancelled)
    return min((number for number in given if number >= foreseen), default=foreseen)


def _first_change(records: Sequence[audit.Record]) -> str | None:
    for record in records:
        if record.action in _CHANGES_TO_THE_TRIAL:
            return _CHANGES_TO_THE_TRIAL[record.action]
        is_patient = record.action in audit.PATIENT_ACTIONS
        if is_patient and any((record.old or {}).get(name) != record.new.get(name) for name in _REVIEWED_FIELDS):
            return "a patient was added, or an outcome, an arm or who is evaluable has changed"
    return None


def _change_in_advice(trial: StoredTrial, seen: DecisionRow) -> str | None:
    """Time, or a start date, can change it with no new outcome."""
    then, now, proposal = decision_of(seen), decide(trial.state), find_proposal(trial.state)
    if unseen(now.cautions, then.cautions):
        return "a caution has arisen"
    was_proposed = then.proposal is not None or then.status == "enrolling"
    dose = then.proposal.next_dose if then.proposal else then.next_dose
    return "the proposal has changed" if proposal and (not was_proposed or proposal.next_dose != dose) else None


def _stale(why: str) -> RefusedError:
    return RefusedError("stale_decision", f"{why} Review the current decision, and approve that.")
