"""A trial's record: its export, its audit trail and the check of both."""

from fastapi import Response
from fastapi.responses import HTMLResponse

from service import verification
from service.api.dependencies import Caller, Db, Paging, TrialPath
from service.api.routing import guarded_router
from service.audit import AuditEntry
from service.common.paging import Page
from service.conduct import audit_entries
from service.conduct.views import Export
from service.console import records, report, standalone

router = guarded_router("Records")


@router.get(
    "/v1/trials/{trial}/export",
    summary="A full copy as JSON, or the patients or their adverse events as CSV",
    response_model=Export,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
def export_trial(database: Db, actor: Caller, trial: TrialPath, format: records.Format = "json") -> Response:
    return records.download(database, actor, trial, format)


@router.get("/v1/trials/{trial}/report", summary="A printable report, as one page", response_class=HTMLResponse)
def get_report(database: Db, actor: Caller, trial: TrialPath) -> Response:
    return standalone.response(report.report(database, actor, trial))


@router.get("/v1/trials/{trial}/audit", summary="The audit trail, oldest first")
def get_audit_trail(database: Db, actor: Caller, trial: TrialPath, window: Paging) -> Page[AuditEntry]:
    return audit_entries.list_entries(database, actor, trial, window)


@router.get("/v1/trials/{trial}/audit/verification", summary="Check the trail, and recompute the trial from it")
def verify_trial(database: Db, actor: Caller, trial: TrialPath) -> verification.Verification:
    return verification.verify_trial(database, actor, trial)
