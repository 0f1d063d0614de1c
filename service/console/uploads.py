"""Uploading a file: a preview that shows how it was read, lets a person correct that, and imports it."""

import base64
import json
from typing import Any

from fastapi import Request, Response
from starlette.datastructures import UploadFile

from decision_engines import InvalidInputError, RefusedError
from decision_engines.trial.fields import Name, validated
from service.access.roles import Right
from service.conduct import trials
from service.conduct.file_reading import FileReading
from service.conduct.views import ImportResult
from service.console import pickers
from service.console.rendering import trial_url
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect
from service.intake import importing, stored_mapping
from service.intake.choices import Choices
from service.intake.importing import FILE_SETTINGS, FileOptions, Log
from service.intake.sheet import InvalidFileError, RefusedFileError

router = page_router()


@router.post("/trials/{trial}/upload")
def upload(request: Request, visit: Visitor, trial: Name) -> Response:
    """A preview, until it is confirmed. The file travels in the preview's form, so nothing is kept meanwhile."""
    about = trials.get(visit.database, visit.actor, trial)
    visit.actor.require(Right.RECORD, trial)
    content, settings = _content(visit), {name: visit.text(name) for name in (*FILE_SETTINGS, "site")}
    log = _log(visit)
    picked, ignored = pickers.picked(visit.form), sorted(map(str, visit.form.getlist("ignore")))
    recalled = None if visit.text("shown") or picked["columns"] or ignored else _recall(visit, trial, content, settings)
    if recalled:
        ignored, picked = sorted(recalled.pop("ignore")), recalled
    # Only what the page showed is imported or kept. After any change to a list, it is shown again first.
    state = json.dumps([picked, settings, ignored], sort_keys=True)
    is_as_shown = visit.text("shown") in ("", state)
    error: Refusal | None = None
    preview: ImportResult | None = None
    shown: dict[str, Any] = {"was_kept": False, "was_changed": False}
    try:
        options = validated(
            FileOptions, {name: visit.text(name) or None for name in ("reason", *settings)} | {"ignore": ignored}
        )
        choices = validated(Choices, picked)
        previewed, action = visit.number("after_decision"), visit.text("action")
        try:
            if action != "preview" and not is_as_shown:
                shown["was_changed"] = True
            elif action == "keep":
                stored_mapping.keep_choices(visit.database, visit.actor, trial, content, options, choices, log)
                shown["was_kept"] = True
            elif action != "preview" and previewed is not None:
                importing.import_file(
                    visit.database,
                    visit.actor,
                    trial,
                    content,
                    options,
                    after_decision=previewed,
                    choices=choices,
                    log=log,
                )
                return redirect(f"{trial_url(trial)}?imported=true")
        except (InvalidInputError, RefusedError) as refusal:
            error = refusal
        preview = importing.import_file(
            visit.database, visit.actor, trial, content, options, dry_run=True, choices=choices, log=log
        )
    except (InvalidInputError, RefusedError) as refusal:
        error = refusal
    reading = preview.reading if preview else _reading_of(error)
    if reading is None and picked["columns"]:  # the choices themselves are at fault, so offer the lists again
        reading = _reading_with_no_choices(visit, trial, content, settings)
    return visit.page(
        "preview.html",
        error,
        trial=about,
        preview=preview,
        reading=reading,
        pickers=pickers.of(reading, picked, about, log) if reading else [],
        content=_carry(content, request.app.state.settings.max_body_bytes),
        doses={arm: about.design.name(arm) for arm in about.design.arms} if about.design else {},
        sites=sorted(visit.actor.sites or about.procedures.sites or ()),
        was_recalled=bool(recalled),
        settings=settings,
        asked=_list_settings_asked_for(error),
        ignored=ignored,
        state=state,
        log=log,
        **shown,
    )


def _log(visit: Visit) -> Log:
    return "events" if visit.text("log") == "events" else "patients"


def _recall(visit: Visit, trial: str, content: bytes, settings: dict[str, str]) -> dict[str, Any] | None:
    earlier = importing.list_earlier_choices(visit.database, visit.actor, trial)
    reading = _reading_with_no_choices(visit, trial, content, settings) if any(earlier.values()) else None
    return earlier.get(importing.digest_headings(reading)) if reading else None


def _carry(content: bytes, max_body_bytes: int) -> str | None:
    """Return the file as text for the form, or None if the form could then be too large to send."""
    text = base64.b64encode(content).decode()
    return text if len(text) <= 0.8 * max_body_bytes else None


def _reading_of(error: Refusal | None) -> FileReading | None:
    return error.reading if isinstance(error, RefusedFileError) else None


def _list_settings_asked_for(error: Refusal | None) -> list[str]:
    if isinstance(error, InvalidFileError):  # its cells are at fault, perhaps only in how they were read
        return ["date_order", "decimal_mark"]
    return [error.setting] if isinstance(error, RefusedFileError) and error.setting else []


def _reading_with_no_choices(visit: Visit, trial: str, content: bytes, settings: dict[str, str]) -> FileReading | None:
    try:
        options = validated(FileOptions, {name: value or None for name, value in settings.items()})
        return importing.import_file(
            visit.database, visit.actor, trial, content, options, dry_run=True, log=_log(visit)
        ).reading
    except (InvalidInputError, RefusedError) as error:
        return _reading_of(error)


def _content(visit: Visit) -> bytes:
    file = visit.form.get("file")
    try:
        return file.file.read() if isinstance(file, UploadFile) else base64.b64decode(visit.text("content"))
    except ValueError:
        raise InvalidInputError("file", "it was damaged during the upload; choose it again.") from None
