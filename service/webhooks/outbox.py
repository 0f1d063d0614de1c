"""Webhook messages, written in the transaction of the decision that they announce."""

import secrets
from collections.abc import Callable
from typing import Any

from sqlalchemy.orm import Session

from decision_engines import Decision
from models.tables import DecisionRow, DeliveryRow, TrialRow
from service import audit
from service.webhooks import registration


def announce(session: Session, trial: TrialRow, row: DecisionRow, as_sent: Callable[[DecisionRow], Decision]) -> None:
    """`as_sent` gives a decision as a receiver may see it.

    A message goes only if that has changed, so that even its timing says nothing of a blinded trial's arms.
    """
    hooks = registration.active(session, trial.trial_id)
    if not hooks:
        return
    earlier = session.get_one(DecisionRow, (trial.trial_id, row.number - 1))
    news = _news(as_sent(row), trial.blinded)
    if news == _news(as_sent(earlier), trial.blinded):
        return
    data = {"trial_id": trial.trial_id, "number": row.number, **news}
    payload = audit.canonical({"type": "decision.changed", "timestamp": audit.stamp(row.decided_at), "data": data})
    session.add_all(
        DeliveryRow(
            id=f"msg_{secrets.token_hex(12)}", webhook_id=hook.id, payload=payload, status="pending", attempts=0, due=0
        )
        for hook in hooks
    )


def _news(decision: Decision, is_blinded: bool) -> dict[str, Any]:
    if is_blinded:
        return {"status": decision.status, "slots": decision.slots, "summary": decision.summary}
    closed = {"closed_arms": [arm.arm for arm in decision.arms if arm.closed_for]}
    return decision.model_dump(mode="json", include={"status", "slots", "summary", "next_dose", "conclusion"}) | closed
