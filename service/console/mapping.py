"""The page that shows and edits a trial's mapping."""

import hashlib

from fastapi import Response

from decision_engines import InvalidInputError, RefusedError
from decision_engines.trial.fields import Name
from service.access.roles import Right
from service.common.errors import NotFoundError, StaleError
from service.conduct import trials
from service.console import form_faults, mapping_form, pickers
from service.console.rendering import trial_url
from service.console.visit import Refusal, Visit, Visitor, page_router, redirect
from service.intake import stored_mapping
from service.intake.mapping import Mapping
from service.intake.redcap import link

router = page_router()

_PATH = "/trials/{trial}/mapping"


@router.get(_PATH)
def mapping_page(visit: Visitor, trial: Name, saved: bool = False) -> Response:
    return _page(visit, trial, _read(visit, trial), saved=saved)


@router.post(_PATH)
def save_mapping(visit: Visitor, trial: Name) -> Response:
    stored = _read(visit, trial)
    form = _form(visit, trial, stored)
    if visit.text("version") != _version(stored):
        message = (
            "The mapping has changed since you opened this page. What you typed is kept: save again to replace it."
        )
        return _page(visit, trial, stored, StaleError("stale_version", message))
    try:
        with form_faults.faults_caught() as faults:
            mapping = Mapping.model_validate(form.read(visit.texts()) or {})
            stored_mapping.set_mapping(visit.database, visit.actor, trial, mapping)
    except RefusedError as error:
        return _page(visit, trial, stored, error)
    if not faults:
        return redirect(f"{trial_url(trial)}/mapping?saved=true")
    faults = [InvalidInputError(each.field.removeprefix("mapping."), each.problem) for each in faults]
    marked = form_faults.by_field(faults, [each.name for each in form.inputs()])
    return _page(visit, trial, stored, faults[0], marked)


def _read(visit: Visit, trial: str) -> Mapping:
    visit.actor.require(Right.DIRECT, trial)
    visit.actor.require_every_site("set the mapping, by which every site's files are read")
    return stored_mapping.get_mapping(visit.database, visit.actor, trial)


def _form(visit: Visit, trial: str, stored: Mapping) -> mapping_form.Keyed:
    return mapping_form.filled_with(stored, stored_mapping.list_named_fields(visit.database, visit.actor, trial))


def _version(mapping: Mapping) -> str:
    return hashlib.sha256(mapping.model_dump_json().encode()).hexdigest()


def _page(
    visit: Visit,
    trial: str,
    stored: Mapping,
    error: Refusal | None = None,
    faults: dict[str, str] | None = None,
    *,
    saved: bool = False,
) -> Response:
    about = trials.get(visit.database, visit.actor, trial)
    try:
        linked = link.get_link(visit.database, visit.actor, trial)
    except NotFoundError:
        linked = None
    return visit.page(
        "mapping.html",
        error,
        trial=about,
        link=linked,
        form=_form(visit, trial, stored),
        version_seen=_version(stored),
        faults=faults or {},
        labels=pickers.LABELS,
        saved=saved,
    )
