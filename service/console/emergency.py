"""Emergency unblinding. The answer is the reply to the form itself, so no address ever shows it."""

from fastapi import Response

from decision_engines.trial.fields import Document, Name, Prose, validated
from service.access.roles import Right
from service.conduct import unblinding
from service.console.visit import Visitor, page_router

router = page_router()


class _Form(Document):
    patient_id: Name
    emergency: Prose


@router.post("/trials/{trial}/unblind")
def unblind(visit: Visitor, trial: Name) -> Response:
    visit.actor.require(Right.UNBLIND, trial)
    form = validated(_Form, visit.filled("patient_id", "emergency"))
    result, _ = unblinding.unblind(visit.database, visit.actor, trial, form.patient_id, form.emergency)
    return visit.page("unblinded.html", result=result, trial_id=trial)
