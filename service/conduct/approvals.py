"""Approvals: giving one for the decision that it saw, and listing them."""

import json
from typing import Annotated

from pydantic import Field
from sqlalchemy import select

from decision_engines.conduct.concerns import list_concerns
from decision_engines.trial.fields import Arm, Count, Document, Prose, Serial
from models.database import Database
from models.tables import AuditRow
from service import audit
from service.access.roles import Actor, Right
from service.common.paging import Page, Window
from service.conduct import blinding, staleness
from service.conduct.procedure_events import Approved
from service.conduct.stored import StoredTrial, decision_of
from service.conduct.transactions import changing, reading
from service.conduct.views import ApprovalRecord, StoredDecision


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
    with changing(database, actor, trial_id, Right.STEER) as trial:
        if request.size is not None or not may_answer_cautions(trial):
            actor.require(Right.APPROVE)
        event = Approved(**dict(request), is_committees=actor.may(Right.APPROVE))
        since = staleness.list_since(trial, request.decision_number)
        if any(record.action == event.action and Approved.read([record]) == event for record in since):
            return trial.decision(), False
        staleness.refuse_if_stale(trial, request.decision_number)
        trial.make(event)
        return trial.decision(), True


def may_answer_cautions(trial: StoredTrial) -> bool:
    """A statistician may, unless the trial has a committee's review. Releasing a sentinel's cohort is no caution."""
    procedures = trial.procedure_state.procedures
    if not trial.actor.may(Right.DIRECT) or procedures.review != "never":
        return False
    return not procedures.has_approvals or bool(list_concerns(trial.state))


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
        approval.model_copy(
            update={
                "cohort": _cohort_given(trial, approval.cohort),
                "reference": trial.sites.typed(approval.reference or ""),
            }
        )
        for approval in full
    ]
    return Page(items=[blinding.approval(approval) for approval in full] if trial.blind else full, next=following)


def _cohort_given(trial: StoredTrial, foreseen: int | None) -> int | None:
    """Another track, or a patient who was then cancelled, may have used up the number that was foreseen."""
    if foreseen is None:
        return None
    state = trial.state
    tracks, cancelled = (None, *state.engine.tracks[:1]), state.stored.procedure_state.cancelled
    given = (
        patient.cohort or 0
        for patient in state.patients
        if patient.track in tracks and patient.patient_id not in cancelled
    )
    return min((number for number in given if number >= foreseen), default=foreseen)
