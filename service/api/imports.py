"""Imports, and the mapping that says how to read them."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Query, Request
from starlette.datastructures import UploadFile

from decision_engines import InvalidInputError
from decision_engines.trial.fields import Document, Name, Prose, validated
from service.access.roles import Right
from service.api.dependencies import Caller, Db, TrialPath, body, needs
from service.api.routing import guarded_router
from service.conduct.views import ImportResult
from service.intake import importing, stored_mapping
from service.intake.changes import MappingChanges
from service.intake.importing import FILE_SETTINGS, FileOptions, Log
from service.intake.mapping import DateOrder, DecimalMark, Encoding, Mapping

router = guarded_router("Imports")

_FILE = {"type": "string", "format": "binary"}
_FORM = {"type": "object", "properties": {"file": _FILE, "reason": {"type": "string"}}}
_CSV = {"schema": {"type": "string"}, "examples": {"csv": {"value": "patient_id,arm,toxicity,efficacy\n002,1,no,no\n"}}}
_EVENTS_CSV = _CSV | {"examples": {"csv": {"value": "patient_id,term,grade,related\n001,Rash,2,possibly\n"}}}
_UPLOAD = {
    "required": True,
    "description": "The file itself, under any Content-Type such as text/csv, or a form that holds it.",
    "content": {"application/octet-stream": {"schema": _FILE}, "multipart/form-data": {"schema": _FORM}},
    # openapi-python-client cannot send a text body, and warns of one that is listed under `content`.
    "x-other-content": {"text/csv": _CSV},
}
_MAPPING = {
    "patient_id": "record_id",
    "toxicity": {
        "field": "ae_grade",
        "true_from": 3,
        "repeats": "any",
        "final_when": {"field": "adverse_events_complete"},
    },
    "efficacy": {
        "field": "best_response",
        "event": "day_28_arm_1",
        "values": {"CR": True, "PR": True, "SD": False, "PD": False},
        "final_when": {"field": "response_complete"},
    },
    "missing_codes": ["-999"],
}


class _Reason(Document):
    reason: Prose | None = None


async def _upload(request: Request) -> tuple[bytes, str | None]:
    """The file, and any reason that came in the same form."""
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        return await request.body(), None
    async with request.form(max_files=2) as form:
        files = [value for _, value in form.multi_items() if isinstance(value, UploadFile)]
        fields = {name: value for name, value in form.items() if isinstance(value, str) and value}
        if len(files) != 1:
            raise InvalidInputError("file", f"the form has {len(files)} files; send exactly one.")
        # Any other field is refused, or a dry_run put here would be ignored and the import made.
        return await files[0].read(), validated(_Reason, fields).reason


@dataclass(frozen=True)
class _Import:
    """What a request to import either kind of log has."""

    database: Db
    actor: Caller
    trial: TrialPath
    upload: Annotated[tuple[bytes, str | None], Depends(_upload)]
    dry_run: Annotated[bool, Query(description="Show what would change, and change nothing.")] = False
    reason: Annotated[Prose | None, Query(description="Needed to change a recorded value.")] = None
    after_decision: Annotated[
        int | None, Query(description="From a dry run, which it confirms. A file with a caution needs it.")
    ] = None
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    encoding: Encoding | None = None
    sheet: Name | None = None
    ignore: Annotated[
        list[Name] | None, Query(max_length=500, description="A column not to read. Repeat it for more.")
    ] = None

    def make(self, log: Log, site: str | None = None) -> ImportResult:
        content, reason = self.upload
        settings = {name: getattr(self, name) for name in FILE_SETTINGS}
        options = FileOptions(reason=self.reason or reason, ignore=tuple(self.ignore or ()), site=site, **settings)
        return importing.import_file(
            self.database,
            self.actor,
            self.trial,
            content,
            options,
            dry_run=self.dry_run,
            after_decision=self.after_decision,
            log=log,
        )


@router.post(
    "/v1/trials/{trial}/imports",
    summary="Import CSV, TSV, .xlsx, JSON or ODM",
    dependencies=needs(Right.RECORD),
    openapi_extra={"requestBody": _UPLOAD},
)
def import_file(
    request: Annotated[_Import, Depends()],
    site: Annotated[Name | None, Query(description="For each new patient whose site the file does not give.")] = None,
) -> ImportResult:
    return request.make("patients", site)


@router.post(
    "/v1/trials/{trial}/events/imports",
    summary="Import an adverse-event log",
    dependencies=needs(Right.RECORD),
    openapi_extra={"requestBody": _UPLOAD | {"x-other-content": {"text/csv": _EVENTS_CSV}}},
)
def import_events(request: Annotated[_Import, Depends()]) -> ImportResult:
    """It may have SDTM's AE columns or plain headings, in any format that a patient log may have."""
    return request.make("events")


@router.put(
    "/v1/trials/{trial}/mapping",
    summary="Say where each value is in this trial's files",
    dependencies=needs(Right.DIRECT),
)
def set_mapping(
    database: Db,
    actor: Caller,
    trial: TrialPath,
    request: Annotated[MappingChanges, body(redcap=_MAPPING)],
) -> Mapping:
    """A setting that is left out stays as it is, at any depth. Null clears it."""
    return stored_mapping.change_mapping(database, actor, trial, request)


@router.get("/v1/trials/{trial}/mapping", summary="The trial's mapping")
def get_mapping(database: Db, actor: Caller, trial: TrialPath) -> Mapping:
    return stored_mapping.get_mapping(database, actor, trial)
