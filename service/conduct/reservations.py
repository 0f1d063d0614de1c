"""Reserving a slot for a patient who is being screened. It draws no arm, and makes no patient."""

from collections.abc import Iterable

from sqlalchemy import select

from decision_engines.conduct.enrollment.reservations import list_standing
from decision_engines.trial.errors import show
from decision_engines.trial.fields import Document, Name
from decision_engines.trial.stored_state import Reservation
from models.database import Database
from models.tables import AuditRow
from service import audit
from service.access.roles import Actor, Right
from service.common.errors import NotFoundError
from service.common.paging import Page
from service.conduct import twins
from service.conduct.procedure_events import ReservationFreed, Reserved
from service.conduct.stored import StoredTrial
from service.conduct.transactions import changing, reading


class NewReservation(Document):
    patient_id: Name
    site: Name | None = None


def reserve(database: Database, actor: Actor, trial_id: str, request: NewReservation) -> tuple[Reservation, bool]:
    """Also says whether the reservation is new. A repeat does not prolong it."""
    with changing(database, actor, trial_id, Right.RECORD, shows_data=False) as trial:
        site = trial.site_for(request.patient_id, request.site)
        earlier = next((place for place in list_standing(trial.state) if place.patient_id == request.patient_id), None)
        if earlier is None:
            twins.refuse_twins(trial, [request.patient_id])
            trial.make(Reserved(request.patient_id, site))
        return earlier or list_standing(trial.state)[-1], earlier is None


def free(database: Database, actor: Actor, trial_id: str, patient_id: str) -> None:
    """One that has already gone is no error, so that a repeat is safe."""
    with changing(database, actor, trial_id, Right.RECORD, shows_data=False) as trial:
        if any(place.patient_id == patient_id for place in _own(trial, list_standing(trial.state))):
            trial.make(ReservationFreed(patient_id))
        elif patient_id not in trial.sites.hidden and trial.state.find_position(patient_id) is not None:
            raise NotFoundError(
                "reservation_not_found", f"{show(patient_id)} is enrolled already; cancel them instead."
            )
        elif all(place.patient_id != patient_id for place in ever_made(trial)):
            raise NotFoundError("reservation_not_found", "There is no reservation for that patient.")


def list_reservations(database: Database, actor: Actor, trial_id: str) -> Page[Reservation]:
    with reading(database, actor, trial_id, Right.READ_DATA, unblinds=None) as trial:
        return Page(items=_own(trial, list_standing(trial.state)), next=None)


def ever_made(trial: StoredTrial) -> list[Reservation]:
    query = select(AuditRow.new).filter_by(chain=audit.chain_of(trial.id), action=Reserved.action)
    return _own(trial, map(Reservation.model_validate_json, trial.session.scalars(query.order_by(AuditRow.sequence))))


def _own(trial: StoredTrial, every: Iterable[Reservation]) -> list[Reservation]:
    return [place for place in every if trial.sites.has(place.site) and place.patient_id not in trial.sites.hidden]
