"""A trial's link to a REDCap project: setting it up, and the trigger that says when to pull."""

import hmac
import secrets
from typing import Annotated
from urllib.parse import quote

from pydantic import Field, SecretStr

from decision_engines import InvalidInputError
from decision_engines.trial.decision import Result
from models.database import Database, database_time
from models.tables import RedcapRow
from service.access.roles import Actor, Right
from service.access.tokens import digest
from service.audit import Record
from service.common.errors import NotFoundError, UnauthenticatedError
from service.common.outbound import Outbound, OutboundError
from service.conduct import sync_state
from service.conduct.stored import StoredTrial
from service.conduct.transactions import changing, reading
from service.conduct.views import Sync
from service.intake.importing import mapping_of
from service.intake.redcap.client import Redcap, WrongProjectError
from service.intake.redcap.settings import LinkSettings

_UNCHECKED = "The token's project could not be checked."


class NewLink(LinkSettings):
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
    settings = LinkSettings(**{name: getattr(request, name) for name in LinkSettings.model_fields})
    with reading(database, actor, trial_id, Right.DIRECT, unblinds=None) as trial:
        actor.require_every_site("link REDCap")
        _check(trial, outbound, settings)
    failure = _check_project(outbound, request)  # with no lock held, since REDCap may be slow
    with changing(database, actor, trial_id, Right.DIRECT) as trial:
        _check(trial, outbound, settings)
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
        row.interval_s = 60 * request.sync_every_minutes
        trial.session.add(row)
        trial.log(Record("redcap_linked", new=settings.model_dump(mode="json")))
        path = f"/v1/trials/{quote(trial_id, safe='')}/redcap/trigger?secret={secret}"
        return _view(row).model_copy(update={"trigger_path": path})


def _check(trial: StoredTrial, outbound: Outbound, settings: LinkSettings) -> None:
    outbound.check(settings.url)
    settings.check(mapping_of(trial))
    if trial.row.blinded and settings.write_back and settings.write_back.value != "randomization_number":
        raise InvalidInputError("write_back.value", "that would unblind the site; use randomization_number.")


def _check_project(outbound: Outbound, request: NewLink) -> str | None:
    """Why it could not be checked, if so. That does not stop the link, since no pull reads a record unchecked."""
    try:
        Redcap(outbound, request.url, request.token.get_secret_value(), retries=False).project(request.project_id)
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
