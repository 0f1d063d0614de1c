"""A stored trial inside one transaction: loading it, and committing a change with its entry and decision."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from functools import cached_property, lru_cache
from typing import Any

from sqlalchemy import Row, bindparam, insert, select, update
from sqlalchemy.orm import Session

from decision_engines import Course, Decision, Design, Patient, parse_design
from decision_engines.trial.settled import Settled
from models.database import Database, lock
from models.tables import ChainRow, DecisionRow, DesignRow, PatientRow, RedcapRow, SeedRow, TrialRow
from service import __version__, audit
from service.access.roles import Actor, Right, no_such_trial
from service.conduct import blinding, sync_state
from service.conduct.views import StoredDecision
from service.webhooks import outbox

CLOCK = Actor("trialhelm clock", "statistician")
_REFRESH = timedelta(days=1)


@lru_cache(maxsize=256)
def stored_design(document: str) -> Design:
    return parse_design(json.loads(document))


def patient_of(row: PatientRow | Row[Any], design: Design) -> Patient:
    fields = {name: getattr(row, name) for name in Patient.model_fields}
    fields["efficacy"] = design.efficacy_scale.checked(row.efficacy)
    return Patient.model_construct(**fields)


def decision_of(row: DecisionRow) -> StoredDecision:
    return StoredDecision(
        **json.loads(row.document),
        number=row.number,
        decided_at=row.decided_at,
        design_version=row.design_version,
        software_version=row.software_version,
    )


def _advice(decision: Decision) -> tuple[object, ...]:
    overdue = [each.value for each in decision.warnings if each.code == "overdue"]
    return decision.status, decision.next_dose, decision.slots, [arm.closed_for for arm in decision.arms], overdue


class StoredTrial:
    """One trial, as one actor may see it."""

    def __init__(self, session: Session, actor: Actor, row: TrialRow) -> None:
        self.session = session
        self.actor = actor
        self.row = row
        self.id = row.trial_id
        self.blind = actor.is_blind(row.blinded)
        self.now = audit.now()

    @property
    def design(self) -> Design:
        return self.design_at(self.row.design_version)

    def design_at(self, version: int) -> Design:
        return stored_design(self.session.get_one(DesignRow, (self.id, version)).document)

    @property
    def latest(self) -> DecisionRow:
        return self.session.get_one(DecisionRow, (self.id, self.row.decision_number))

    @cached_property
    def course(self) -> Course:
        design = self.design
        query = select(PatientRow.__table__).filter_by(trial_id=self.id).order_by(PatientRow.position)
        rows = self.session.connection().execute(query).all()  # plain rows load several times faster
        patients = [patient_of(row, design) for row in rows]
        settled = Settled.model_validate_json(self.latest.settled)
        return Course.restore(design, patients, [tuple(row.offered_arms) for row in rows], settled).at(self.now)

    @property
    def is_behind(self) -> bool:
        """Whether time alone has outdated the stored decision."""
        if self.design.window_days is None:
            return False
        stored, decision = decision_of(self.latest), self.course.decision
        is_following = stored.conclusion is None and any(0 < each < 1 for each in self.course.roster.follow_up)
        return _advice(stored) != _advice(decision) or (is_following and self.now - stored.decided_at >= _REFRESH)

    def all(self, table: Any, order: Any) -> list[Any]:
        """This trial's rows of a table."""
        return list(self.session.scalars(select(table).where(table.trial_id == self.id).order_by(order)))

    def seeds(self) -> list[SeedRow]:
        return self.all(SeedRow, SeedRow.generation)

    def decision(self, row: DecisionRow | None = None) -> StoredDecision:
        full = decision_of(row or self.latest)
        shown = blinding.decision(full) if self.blind else full
        link = None if row else self.session.get(RedcapRow, self.id)
        if link is None:
            return shown
        warnings = [*sync_state.warnings(link, self.now), *shown.warnings]
        return shown.model_copy(update={"sync": sync_state.view(link), "warnings": warnings})


class LockedTrial(StoredTrial):
    """A trial that this transaction alone may change."""

    def __init__(self, session: Session, actor: Actor, row: TrialRow, chain: ChainRow) -> None:
        super().__init__(session, actor, row)
        self.chain = chain

    def log(self, *events: audit.Event) -> None:
        audit.append(self.session, self.chain, self.actor, events, self.now)

    def commit(self, course: Course, event: audit.Event, by: Actor | None = None) -> None:
        """The change, its audit entry and its decision go in together."""
        self.row.decision_number += 1
        decision = DecisionRow(
            trial_id=self.id,
            number=self.row.decision_number,
            decided_at=self.now,
            design_version=self.row.design_version,
            software_version=__version__,
            audit_sequence=self.chain.length + 1,
            document=course.decision.model_dump_json(),
            settled=course.settled.model_dump_json(),
        )
        outbox.announce(self.session, self.row, decision, self._as_announced)
        self.session.add(decision)
        audit.append(self.session, self.chain, by or self.actor, [event], self.now, decision)
        self.course = course

    def _as_announced(self, row: DecisionRow) -> Decision:
        return blinding.decision(decision_of(row)) if self.row.blinded else decision_of(row)

    def save_design(self, design: Design) -> None:
        self.row.design_version += 1
        version = self.row.design_version
        self.session.add(DesignRow(trial_id=self.id, version=version, document=design.model_dump_json()))

    def save_patients(self, course: Course, positions: Sequence[int]) -> None:
        """Call this before `commit`, while `self.course` is still the earlier one."""
        table, connection, known = PatientRow.__table__.c, self.session.connection(), len(self.course.patients)
        new, changed = [], []
        for position in positions:
            patient = course.patients[position]
            row = dict(patient) | {"efficacy": None if patient.efficacy is None else float(patient.efficacy)}
            if position < known:
                changed.append(row | {"at": position})
            else:
                new.append(row | {"position": position, "offered_arms": list(course.offered[position])})
        if new:
            connection.execute(insert(PatientRow).values(trial_id=self.id, version=1), new)
        if changed:
            these = update(PatientRow).where(table.trial_id == self.id, table.position == bindparam("at"))
            connection.execute(these.values(version=table.version + 1), changed)


@contextmanager
def changing(
    database: Database, actor: Actor, trial_id: str, right: Right, *, shows_data: bool = True
) -> Iterator[LockedTrial]:
    actor.require(right, trial_id)
    with database.write() as session:
        chain = lock(session, audit.chain_of(trial_id))
        if chain is None:
            raise no_such_trial(trial_id)
        trial = LockedTrial(session, actor, session.get_one(TrialRow, trial_id), chain)
        if trial.is_behind:
            trial.commit(trial.course, audit.Event("time_passed"), by=CLOCK)
        length = chain.length
        yield trial
        if shows_data and chain.length == length and trial.row.blinded and not trial.blind:
            # A repeated request changes nothing, but its reply still shows unblinded data.
            trial.log(audit.Event("unblinded_read", "repeated request"))


def catch_up(database: Database, trial_id: str) -> None:
    """Store the decision that time has brought, if no other request has done so first."""
    with changing(database, CLOCK, trial_id, Right.RECORD, shows_data=False):
        pass


@contextmanager
def reading(
    database: Database, actor: Actor, trial_id: str, right: Right, unblinds: str | None, *, as_stored: bool = False
) -> Iterator[StoredTrial]:
    """`unblinds` names what is read, if it could unblind. That read is logged before the caller gets it."""
    actor.require(right, trial_id)
    with database.read() as session:
        row = session.get(TrialRow, trial_id)
        if row is None:
            raise no_such_trial(trial_id)
        trial = StoredTrial(session, actor, row)
        is_logged = unblinds is not None and row.blinded and not trial.blind
        is_behind = not as_stored and trial.is_behind
        if not is_behind:
            yield trial
    if is_behind:
        catch_up(database, trial_id)
        with reading(database, actor, trial_id, right, unblinds, as_stored=True) as trial:
            yield trial
    elif is_logged:
        with changing(database, actor, trial_id, right) as locked:
            locked.log(audit.Event("unblinded_read", unblinds))
