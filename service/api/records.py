"""A trial's record: its export, its audit trail and the check of both."""

from typing import Literal
from urllib.parse import quote

from fastapi import Response
from fastapi.responses import HTMLResponse

from service import verification
from service.api.dependencies import Caller, Db, Paging, TrialPath
from service.api.routing import guarded_router
from service.audit import AuditEntry
from service.common.paging import Page
from service.conduct import audit_entries, export
from service.conduct.views import Export
from service.console import report, standalone

router = guarded_router("Records")


@router.get(
    "/v1/trials/{trial}/export",
    summary="A full copy as JSON, or the patients as CSV",
    response_model=Export,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
def export_trial(database: Db, actor: Caller, trial: TrialPath, format: Literal["json", "csv"] = "json") -> Response:
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(trial, safe='')}.{format}"}
    if format == "csv":
        return Response(export.as_csv(database, actor, trial), headers=headers, media_type="text/csv")
    document = export.as_json(database, actor, trial).model_dump_json()
    return Response(document, headers=headers, media_type="application/json")


@router.get("/v1/trials/{trial}/report", summary="A printable report, as one page", response_class=HTMLResponse)
def get_report(database: Db, actor: Caller, trial: TrialPath) -> Response:
    return standalone.response(report.report(database, actor, trial))


@router.get("/v1/trials/{trial}/audit", summary="The audit trail, oldest first")
def get_audit_trail(database: Db, actor: Caller, trial: TrialPath, window: Paging) -> Page[AuditEntry]:
    return audit_entries.list_entries(database, actor, trial, window)


@router.get("/v1/trials/{trial}/audit/verification", summary="Check the trail, and recompute the trial from it")
def verify_trial(database: Db, actor: Caller, trial: TrialPath) -> verification.Verification:
    return verification.verify_trial(database, actor, trial)
