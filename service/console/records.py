"""A trial's record: its copies to download, and its verification."""

from typing import Literal
from urllib.parse import quote

from fastapi import Response

from decision_engines.trial.fields import Name
from models.database import Database
from service import verification
from service.access.roles import Actor
from service.audit import now
from service.conduct import export
from service.console.visit import Visitor, page_router

router = page_router()

Format = Literal["json", "csv", "events.csv"]


def download(database: Database, actor: Actor, trial_id: str, format: Format) -> Response:
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(trial_id, safe='')}.{format}"}
    if format != "json":
        write = export.as_csv if format == "csv" else export.events_as_csv
        return Response(write(database, actor, trial_id), headers=headers, media_type="text/csv")
    document = export.as_json(database, actor, trial_id).model_dump_json()
    return Response(document, headers=headers, media_type="application/json")


@router.get("/trials/{trial}/export")
def export_trial(visit: Visitor, trial: Name, format: Format = "json") -> Response:
    return download(visit.database, visit.actor, trial, format)


@router.get("/trials/{trial}/verification")
def verify_trial(visit: Visitor, trial: Name) -> Response:
    """The page reads nothing else of the trial, which may be too damaged to open."""
    result = verification.verify_trial(visit.database, visit.actor, trial)
    return visit.page("verification.html", trial_id=trial, result=result, checked=now())
