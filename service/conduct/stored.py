"""A stored trial inside one transaction, as one caller may see it."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property, lru_cache, partial
from operator import attrgetter
from typing import Any, NamedTuple, get_args

from sqlalchemy import Row, Select, select
from sqlalchemy.orm import Session

from decision_engines import Design, Patient, parse_design
from decision_engines.conduct import TrialState, analysis, clock, decide
from decision_engines.conduct.enrollment.reservations import list_standing
from decision_engines.conduct.trial import bring_up_to_date
from decision_engines.trial.adverse_events import AdverseEvent, EventLog
from decision_engines.trial.decision import Dose
from decision_engines.trial.errors import show
from decision_engines.trial.patients import Enrollment
from decision_engines.trial.stored_state import ProcedureState, Reservation, SourceDoubt, StoredState
from models.tables import AssignmentRow, DecisionRow, DesignRow, EventRow, PatientRow, RedcapRow, SeedRow, TrialRow
from service import audit
from service.access.roles import Actor, Right, admit
from service.common.errors import NotFoundError
from service.common.logs import log
from service.conduct import advice, blinding, sync_state, typed_reasons
from service.conduct.events import LinkNoted, RulesUpdated, TimePassed
from service.conduct.sites import EverySite, SomeSites, sites_of_ids, taken
from service.conduct.views import DesignVersion, StoredDecision

UNREADABLE = (ValueError, TypeError, LookupError, AttributeError)
"""What a damaged row raises. SQLite lets any column hold anything."""
DAMAGED = "This trial's stored record cannot be read. Dose nobody, and ask the operator to verify it."
IS_LATEST = (DecisionRow.trial_id == TrialRow.trial_id) & (DecisionRow.number == TrialRow.decision_number)
"""Joins each trial to its current decision."""
FindSites = Callable[[], Mapping[str, Mapping[str, str | None]]]
_SOURCE_DOUBTS = get_args(SourceDoubt.model_fields["code"].annotation)
_PATIENT_FIELDS = tuple(Patient.model_fields)
_read_patient_fields = attrgetter(*_PATIENT_FIELDS)
_REFRESH = timedelta(days=1)


@lru_cache(maxsize=256)
def stored_design(document: str) -> Design:
    return parse_design(json.loads(document))


_stored_state = lru_cache(maxsize=256)(StoredState.from_json)
"""One request asks for the same document several times."""


@lru_cache(maxsize=1024)
def _log_clock_behind(trial_id: str, entered_at: datetime) -> None:
    """Once for each entry, however often the trial is read."""
    log.warning("the clock is behind trial %r, whose latest entry was made at %s", trial_id, audit.stamp(entered_at))


def patient_of(row: PatientRow | Row[Any], design: Design) -> Patient:
    fields = dict(zip(_PATIENT_FIELDS, _read_patient_fields(row), strict=True))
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


def rules_of(row: DecisionRow) -> int:
    """The version of the rules that a decision was made under."""
    return int(
        json.loads(row.settled).get("rules", 1)
    )  # read alone, since a later release may store what this one cannot read


def procedure_state_of(row: DecisionRow) -> ProcedureState:
    return _stored_state(row.settled).procedure_state


def find_cohort_dose(row: DecisionRow, design: Design, arm: int | None, cohort: int | None) -> Dose | None:
    """Return the dose that a patient's placebo stands in for, as of that decision."""
    block = _stored_state(row.settled).blocks.get(cohort or 0) if arm == 0 else None
    return design.dose(block.arm) if block else None


@dataclass(frozen=True)
class Marks:
    """What a decision says of single patients, which is shown with each."""

    withdrawn: set[str]
    cancelled: set[str]

    @classmethod
    def at(cls, row: DecisionRow, *, is_blind: bool) -> "Marks":
        decision = json.loads(row.document)
        hidden = decision.get("flagged_by_arm", ()) if is_blind else ()
        return cls(set(decision.get("do_not_dose", ())).difference(hidden), set(procedure_state_of(row).cancelled))

    def of(self, patient_id: str) -> dict[str, Any]:
        return {"do_not_dose": patient_id in self.withdrawn, "cancelled": patient_id in self.cancelled}


class Records(NamedTuple):
    """What a trial's tables hold of its patients."""

    patients: Sequence[Patient]
    offered: Sequence[tuple[int, ...]]
    enrollments: Mapping[str, Enrollment]
    events: EventLog


class StoredTrial:
    """One trial, as one actor may see it."""

    def __init__(self, session: Session, actor: Actor, row: TrialRow, right: Right) -> None:
        self.session = session
        self.actor = actor
        self.row = row
        self.id = row.trial_id
        self.sight = admit(actor, right, row.trial_id, row.blinded)
        self.blind = self.sight.is_blind
        self.now = audit.now()
        self._in_use: dict[type, object] = {}  # the session forgets a row that nobody holds, and would fetch it again

    @property
    def design(self) -> Design:
        return self.design_at(self.row.design_version)

    def design_at(self, version: int) -> Design:
        row = self._in_use[DesignRow] = self.session.get_one(DesignRow, (self.id, version))
        return stored_design(row.document)

    def design_versions(self) -> list[DesignVersion]:
        rows = [] if self.blind else self.all(DesignRow, DesignRow.version)
        return [DesignVersion(version=row.version, design=stored_design(row.document)) for row in rows]

    @property
    def latest(self) -> DecisionRow:
        row = self._in_use[DecisionRow] = self.session.get_one(DecisionRow, (self.id, self.row.decision_number))
        return row

    @cached_property
    def as_stored(self) -> TrialState:
        """The trial at its last decision, under the rules of that time."""
        patients, offered, enrollments, events = self.load_records()
        return TrialState.restore(
            self.design, patients, offered, _stored_state(self.latest.settled), enrollments, events
        )

    def load_records(self) -> Records:
        design = self.design
        query = select(PatientRow.__table__).filter_by(trial_id=self.id).order_by(PatientRow.position)
        rows = self.session.connection().execute(query).all()  # plain rows load several times faster
        patients = [patient_of(row, design) for row in rows]
        offered = [tuple(row.offered_arms) for row in rows]
        return Records(patients, offered, self.load_enrollments(), self.load_events())

    def load_events(self) -> EventLog:
        query = select(*(EventRow.__table__.c[name] for name in AdverseEvent._fields)).filter_by(trial_id=self.id)
        rows = self.session.connection().execute(query.order_by(EventRow.position))
        return EventLog(tuple(map(AdverseEvent._make, rows.all())))

    def load_enrollments(self) -> dict[str, Enrollment]:
        query = select(AssignmentRow.patient_id, AssignmentRow.arm, AssignmentRow.assigned_at)
        rows = self.session.execute(query.filter_by(trial_id=self.id))
        return {patient_id: Enrollment(arm, assigned_at) for patient_id, arm, assigned_at in rows}

    @cached_property
    def state(self) -> TrialState:
        return bring_up_to_date(self.as_stored, self.now)

    @property
    def marks(self) -> Marks:
        return Marks.at(self.latest, is_blind=self.blind)

    @cached_property
    def sites(self) -> EverySite:
        return self.limit_to_sites(lambda: sites_of_ids(self.session, [self.id]))

    def limit_to_sites(self, find_sites: FindSites) -> EverySite:
        """`find_sites` gives what `sites_of_ids` does, so that a list can ask once for all of its trials."""
        sites = self.sight.sites
        if sites is None:
            return EverySite()
        find_shared = partial(typed_reasons.find_shared, self.session, self.id, sites)
        return SomeSites(sites, find_sites()[self.id], self.design, find_shared)

    def is_elsewhere(self, patient_id: str) -> bool:
        """Whether the id is held now, by a site that this caller cannot see."""
        return patient_id in self.sites.hidden and self._holder(patient_id) is not None

    def site_for(self, patient_id: str, given: str | None) -> str | None:
        """Where a patient is enrolled or reserved. An id that another site holds is refused."""
        held_at = holder.site if (holder := self._holder(patient_id)) else None
        if self.is_elsewhere(patient_id) or (given and held_at and given != held_at):
            raise taken()
        return self.sites.site_of_new(given or held_at)

    def reserved_sites(self) -> dict[str, str | None]:
        """A patient who is recorded with no site stays with the one that reserved for them."""
        return {place.patient_id: place.site for place in list_standing(self.state)}

    def _holder(self, patient_id: str) -> Patient | Reservation | None:
        holders: list[Patient | Reservation] = [*self.state.patients, *list_standing(self.state)]
        return next((holder for holder in holders if holder.patient_id == patient_id), None)

    @property
    def procedure_state(self) -> ProcedureState:
        return procedure_state_of(self.latest)

    @cached_property
    def moves_with_time(self) -> bool:
        """Whether the clock alone can change the decision: through follow-up, a procedure, or a start still ahead."""
        procedures, reservations = self.procedure_state.procedures, self.procedure_state.reservations
        if self.design.longest_window_days or procedures.observation_days or procedures.sentinel or reservations:
            return True
        if _stored_state(self.latest.settled).starts_due:
            return True
        starts_later = (
            select(PatientRow.position)
            .filter_by(trial_id=self.id)
            .where(PatientRow.started_at > min(self.latest.decided_at, self.now))
        )
        return self.session.scalar(starts_later.limit(1)) is not None

    def event_due(self) -> RulesUpdated | TimePassed | None:
        """What has outdated the stored decision, though nobody has touched the trial."""
        if clock.is_well_behind(self.now, self.latest.decided_at):
            _log_clock_behind(self.id, self.latest.decided_at)
        rules = rules_of(self.latest)
        if rules == analysis.RULES and not self.moves_with_time:
            return None
        stored, present = decision_of(self.latest), decide(self.state)
        if changes := advice.changes(stored, present):
            is_upgrade = rules < analysis.RULES and advice.changes(
                stored, decide(analysis.adopt_present_rules(self.as_stored))
            )
            return RulesUpdated(" ".join(changes), rules) if is_upgrade else TimePassed()
        if rules == analysis.RULES and [arm.undosed for arm in stored.arms] != [arm.undosed for arm in present.arms]:
            return TimePassed()  # a planned start has passed, and a stopping rule's boundary moves with it
        data = self.state.roster
        shares = (*data.follow_up[data.awaits_toxicity], *data.efficacy_follow_up[data.awaits_efficacy])
        is_following = not self.state.stored.is_over and any(0 < share < 1 for share in shares)
        return TimePassed() if is_following and self.now - stored.decided_at >= _REFRESH else None

    def link_event_due(self) -> LinkNoted | None:
        """Return the change, if the cautions about a linked project are not those that the decision has."""
        link = self._in_use[RedcapRow] = self.session.get(RedcapRow, self.id)
        cautions = sync_state.list_cautions(link, self.now) if link else []
        return None if cautions == _stored_state(self.latest.settled).link_cautions else LinkNoted(cautions)

    def all(self, table: Any, order: Any) -> list[Any]:
        """This trial's rows of a table."""
        return list(self.session.scalars(select(table).where(table.trial_id == self.id).order_by(order)))

    def seeds(self) -> list[SeedRow]:
        return self.all(SeedRow, SeedRow.generation)

    def decision(self, row: DecisionRow | None = None) -> StoredDecision:
        full = self.sites.decision(decision_of(row or self.latest))
        shown = full
        if self.blind:  # whoever enters the data must hear what is in doubt, and that names no arm
            of_link = [caution.code for caution in _stored_state((row or self.latest).settled).link_cautions]
            doubts = [warning for warning in full.warnings if warning.code in (*_SOURCE_DOUBTS, *of_link)]
            shown = blinding.decision(full).model_copy(update={"warnings": doubts})
        link = None if row else self.session.get(RedcapRow, self.id)
        if link is None:
            return shown
        warnings = [*map(self.sites.reason, sync_state.list_write_back_cautions(link)), *shown.warnings]
        return shown.model_copy(update={"sync": sync_state.view(link), "warnings": warnings})

    def patient_rows(self) -> Select[PatientRow]:
        """Those that this caller may know of."""
        query = select(PatientRow).filter_by(trial_id=self.id)
        return query if self.sight.sites is None else query.where(PatientRow.site.in_(self.sight.sites))

    def patient_row(self, patient_id: str) -> PatientRow:
        row = self.session.scalar(self.patient_rows().filter_by(patient_id=patient_id))
        if row is None:
            raise self.no_such_patient(patient_id)
        return row

    def no_such_patient(self, patient_id: str) -> NotFoundError:
        if self.sight.sites is not None:
            return NotFoundError("patient_not_found", "Your sites have no patient with that id; enroll them first.")
        return NotFoundError("patient_not_found", f"This trial has no patient {show(patient_id)}; enroll them first.")
