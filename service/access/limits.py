"""The trials and sites that a grant names. One that is mistyped would let its holder see nothing."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress

from sqlalchemy import select
from sqlalchemy.orm import Session

from decision_engines import InvalidInputError
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.errors import show
from decision_engines.trial.stored_state import StoredState
from decision_engines.trial.wording import listing
from models.database import Database
from models.tables import DecisionRow, PatientRow, TrialRow
from service.access.grants import NewGrant
from service.access.roles import Actor, Right


def list_known(database: Database, actor: Actor) -> tuple[list[str], list[str]]:
    """Return every trial's id, and every site's name."""
    actor.require(Right.MANAGE_TOKENS)
    with database.read() as session:
        return sorted(session.scalars(select(TrialRow.trial_id))), sorted(_find_sites(session, None))


def check(session: Session, grant: NewGrant) -> list[Reason]:
    """Refuse a name that is plainly a slip for a known one. Warn of any other, since it may be still to come."""
    return list(_check(session, grant))


def _check(session: Session, grant: NewGrant) -> Iterator[Reason]:
    if grant.trials and (new := _list_new("trials", grant.trials, set(session.scalars(select(TrialRow.trial_id))))):
        message = f"There is no trial {listing(new, most=3)} yet. Check the spelling."
        yield caution("trial_unknown", message, value=len(new))
    if grant.sites and (new := _list_new("sites", grant.sites, _find_sites(session, grant.trials))):
        message = f"None of the holder's trials has the site {listing(new, most=3)} yet. Check the spelling."
        yield caution("site_unknown", message, value=len(new))


def _list_new(field: str, names: list[str], known: set[str]) -> list[str]:
    new, by_spelling = [name for name in names if name not in known], {_loosely(name): name for name in known}
    for name in new:
        if meant := by_spelling.get(_loosely(name)):
            raise InvalidInputError(field, f"got {show(name)}, but it is written {show(meant)}; write it exactly so.")
        if all(_loosely(part) in by_spelling for part in re.split("[,;]", name)):
            raise InvalidInputError(field, f"{show(name)} names several {field} as one; list each by itself.")
    return list(map(show, new))


def _loosely(name: str) -> str:
    return "".join(name.casefold().split())


def _find_sites(session: Session, trial_ids: Collection[str] | None) -> set[str]:
    """Return the sites that these trials' patients, reservations or procedures name."""
    trials = select(TrialRow.trial_id).where(*([TrialRow.trial_id.in_(trial_ids)] if trial_ids else []))
    sites = set(session.scalars(select(PatientRow.site).where(PatientRow.trial_id.in_(trials)).distinct()))
    latest = trials.with_only_columns(DecisionRow.settled).where(
        DecisionRow.trial_id == TrialRow.trial_id, DecisionRow.number == TrialRow.decision_number
    )
    for document in session.scalars(latest):
        with suppress(ValueError):  # one damaged trial must not keep an admin from revoking a token
            state = StoredState.from_json(document).procedure_state
            sites.update(state.procedures.sites or (), (place.site for place in state.reservations))
    return {site for site in sites if site}
