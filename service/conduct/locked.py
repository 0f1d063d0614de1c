"""A trial that one transaction alone may change."""

import threading
from collections.abc import Sequence

from cachetools import LRUCache
from sqlalchemy import bindparam, insert, update
from sqlalchemy.orm import Session

from decision_engines import Decision, Design
from decision_engines.conduct import TrialState, apply, decide
from models.tables import ChainRow, DecisionRow, DesignRow, EventRow, PatientRow, SeedRow, TrialRow
from service import __version__, audit
from service.access.roles import Actor, Right
from service.audit import Record
from service.conduct import blinding, randomization
from service.conduct.events import Amended, Created, LoggedEvent
from service.conduct.stored import Records, StoredTrial, decision_of
from service.webhooks import outbox
from service.webhooks.rule_news import RuleNews

_SAVED = LRUCache[str, Records](65_000, lambda records: 100 + 2 * len(records.patients) + len(records.events))
"""What this process saved lately, by the hash of the audit entry that saved it. Any later change has another hash."""
_SAVED_LOCK = threading.Lock()


class LockedTrial(StoredTrial):
    def __init__(self, session: Session, actor: Actor, row: TrialRow, right: Right, chain: ChainRow) -> None:
        super().__init__(session, actor, row, right)
        self.chain = chain

    def load_records(self) -> Records:
        with _SAVED_LOCK:
            saved = _SAVED.get(self.chain.head)
        return saved or super().load_records()

    def log(self, *records: Record) -> None:
        """Log something that has no bearing on any decision."""
        audit.append(self.session, self.chain, self.actor, records, self.now)

    def make(self, event: LoggedEvent, by: Actor | None = None) -> None:
        """The change, its audit entries and its decision go in together."""
        before, after = self.state, apply(self.state, event, self.now)
        *others, last = records = event.write_records(before, after)
        if before.stored.is_over and not after.stored.is_over:  # the old seed may have been read
            others.insert(0, Record("seed_replaced", new={"seed_sha256": self.add_seed()}))
        if isinstance(event, Created | Amended):
            self._save_design(after.design)
        self._save_patients(before, after, [record for record in records if record.action in audit.PATIENT_ACTIONS])
        self._save_events(before, after, [record for record in records if record.action in audit.EVENT_ACTIONS])
        if others:
            self.log(*others)
        audit.append(self.session, self.chain, by or self.actor, [last], self.now, self._save_decision(before, after))
        self.state = self.as_stored = after
        with _SAVED_LOCK:
            _SAVED[self.chain.head] = Records(after.patients, after.offered, after.enrollments, after.adverse_events)
        vars(self).pop("sites", None)  # an id may have changed hands

    def add_seed(self) -> str:
        """Gives the new seed's commitment."""
        seed = randomization.new_seed()
        self.session.add(SeedRow(trial_id=self.id, generation=len(self.seeds()) + 1, secret=seed))
        return randomization.commitment(seed)

    def _save_design(self, design: Design) -> None:
        self.row.design_version += 1
        version = self.row.design_version
        self.session.add(DesignRow(trial_id=self.id, version=version, document=design.model_dump_json()))

    def _save_patients(self, before: TrialState, after: TrialState, records: Sequence[Record]) -> None:
        table, connection = PatientRow.__table__.c, self.session.connection()
        steps = {each.subject: int(blinding.makes_a_version(each, is_blinded=self.row.blinded)) for each in records}
        new, changed = [], []
        for position, patient in enumerate(after.patients):
            if patient.patient_id not in steps:
                continue
            row = dict(patient) | {"efficacy": None if patient.efficacy is None else float(patient.efficacy)}
            if position < len(before.patients):
                changed.append(row | {"at": position, "step": steps[patient.patient_id]})
            else:
                new.append(row | {"position": position, "offered_arms": list(after.offered[position])})
        if new:
            connection.execute(insert(PatientRow).values(trial_id=self.id, version=1), new)
        if changed:
            these = update(PatientRow).where(table.trial_id == self.id, table.position == bindparam("at"))
            connection.execute(these.values(version=table.version + bindparam("step")), changed)

    def _save_events(self, before: TrialState, after: TrialState, records: Sequence[Record]) -> None:
        table, connection, log = EventRow.__table__.c, self.session.connection(), after.adverse_events
        positions = [log.positions[record.new["patient_id"], record.new["event_id"]] for record in records]
        rows = {position: log.events[position]._asdict() for position in positions}
        if new := [row | {"position": at} for at, row in rows.items() if at >= len(before.adverse_events)]:
            connection.execute(insert(EventRow).values(trial_id=self.id, version=1), new)
        if changed := [row | {"at": at} for at, row in rows.items() if at < len(before.adverse_events)]:
            these = update(EventRow).where(table.trial_id == self.id, table.position == bindparam("at"))
            connection.execute(these.values(version=table.version + 1), changed)

    def _save_decision(self, before: TrialState, state: TrialState) -> DecisionRow:
        self.row.decision_number += 1
        decision = DecisionRow(
            trial_id=self.id,
            number=self.row.decision_number,
            decided_at=self.now,
            design_version=self.row.design_version,
            software_version=__version__,
            audit_sequence=self.chain.length + 1,
            document=decide(state).model_dump_json(),
            settled=state.stored.to_json(),
        )
        outbox.announce(self.session, self.row, decision, self._as_announced, RuleNews(before, state))
        self.session.add(decision)
        self._in_use[DecisionRow] = decision
        return decision

    def _as_announced(self, row: DecisionRow) -> Decision:
        return blinding.decision(decision_of(row)) if self.row.blinded else decision_of(row)
