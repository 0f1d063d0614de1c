"""Webhook messages, written in the transaction of the decision that they announce."""

import secrets
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from decision_engines import Decision
from models.tables import DecisionRow, DeliveryRow, TrialRow, WebhookRow
from service import audit
from service.conduct import blinding


def announce(session: Session, trial: TrialRow, row: DecisionRow, decision: Decision) -> None:
    """Only if what a receiver may see has changed, so that even the timing says nothing of a blinded trial's arms."""
    hooks = session.scalars(select(WebhookRow.id).filter_by(trial_id=trial.trial_id, removed_at=None)).all()
    if not hooks:
        return
    earlier = Decision.model_validate_json(session.get_one(DecisionRow, (trial.trial_id, row.number - 1)).document)
    news = _news(decision, trial.blinded)
    if news == _news(earlier, trial.blinded):
        return
    data = {"trial_id": trial.trial_id, "number": row.number, **news}
    payload = audit.canonical({"type": "decision.changed", "timestamp": audit.stamp(row.decided_at), "data": data})
    session.add_all(
        DeliveryRow(
            id=f"msg_{secrets.token_hex(12)}", webhook_id=hook, payload=payload, status="pending", attempts=0, due=0
        )
        for hook in hooks
    )


def _news(decision: Decision, is_blinded: bool) -> dict[str, Any]:
    if is_blinded:
        return {"status": decision.status, "slots": decision.slots, "summary": blinding.summary(decision)}
    closed = {"closed_arms": [arm.arm for arm in decision.arms if arm.closed_for]}
    return decision.model_dump(mode="json", include={"status", "slots", "summary", "next_dose", "conclusion"}) | closed
