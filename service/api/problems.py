"""Every error as application/problem+json (RFC 9457)."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.routing import Match

from decision_engines import ENGINES, InvalidInputError, RefusedError
from decision_engines.trial.decision import Result
from decision_engines.trial.errors import explain
from models.database import OUTAGES
from service.common import json_input
from service.common.errors import BusyError, http_status
from service.common.logs import log, request_id
from service.conduct.file_reading import FileReading
from service.intake.sheet import InvalidFileError, RefusedFileError

MEDIA_TYPE = "application/problem+json"
_MOST_ERRORS = 20


class FieldProblem(Result):
    field: str
    message: str
    row: int | None = None
    """In an imported file, like `column`."""
    column: str | None = None


class Problem(Result):
    type: str = "about:blank"
    title: str
    status: int
    code: str
    """Stable: branch on this, not on the wording."""
    detail: str
    errors: list[FieldProblem] = []
    request_id: str | None
    reading: FileReading | None = None
    """Only where a file was opened and then refused."""


def problem(
    status: int,
    code: str,
    detail: str,
    errors: Sequence[FieldProblem] = (),
    headers: Mapping[str, str] | None = None,
    reading: FileReading | None = None,
) -> JSONResponse:
    body = Problem(
        title=HTTPStatus(status).phrase,
        status=status,
        code=code,
        detail=detail,
        errors=list(errors),
        request_id=request_id.get(),
        reading=reading,
    )
    return JSONResponse(body.model_dump(exclude=None if reading else {"reading"}), status, headers, MEDIA_TYPE)


def _invalid(errors: Sequence[InvalidInputError]) -> JSONResponse:
    shown = errors[:_MOST_ERRORS]
    more = f" And {len(errors) - len(shown)} more." if len(errors) > len(shown) else ""
    fields = [FieldProblem(field=error.field, message=error.problem) for error in shown]
    status = 400 if errors[0].code == json_input.MALFORMED else 422
    reading = errors[0].reading if isinstance(errors[0], RefusedFileError) else None
    return problem(status, errors[0].code, " ".join(map(str, shown)) + more, fields, reading=reading)


def _allowed(request: Request) -> str:
    """Starlette names only the methods of the first route with this address, and each method has its own route."""
    if request.scope.get("root_path", "") != request.scope.get("app_root_path", request.scope.get("root_path", "")):
        return "GET, HEAD"  # a folder of static files

    def is_taken(method: str) -> bool:
        scope = {**request.scope, "method": "GET" if method == "HEAD" else method}
        return any(route.matches(scope)[0] == Match.FULL for route in request.app.routes)

    return ", ".join(filter(is_taken, ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE")))


def install(app: FastAPI) -> None:
    @app.exception_handler(InvalidInputError)
    async def invalid_input(_request: Request, error: InvalidInputError) -> JSONResponse:
        return _invalid([error])

    @app.exception_handler(InvalidFileError)
    async def invalid_file(_request: Request, error: InvalidFileError) -> JSONResponse:
        faults = [
            FieldProblem(field=each.place, message=each.cause, row=each.row, column=each.column)
            for each in error.faults
        ]
        return problem(422, error.code, str(error), faults, reading=error.reading)

    @app.exception_handler(RequestValidationError)
    async def invalid_request(_request: Request, error: RequestValidationError) -> JSONResponse:
        first = error.errors()[0]
        if isinstance(first.get("input"), bytes):
            return problem(415, "not_json", "Send the body as JSON, with Content-Type: application/json.")
        inside = [{**each, "loc": each["loc"][1:]} for each in error.errors()]
        return _invalid(explain(inside, hidden=ENGINES))

    @app.exception_handler(RefusedError)
    async def refused(_request: Request, error: RefusedError) -> JSONResponse:
        status = http_status(error)
        headers = {"WWW-Authenticate": "Bearer"} if status == 401 else {}
        if isinstance(error, BusyError):
            headers["Retry-After"] = str(error.retry_after_s)
        return problem(status, error.code, str(error), headers=headers)

    @app.exception_handler(HTTPException)
    async def http_error(request: Request, error: HTTPException) -> JSONResponse:
        status = HTTPStatus(error.status_code)
        docs = f"{request.scope.get('app_root_path', request.scope.get('root_path', ''))}/docs"
        detail = f"{error.detail}; {docs} lists the routes." if status in (404, 405) else error.detail
        code = "body_too_large" if status == 413 else status.name.lower()
        return problem(status, code, detail, headers={"Allow": _allowed(request)} if status == 405 else error.headers)

    async def database_away(_request: Request, error: Exception) -> JSONResponse:
        log.error("the database is unavailable", exc_info=error)
        detail = "The database is unavailable. Try again shortly: it is safe to repeat an enrollment or a record."
        return problem(503, "database_unavailable", detail, headers={"Retry-After": "5"})

    for outage in OUTAGES:
        app.add_exception_handler(outage, database_away)
