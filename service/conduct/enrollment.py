"""Enrolling a patient, which draws their arm, and listing the assignments."""

from typing import Any

from sqlalchemy import func, select

from decision_engines import Patient, RefusedError
from decision_engines.conduct import decide
from decision_engines.conduct.balancing import find_chances
from decision_engines.conduct.enrollment import reservations
from decision_engines.conduct.enrollment.gate import find_gate
from decision_engines.conduct.events.patients import find_opening
from decision_engines.conduct.trial import refuse_if_locked
from decision_engines.trial.balance import Stratum
from decision_engines.trial.errors import show
from decision_engines.trial.fields import Document, Name
from decision_engines.trial.patients import Moment
from models.database import Database
from models.tables import AssignmentRow, AuditRow, DecisionRow, PatientRow
from service import audit
from service.access.roles import Actor, Right
from service.common.paging import Page, Window
from service.conduct import blinding, concealment, randomization, sync_state, twins
from service.conduct.events import Enrolled
from service.conduct.locked import LockedTrial
from service.conduct.stored import Marks, StoredTrial, find_cohort_dose
from service.conduct.transactions import changing, reading
from service.conduct.views import Assignment, NewAssignment, StandingCaution


class Enrollment(Document):
    patient_id: Name
    track: Name | None = None
    """In a design with several tracks, the one to enroll on. By default the design chooses."""
    site: Name | None = None
    started_at: Moment | None = None
    strata: Stratum | None = None
    """Needed if the trial has `strata`: the patient's level of each factor."""


def enroll(database: Database, actor: Actor, trial_id: str, request: Enrollment) -> tuple[NewAssignment, bool]:
    """Also says whether the assignment is new. A repeat gets the first answer, and draws nothing."""
    with changing(database, actor, trial_id, Right.RECORD) as trial:
        if trial.blind and request.track is not None:
            raise blinding.refusal("choose the track")
        request = request.model_copy(update={"site": trial.site_for(request.patient_id, request.site)})
        reservations.refuse_if_cancelled(trial.state, request.patient_id)
        earlier = trial.session.scalar(
            select(AssignmentRow).filter_by(trial_id=trial_id, patient_id=request.patient_id)
        )
        row = earlier or _assign(trial, request)
        assignment = _view(trial, row, trial.marks, not concealment.has_an_urn(trial))
        return NewAssignment(**dict(assignment), cautions=list_cautions(trial, row.patient_id)), earlier is None


def list_assignments(database: Database, actor: Actor, trial_id: str, window: Window) -> Page[Assignment]:
    with reading(database, actor, trial_id, Right.READ_ASSIGNMENTS, unblinds="assignments") as trial:
        return page(trial, window)


def page(trial: StoredTrial, window: Window) -> Page[Assignment]:
    query = select(AssignmentRow).filter_by(trial_id=trial.id)
    if trial.sight.sites is not None:
        query = query.where(AssignmentRow.patient_id.in_(trial.patient_rows().with_only_columns(PatientRow.patient_id)))
    rows, following = window.rows(trial.session, query, AssignmentRow.number)
    marks, shows_chances = trial.marks, _shows_chances(trial)
    return Page(items=[_view(trial, row, marks, shows_chances) for row in rows], next=following)


def record(row: AssignmentRow) -> dict[str, Any]:
    """What the trail holds of a draw, beside the patient."""
    return {
        "randomization_number": row.number,
        "probabilities": row.probabilities,
        "seed_generation": row.seed_generation,
    }


def _assign(trial: LockedTrial, request: Enrollment) -> AssignmentRow:
    state = trial.state
    refuse_if_locked(state)
    if state.find_position(request.patient_id) is not None:
        raise RefusedError(
            "already_recorded",
            f"patient_id: {show(request.patient_id)} is already on record as treated, so cannot be assigned.",
        )
    twins.refuse_twins(trial, [request.patient_id])
    try:
        opening = find_opening(state, request.track, request.patient_id)
    except RefusedError as error:
        if not trial.row.blinded and trial.sight.sites is None:
            raise
        decision = trial.sites.decision(decide(state))
        # Blinded for every role, since a refusal leaves no audit entry.
        why = blinding.summary(decision) if trial.row.blinded else decision.summary
        why = f"The {request.track} track has no slot now." if request.track and find_gate(state).openings else why
        raise RefusedError(error.code, f"No slot is open. {why}") from None
    chances = find_chances(state, opening, request.strata)
    seed = trial.seeds()[-1]
    number = 1 + (trial.session.scalar(select(func.max(AssignmentRow.number)).filter_by(trial_id=trial.id)) or 0)
    row = AssignmentRow(
        trial_id=trial.id,
        number=number,
        patient_id=request.patient_id,
        arm=randomization.draw(seed.secret, number, chances),
        track=opening.track,
        probabilities={str(arm): chance for arm, chance in chances.items()},
        seed_generation=seed.generation,
        assigned_at=trial.now,
    )
    trial.session.add(row)
    sync_state.pull_soon(trial.session, trial.id, trial.now.timestamp())  # which also writes the assignment back
    fields = dict(request) | {"arm": row.arm}
    trial.make(Enrolled(Patient(**fields), record(row)))
    return row


def list_cautions(trial: StoredTrial, patient_id: str) -> list[StandingCaution]:
    """Return the cautions of the decision on which the patient was enrolled."""
    if trial.blind:
        return []
    query = select(AuditRow.decision_number).filter_by(
        chain=audit.chain_of(trial.id), action=Enrolled.action, subject=patient_id
    )
    number = trial.session.scalars(query).one() or 0
    decision = trial.decision(trial.session.get_one(DecisionRow, (trial.id, number - 1)))
    return [StandingCaution(code=caution.code, message=caution.message) for caution in decision.cautions]


def _shows_chances(trial: StoredTrial) -> bool:
    """Adaptive probabilities are estimates by another name, so they need the right to read data."""
    return trial.actor.may(Right.READ_DATA) and not concealment.hides_chances(trial)


def _view(trial: StoredTrial, row: AssignmentRow, marks: Marks, shows_chances: bool) -> Assignment:
    is_in_cohort = row.arm == 0 and trial.design.has_cohort_placebo
    cohort = trial.session.get_one(PatientRow, (trial.id, row.patient_id)).cohort if is_in_cohort else None
    full = Assignment(
        patient_id=row.patient_id,
        arm=row.arm,
        dose=trial.design.dose(row.arm),
        cohort_dose=find_cohort_dose(trial.latest, trial.design, row.arm, cohort),
        randomization_number=row.number,
        **marks.of(row.patient_id),
        assigned_at=row.assigned_at,
        track=row.track,
        probabilities={int(arm): chance for arm, chance in row.probabilities.items()} if shows_chances else None,
    )
    return blinding.assignment(full) if trial.blind else full
