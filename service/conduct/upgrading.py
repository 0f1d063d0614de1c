"""Which trials' advice an upgrade changes."""

from collections.abc import Iterator
from contextlib import suppress

from sqlalchemy import select
from sqlalchemy.orm import Session

from decision_engines.conduct import analysis
from decision_engines.trial.errors import RefusedError
from models.database import Database
from models.tables import DecisionRow, TrialRow
from service.access.roles import Actor, Right
from service.conduct.events import RulesUpdated
from service.conduct.stored import IS_LATEST, UNREADABLE, StoredTrial, rules_of
from service.conduct.transactions import catch_up


def changed_advice(session: Session, actor: Actor) -> Iterator[tuple[str, str]]:
    """Each such trial, and what changes. This is not audited, so it says nothing of a blinded trial's arms."""
    for row, decision in session.execute(select(TrialRow, DecisionRow).join(DecisionRow, IS_LATEST)).all():
        try:
            if rules_of(decision) == analysis.RULES:
                continue
            event = StoredTrial(session, actor, row, Right.READ_DATA).event_due()
        except (*UNREADABLE, RefusedError):  # one such trial must not hide the rest
            yield row.trial_id, "It cannot be run under the present rules. Check it with `trialhelm verify`."
        else:
            if isinstance(event, RulesUpdated):
                yield (
                    row.trial_id,
                    "It is blinded, so read its decision to see how." if row.blinded else event.what_changed,
                )


def store_changed_advice(database: Database, actor: Actor) -> list[tuple[str, str]]:
    """Any request would do this for its own trial. Doing it now also moves the list of trials, and the webhooks."""
    with database.read() as session:
        changed = list(changed_advice(session, actor))
    for trial_id, _ in changed:
        with suppress(*UNREADABLE, RefusedError):
            catch_up(database, trial_id)
    return changed
