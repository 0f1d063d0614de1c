"""A trial's link to a REDCap project: setting it up, and the trigger that says when to pull."""

import hmac
import secrets
from typing import Annotated
from urllib.parse import quote

from pydantic import Field, SecretStr

from decision_engines import InvalidInputError
from decision_engines.trial.decision import Result
from decision_engines.trial.fields import Changes, Serial, validated
from models.database import Database, database_time
from models.tables import RedcapRow
from service.access.roles import Actor, Right
from service.access.tokens import digest
from service.audit import Record
from service.common.errors import NotFoundError, UnauthenticatedError
from service.common.outbound import Address, Outbound, OutboundError
from service.conduct import sync_state
from service.conduct.stored import StoredTrial
from service.conduct.transactions import changing, reading
from service.conduct.views import Sync
from service.intake.changes import merge
from service.intake.importing import mapping_of
from service.intake.mapping import Mapping
from service.intake.redcap.client import Redcap, WrongProjectError
from service.intake.redcap.settings import LinkSettings, Minutes, WriteBack
from service.intake.redcap.subjects import find_record_field

_UNCHECKED = "The token's project could not be checked."


class NewLink(Changes):
    """A setting that is left out stays as it is. Null puts it back to its default."""

    url: Address
    """The API's address, ending in /api/. Records are pulled from here alone."""
    project_id: Serial
    """A token or a trigger of any other project is refused."""
    sync_every_minutes: Minutes | None = None
    """At first it is 15."""
    write_back: WriteBack | None = None
    token: Annotated[SecretStr, Field(min_length=1, max_length=200)]
    """It is stored encrypted, and never shown."""


class Link(Result):
    settings: LinkSettings
    sync: Sync
    last_error: str | None
    trigger_path: str | None = None
    """For REDCap's Data Entry Trigger, after this service's address. Shown only when the link is set."""


def link(database: Database, outbound: Outbound, actor: Actor, trial_id: str, request: NewLink) -> Link:
    secret = secrets.token_urlsafe(24)
    with reading(database, actor, trial_id, Right.DIRECT, unblinds=None) as trial:
        actor.require_every_site("link REDCap")
        _settle(trial, outbound, request)
        mapping = mapping_of(trial)
    failure = _check_project(outbound, request, mapping)  # with no lock held, since REDCap may be slow
    with changing(database, actor, trial_id, Right.DIRECT) as trial:
        settings = _settle(trial, outbound, request)
        row = trial.session.get(RedcapRow, trial_id) or RedcapRow(
            trial_id=trial_id, seen=[], vanished=[], notices=[], busy_until=0
        )
        if row.last_pull is not None and not settings.is_same_project(row.settings):
            row.last_pull = None
        row.settings, row.sealed_token = (
            settings.model_dump_json(),
            outbound.sealer.seal(request.token.get_secret_value()),
        )
        row.trigger_hash, row.due, row.linked_at = digest(secret), 0, trial.now
        # A pull's failure stands until a pull works. This check answers for an earlier check.
        failed_pull = None if row.error and row.error.startswith(_UNCHECKED) else row.error
        row.error, row.paused_until = failure or failed_pull, 0
        row.interval_s = 60 * settings.sync_every_minutes
        trial.session.add(row)
        trial.log(Record("redcap_linked", new=settings.model_dump(mode="json")))
        path = f"/v1/trials/{quote(trial_id, safe='')}/redcap/trigger?secret={secret}"
        return _view(row).model_copy(update={"trigger_path": path})


def _settle(trial: StoredTrial, outbound: Outbound, request: NewLink) -> LinkSettings:
    """Return the settings as the request would leave them, if they can be used."""
    row = trial.session.get(RedcapRow, trial.id)
    stored = LinkSettings.model_validate_json(row.settings).model_dump(exclude_defaults=True) if row else {}
    sent = {name: getattr(request, name) for name in request.model_fields_set - {"token"}}
    settings = validated(LinkSettings, merge(stored, sent))
    outbound.check(settings.url)
    settings.check(mapping_of(trial))
    if trial.row.blinded and settings.write_back and settings.write_back.value != "randomization_number":
        raise InvalidInputError("write_back.value", "that would unblind the site; use randomization_number.")
    return settings


def _check_project(outbound: Outbound, request: NewLink, mapping: Mapping) -> str | None:
    """Why it could not be checked, if so. That does not stop the link, since no pull reads a record unchecked."""
    redcap = Redcap(outbound, request.url, request.token.get_secret_value(), retries=False)
    try:
        redcap.project(request.project_id)
        find_record_field(redcap.list_fields(), mapping)
    except WrongProjectError as error:
        raise InvalidInputError("token", str(error), "wrong_project") from None
    except OutboundError as error:
        return f"{_UNCHECKED} {error}"
    return None


def get_link(database: Database, actor: Actor, trial_id: str) -> Link:
    with reading(database, actor, trial_id, Right.READ_UNBLINDED, unblinds="REDCap link") as trial:
        actor.require_every_site("read the link, whose errors name any site's patients")
        return _view(link_of(trial))


def unlink(database: Database, actor: Actor, trial_id: str) -> None:
    with changing(database, actor, trial_id, Right.DIRECT) as trial:
        actor.require_every_site("unlink REDCap")
        trial.session.delete(link_of(trial))
        trial.log(Record("redcap_unlinked"))


def trigger(database: Database, trial_id: str, secret: str, project_id: str) -> None:
    """Only a hint that something changed: nothing else in it is believed."""
    with database.read() as session:
        row = session.get(RedcapRow, trial_id)
        if row is None or not hmac.compare_digest(row.trigger_hash, digest(secret)):
            raise UnauthenticatedError("invalid_secret", "The trigger's secret is wrong; link the project again.")
        if project_id != str(LinkSettings.model_validate_json(row.settings).project_id):
            raise InvalidInputError("project_id", "it is not the project that this trial is linked to.")
    with database.write() as session:
        sync_state.pull_soon(session, trial_id, database_time(session))


def link_of(trial: StoredTrial) -> RedcapRow:
    row = trial.session.get(RedcapRow, trial.id)
    if row is None:
        raise NotFoundError("not_linked", "This trial has no REDCap link; a statistician can set one.")
    return row


def _view(row: RedcapRow) -> Link:
    error = row.error or next((each["cause"] for each in row.notices if "cause" in each), None)
    return Link(settings=LinkSettings.model_validate_json(row.settings), sync=sync_state.view(row), last_error=error)
