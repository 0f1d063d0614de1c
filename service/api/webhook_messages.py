"""What a webhook's receiver is sent, for the OpenAPI document. `service.webhooks.outbox` writes the messages."""

from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Header, Response

from decision_engines.trial.decision import Conclusion, Dose, HeldFor, Reason, Result, Status


class DecisionNews(Result):
    """A field that is not required is left out when it has nothing to say."""

    trial_id: str
    number: int
    """The decision's. It rises from one message to the next, though a message can come twice."""
    status: Status
    slots: int
    summary: str
    next_dose: Dose | None = None
    """Left out in a blinded trial, like `closed_arms` and `conclusion`."""
    closed_arms: list[int] | None = None
    conclusion: Conclusion | None = None
    do_not_dose: list[str] | None = None
    """The patients whose assignment is withdrawn."""
    held_for: HeldFor | None = None
    opens_at: datetime | None = None
    reserved: int | None = None
    events: list[str] | None = None
    """Any of `review_due`, `hold_lifted`, `halted` and `stopping_rule_fired`. A later release may add to these."""
    stopping_rules: list[str] | None = None
    """The names of those that have just fired. A blinded trial names only a rule whose firing shows no arm."""
    new_cautions: list[Reason] | None = None
    """Those that the last decision did not have."""


class DecisionChanged(Result):
    type: Literal["decision.changed"]
    timestamp: datetime
    data: DecisionNews


class UnblindingNews(Result):
    trial_id: str
    patient_id: str
    unblinded_at: datetime


class PatientUnblinded(Result):
    type: Literal["patient.unblinded"]
    timestamp: datetime
    data: UnblindingNews


def _signed(
    webhook_id: Annotated[str, Header(description="The same in every try at one message.")],
    webhook_timestamp: Annotated[str, Header(description="When this try was sent, in seconds since 1970.")],
    webhook_signature: Annotated[str, Header(description="As Standard Webhooks specifies, with the webhook's secret.")],
) -> None:
    """The headers of every message."""


_REPLIES: dict[int | str, dict[str, Any]] = {
    200: {"description": "Any 2xx says that the message was taken. Answer so to a `type` that you do not know, too."},
    "default": {"description": "The message was not taken."},
}
router = APIRouter(
    # With the routes' tag, openapi-generator would write both to one file, and its client could not be imported.
    tags=["Webhook messages"],
    dependencies=[Depends(_signed)],
    responses=_REPLIES,
    default_response_class=Response,
    generate_unique_id_function=lambda route: route.name,
)


@router.post("decision.changed", summary="A trial's decision has changed, or a caution has arisen")
def decision_changed(message: DecisionChanged) -> None: ...


@router.post("patient.unblinded", summary="A patient was unblinded in an emergency")
def patient_unblinded(message: PatientUnblinded) -> None:
    """It never names the arm."""
