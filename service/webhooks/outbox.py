"""Webhook messages, written in the transaction of the decision or the unblinding that they announce."""

import secrets
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy.orm import Session

from decision_engines import Decision
from decision_engines.trial.decision import caution, unseen
from models.tables import DecisionRow, DeliveryRow, TrialRow, WebhookRow
from service import audit
from service.webhooks import registration
from service.webhooks.rule_news import RuleNews


def announce(
    session: Session, trial: TrialRow, row: DecisionRow, as_sent: Callable[[DecisionRow], Decision], rules: RuleNews
) -> None:
    """`as_sent` gives a decision as a receiver may see it.

    A message goes only if that has changed or a caution has arisen, so that its timing gives no arm away.
    """
    hooks = registration.active(session, trial.trial_id)
    if not hooks:
        return
    earlier = session.get_one(DecisionRow, (trial.trial_id, row.number - 1))
    then, now = as_sent(earlier), as_sent(row)
    fired = rules.list_fired(is_blinded=trial.blinded)
    lists = {
        "events": [*_events(then, now), *(["stopping_rule_fired"] if fired else [])],
        "stopping_rules": fired,
        "new_cautions": _new_cautions(earlier, row, trial.blinded, rules),
    }
    news, extras = _news(now, trial.blinded), {name: items for name, items in lists.items() if items}
    if news == _news(then, trial.blinded) and not extras:
        return
    data = {"trial_id": trial.trial_id, "number": row.number, **news, **extras}
    _enqueue(session, hooks, "decision.changed", row.decided_at, data)


def announce_unblinding(session: Session, trial_id: str, patient_id: str, at: datetime) -> None:
    """That it happened, and never the arm."""
    data = {"trial_id": trial_id, "patient_id": patient_id, "unblinded_at": audit.stamp(at)}
    _enqueue(session, registration.active(session, trial_id), "patient.unblinded", at, data)


def _enqueue(session: Session, hooks: Sequence[WebhookRow], kind: str, at: datetime, data: dict[str, Any]) -> None:
    payload = audit.canonical({"type": kind, "timestamp": audit.stamp(at), "data": data})
    session.add_all(
        DeliveryRow(
            id=f"msg_{secrets.token_hex(12)}", webhook_id=hook.id, payload=payload, status="pending", attempts=0, due=0
        )
        for hook in hooks
        if hook.disabled_at is None
    )


def _news(decision: Decision, is_blinded: bool) -> dict[str, Any]:
    news = decision.model_dump(mode="json", include={"status", "slots", "summary"})
    # A trial that uses none of these sends what it always did.
    rare = decision.model_dump(mode="json", include={"do_not_dose", "held_for", "opens_at", "reserved"})
    news |= {name: value for name, value in rare.items() if value}
    if is_blinded:
        return news
    closed = {"closed_arms": [arm.arm for arm in decision.arms if arm.closed_for]}
    return news | decision.model_dump(mode="json", include={"next_dose", "conclusion"}) | closed


def _events(then: Decision, now: Decision) -> list[str]:
    happened = {
        "review_due": now.held_for == "review" and (then.held_for != "review" or then.proposal != now.proposal),
        "hold_lifted": then.held_for is not None and now.status == "enrolling",
        "halted": now.status == "suspended" and then.status != "suspended",
    }
    return [name for name, has_happened in happened.items() if has_happened]


def _new_cautions(earlier: DecisionRow, row: DecisionRow, is_blinded: bool, rules: RuleNews) -> list[dict[str, Any]]:
    then, now = (Decision.model_validate_json(stored.document) for stored in (earlier, row))
    cautions = unseen(now.cautions, then.cautions)
    # Were it sent for a caution alone, it would show that the toxicity just recorded was not on placebo.
    has_more_toxicity = sum(arm.toxicities for arm in now.arms) > sum(arm.toxicities for arm in then.arms)
    if is_blinded and (cautions or has_more_toxicity or rules.has_new_data):
        message = (
            "There are new safety data, or a caution has arisen. Someone who is unblinded should read the decision."
        )
        cautions = [caution("withheld", message)]
    return [warning.model_dump() for warning in cautions]
