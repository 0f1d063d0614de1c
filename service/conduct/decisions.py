"""Reading a trial's decisions and its pathways."""

from collections.abc import Sequence

from sqlalchemy import func, select

from decision_engines import Design, Patient
from decision_engines.conduct.tools.pathways import Pathway, dose_pathways
from decision_engines.trial.decision import Dose
from models.database import Database
from models.tables import AuditRow, DecisionRow, PatientRow
from service import audit
from service.access.roles import Actor, Right
from service.common.calculators import calculating
from service.common.errors import NotFoundError
from service.common.paging import Page, Window
from service.conduct import blinding
from service.conduct.stored import Marks, StoredTrial, find_cohort_dose
from service.conduct.transactions import reading
from service.conduct.views import PastDecision, PatientRecord, StoredDecision, describe_enrollment

_PATIENTS_A_PAGE = 50_000  # each decision comes with all of its own


def current(database: Database, actor: Actor, trial_id: str) -> StoredDecision:
    with reading(database, actor, trial_id, Right.READ_DATA, unblinds="decision") as trial:
        return trial.decision()


def past(database: Database, actor: Actor, trial_id: str, number: int) -> PastDecision:
    with reading(database, actor, trial_id, Right.READ_DATA, unblinds=f"decision {number}") as trial:
        last = trial.row.decision_number
        if not 1 <= number <= last:
            raise NotFoundError("decision_not_found", f"There is no decision {number}; they run from 1 to {last}.")
        return _with_data(trial, [trial.session.get_one(DecisionRow, (trial_id, number))])[0]


def list_decisions(database: Database, actor: Actor, trial_id: str, window: Window) -> Page[PastDecision]:
    with reading(database, actor, trial_id, Right.READ_DATA, unblinds="decisions") as trial:
        query = select(DecisionRow).filter_by(trial_id=trial_id)
        patients = trial.session.scalar(select(func.count()).where(PatientRow.trial_id == trial_id)) or 1
        window = window.at_most(_PATIENTS_A_PAGE // patients)
        rows, following = window.rows(trial.session, query, DecisionRow.number)
        return Page(items=_with_data(trial, rows), next=following)


@calculating()
def trial_pathways(database: Database, actor: Actor, trial_id: str, cohorts: int) -> list[Pathway]:
    with reading(database, actor, trial_id, Right.READ_DATA, unblinds="pathways") as trial:
        if trial.blind:
            raise blinding.refusal("read pathways")
        state, sites = trial.state, trial.sites
    return list(map(sites.pathway, dose_pathways(state, cohorts)))


def _with_data(trial: StoredTrial, rows: Sequence[DecisionRow]) -> list[PastDecision]:
    """Each decision's data are the trail's patient entries up to its own."""
    query = (
        select(AuditRow)
        .filter_by(chain=audit.chain_of(trial.id))
        .where(AuditRow.action.in_(audit.PATIENT_ACTIONS))
        .order_by(AuditRow.sequence.desc())
    )
    entries = list(trial.session.scalars(query))
    patients: dict[str, PatientRecord] = {}
    were_unblinded = trial.session.scalars(trial.patient_rows().where(PatientRow.unblinded_at.is_not(None)))
    unblinded = {row.patient_id: row.unblinded_at for row in were_unblinded if row.unblinded_at}
    decisions, design, enrollments = [], None, trial.load_enrollments()
    for row in rows:
        if (amended := trial.design_at(row.design_version)) is not design:
            design = amended
            patients = {
                name: record.model_copy(update={"dose": _dose(design, record.arm)}) for name, record in patients.items()
            }
        while entries and entries[-1].sequence <= row.audit_sequence:
            record = audit.record_in(entries.pop())
            new, step = record.new, blinding.makes_a_version(record, is_blinded=trial.row.blinded)
            earlier = patients.get(new["patient_id"])
            patient = PatientRecord(
                **{name: new[name] for name in Patient.model_fields if name in new},
                dose=_dose(design, new["arm"]),
                randomization_number=earlier.randomization_number if earlier else new.get("randomization_number"),
                **describe_enrollment(enrollments.get(new["patient_id"])),
                record_order=earlier.record_order if earlier else len(patients) + 1,
                version=earlier.version + step if earlier else 1,
            )
            patients[patient.patient_id] = blinding.patient(patient) if trial.blind else patient
        decision, then, marks = trial.decision(row), dict(patients), Marks.at(row, is_blind=trial.blind)
        for name in marks.withdrawn | marks.cancelled:
            then[name] = then[name].model_copy(update=marks.of(name))
        for name in (name for name, at in unblinded.items() if name in then and at <= row.decided_at):
            then[name] = then[name].model_copy(update={"unblinded_at": unblinded[name]})
        for name, each in then.items() if design.has_cohort_placebo else ():
            then[name] = each.model_copy(update={"cohort_dose": find_cohort_dose(row, design, each.arm, each.cohort)})
        shown = [record for name, record in then.items() if name not in trial.sites.hidden]
        decisions.append(PastDecision(**dict(decision), patients=shown))
    return decisions


def _dose(design: Design, arm: int | None) -> Dose | None:
    return design.dose(arm) if arm is not None and arm in design.arms else None
