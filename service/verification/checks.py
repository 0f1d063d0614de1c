"""Verification: check each chain, run the trial again from its trail, and compare with what is stored."""

import json
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from datetime import datetime
from itertools import pairwise

from sqlalchemy import select
from sqlalchemy.orm import Session

from decision_engines import RefusedError
from decision_engines.conduct.clock import is_well_behind
from decision_engines.trial.decision import Result
from decision_engines.trial.wording import when
from models.database import Database
from models.tables import AuditRow, ChainRow, PersonRow, TokenRow, TrialRow
from service import audit
from service.access import people, tokens
from service.access.roles import Actor, Right
from service.audit import BrokenError
from service.common.calculators import calculating
from service.conduct.stored import UNREADABLE, StoredTrial
from service.conduct.transactions import find
from service.verification.rerun import Rerun


class Verification(Result):
    valid: bool
    """The chain, the tables and the assignments are intact, and decisions under the present rules agree."""
    entries: int = 0
    decisions: int = 0
    """How many were recomputed and agreed."""
    earlier_rules: list[int] = []
    """The numbers of the decisions that were made under earlier rules, and that now come out differently."""
    assignments: int = 0
    """How many were derived again from the seed and agreed."""
    head: str | None = None
    """The last entry's hash. Keep it elsewhere, and a rewrite of the whole trail can be shown."""
    first_broken_entry: int | None = None
    problem: str | None = None
    clock_warnings: list[str] = []
    """Signs that the server's clock is or was wrong. The trail records what it read, so they do not make it invalid."""


def verify_trial(database: Database, actor: Actor, trial_id: str) -> Verification:
    actor.require(Right.READ_DATA, trial_id)
    with calculating(), database.read() as session:
        return check(session, actor, trial_id)


def check(session: Session, actor: Actor, trial_id: str) -> Verification:
    try:
        trial = find(session, actor, trial_id, Right.READ_DATA)
        result = _verify(trial)
    except BrokenError as error:
        return _failed(error)
    except UNREADABLE:
        return _failed(BrokenError(None, "A stored record cannot be read."))
    # Guesses at what is hidden from the caller could be tried against a hash.
    sees_everything = not trial.blind and trial.sight.sites is None
    return result if sees_everything else result.model_copy(update={"head": None})


def verify_everything(database: Database, actor: Actor) -> Iterator[tuple[str, Verification]]:
    """Each chain's name and result. A trial counts if any table still knows it."""
    return _everything(database.read, actor)


def check_everything(session: Session, actor: Actor) -> Iterator[tuple[str, Verification]]:
    """Likewise, for data that have not been committed yet."""
    return _everything(lambda: nullcontext(session), actor)


def _everything(
    read: Callable[[], AbstractContextManager[Session]], actor: Actor
) -> Iterator[tuple[str, Verification]]:
    actor.require(Right.MANAGE_TOKENS)
    with read() as session:
        yield audit.TOKENS, _verify_tokens(session)
        trial_ids = {audit.chain_of(name): name for name in session.scalars(select(TrialRow.trial_id))}
        chains = {*session.scalars(select(ChainRow.name)), *trial_ids} - {audit.TOKENS}
    for chain in sorted(chains):
        if chain in trial_ids:
            with read() as session:
                result = check(session, actor, trial_ids[chain])
            yield chain, result
        else:
            yield chain, Verification(valid=False, problem="The audit trail exists, but its trial is missing.")


def missing_anchors(database: Database, actor: Actor, heads: Collection[str]) -> list[str]:
    """The heads, kept from an earlier verification, that no trail holds now."""
    actor.require(Right.MANAGE_TOKENS)
    missing = set(heads)
    with database.read() as session:
        missing.difference_update(session.scalars(select(AuditRow.hash).execution_options(yield_per=10_000)))
    return sorted(missing)


def _verify_tokens(session: Session) -> Verification:
    try:
        entries = list(audit.checked_entries(session, audit.TOKENS))
        of_people = {entry.subject: json.loads(entry.new) for entry in entries if entry.action.startswith("person_")}
        of_tokens = {entry.subject: json.loads(entry.new) for entry in entries if entry.subject not in of_people}
        if of_tokens != {row.id: tokens.record(row) for row in session.scalars(select(TokenRow))}:
            raise BrokenError(None, "The stored tokens differ from the audit trail.")
        if of_people != {row.id: people.record(row) for row in session.scalars(select(PersonRow))}:
            raise BrokenError(None, "The stored people differ from the audit trail.")
    except BrokenError as error:
        return _failed(error)
    except UNREADABLE:
        return _failed(BrokenError(None, "A stored token or person cannot be read."))
    return Verification(valid=True, entries=len(entries), head=entries[-1].hash if entries else None)


def _verify(trial: StoredTrial) -> Verification:
    entries = list(audit.checked_entries(trial.session, audit.chain_of(trial.id)))
    if not entries or entries[0].action != "trial_created":
        raise BrokenError(1, "The trail does not begin with the trial's creation.")
    rerun = Rerun(trial, entries[0])
    for entry in entries:
        try:
            rerun.follow(entry)
        except (*UNREADABLE, RefusedError):
            raise BrokenError(entry.sequence, "The change that this entry records cannot be replayed.") from None
    rerun.ledger.compare_tables(rerun.state)
    return Verification(
        valid=True,
        entries=len(entries),
        decisions=rerun.ledger.decision_count - len(rerun.earlier_rules),
        earlier_rules=rerun.earlier_rules,
        assignments=len(rerun.ledger.assignments),
        head=entries[-1].hash,
        clock_warnings=list(_check_clock(entries, trial.now)),
    )


def _check_clock(entries: Sequence[AuditRow], now: datetime) -> Iterator[str]:
    # An unblinding's entry may have waited for the trial's lock, and keeps its own time.
    timed = [entry for entry in entries if entry.action != "patient_unblinded"]
    for earlier, entry in pairwise(timed):
        if is_well_behind(entry.at, earlier.at):
            dates = f"which is dated at {when(entry.at)}. The one before it is dated at {when(earlier.at)}"
            yield f"The clock went back before entry {entry.sequence}, {dates}."
    if is_well_behind(now, timed[-1].at):
        yield f"The clock is behind the latest entry, which is dated at {when(timed[-1].at)}."


def _failed(error: BrokenError) -> Verification:
    return Verification(valid=False, first_broken_entry=error.sequence, problem=str(error))
