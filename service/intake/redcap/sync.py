"""Pulling a linked trial's records from REDCap, and writing its assignments back."""

from sqlalchemy import select, update

from decision_engines import InvalidInputError, RefusedError
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.wording import listing
from models.database import Database, database_time
from models.tables import AssignmentRow, RedcapRow
from service.access.roles import Actor, Right
from service.common.errors import UpstreamError
from service.common.logs import log
from service.common.outbound import Outbound, OutboundError
from service.conduct import blinding, imports
from service.conduct.stored import Marks
from service.conduct.sync_state import UNWRITTEN
from service.conduct.transactions import catch_up, changing, reading
from service.conduct.views import ImportResult
from service.intake import merging
from service.intake.importing import mapping_of, records_for
from service.intake.redcap import subjects
from service.intake.redcap.client import Redcap
from service.intake.redcap.export import export
from service.intake.redcap.link import link_of
from service.intake.redcap.settings import LinkSettings
from service.intake.redcap.write_back import Unwritten, write_back
from service.intake.sheet import as_text

_SYNC = Actor("REDCap sync", "statistician")
_REASON = "Changed in REDCap, whose own audit trail has the reason."
_LEASE_S = 300  # longer than a pull can take, retries and all
_RETRY_S = 60


def sync_next(database: Database, outbound: Outbound) -> bool:
    """Pull the trial that has been due longest. False if none is."""
    with database.read() as session:
        time = database_time(session)
        is_due = (RedcapRow.due <= time) & (RedcapRow.busy_until <= time) & (RedcapRow.paused_until <= time)
        trial_id = session.scalar(select(RedcapRow.trial_id).where(is_due).order_by(RedcapRow.due).limit(1))
    if trial_id is None:
        return False
    try:
        _sync(database, outbound, trial_id)
    except RefusedError as error:
        log.warning("a REDCap sync did not succeed", extra={"fields": {"code": error.code}})
    catch_up(database, trial_id)  # the link's cautions may have changed
    return True


def sync_now(database: Database, outbound: Outbound, actor: Actor, trial_id: str) -> ImportResult:
    with reading(database, actor, trial_id, Right.RECORD, unblinds="REDCap sync") as trial:
        actor.require_every_site("pull every site's records")
        link_of(trial)
        is_blind = trial.blind
    try:
        result = _sync(database, outbound, trial_id)
    except UpstreamError as error:
        raise UpstreamError(error.code, "The sync failed; a statistician can see why.") if is_blind else error from None
    with reading(database, actor, trial_id, Right.RECORD, unblinds=None) as trial:
        result = result.model_copy(update={"decision": trial.decision()})
    return blinding.import_result(result) if is_blind else result


def _sync(database: Database, outbound: Outbound, trial_id: str) -> ImportResult:
    _claim(database, trial_id)
    failure: str | None = "The sync failed unexpectedly; see the service's log."
    wait_s = 0
    try:
        result = _pull(database, outbound, trial_id)
        failure = None
    except (OutboundError, InvalidInputError, RefusedError) as error:
        failure, wait_s = str(error), error.retry_after_s if isinstance(error, OutboundError) else 0
        if isinstance(error, RefusedError) and error.code == "trial_locked":
            raise
        raise UpstreamError("sync_failed", failure) from None
    finally:
        with database.write() as session:
            row = session.get(RedcapRow, trial_id, with_for_update=True)
            if row is not None:
                row.error, row.busy_until = failure, 0
                row.due = row.due if failure is None else min(row.due, database_time(session) + _RETRY_S)
                if wait_s:
                    row.paused_until = database_time(session) + wait_s
    return result


def _claim(database: Database, trial_id: str) -> None:
    """One pull at a time, so that an older export cannot overwrite a newer. A trigger meanwhile asks for another."""
    with database.write() as session:
        time = database_time(session)
        claim = update(RedcapRow).filter_by(trial_id=trial_id).where(RedcapRow.busy_until <= time)
        claim = claim.values(busy_until=time + _LEASE_S, due=time + RedcapRow.interval_s, paused_until=0)
        if session.scalar(claim.returning(RedcapRow.trial_id)) is None:
            raise RefusedError("sync_running", "A sync is already under way; read the decision in a moment.")


def _pull(database: Database, outbound: Outbound, trial_id: str) -> ImportResult:
    with reading(database, _SYNC, trial_id, Right.RECORD, unblinds=None) as trial:
        row, stored_mapping = link_of(trial), mapping_of(trial)
        settings = LinkSettings.model_validate_json(row.settings)
        redcap = Redcap(outbound, settings.url, outbound.unseal(row.sealed_token))
    codes = redcap.project(settings.project_id).missing_codes
    mapping = stored_mapping.model_copy(update={"missing_codes": (*stored_mapping.missing_codes, *codes)})
    record_field = subjects.find_record_field(redcap.list_fields(), mapping)
    sheet = export(redcap, mapping, record_field, settings.write_back)
    record_ids = subjects.name_rows(sheet, mapping, record_field)
    with changing(database, _SYNC, trial_id, Right.RECORD, shows_data=False) as locked:
        subjects.refuse_hashed_ids(record_ids, locked.state)
        records = records_for(locked, sheet, mapping, strict=True)
        row, listed = link_of(locked), set(records.statements)
        if mapping_of(locked) != stored_mapping or not settings.is_same_project(row.settings):
            raise OutboundError("The link or the mapping changed during the pull, so it will be made again.")
        known = {patient.patient_id for patient in locked.state.patients}
        added = [patient.patient_id for patient in records.patients if patient.patient_id not in known]
        subjects.refuse_counting_twice(added, record_ids, str(mapping.patient_id), locked.state, row.last_pull or {})
        batch, pull = merging.merge_pull(locked, records, row.last_pull)
        row.last_pull = pull | {
            name: pull[name] | {subjects.RECORD: record} for name, record in record_ids.items() if name in pull
        }
        result = imports.apply_pull(locked, batch, _REASON).model_copy(update={"reading": records.reading})
        on_record = {patient.patient_id for patient in locked.state.patients}
        row.seen = sorted({*row.seen, *listed} & on_record)
        row.vanished, row.synced_at = sorted(set(row.seen) - listed), locked.now
        # An export with no rows has no columns either, which is no fault of the mapping.
        cautions = [warning for warning in records.warnings if warning.severity == "caution" and sheet.rows]
        row.notices = [
            *(_as_notice(warning, records.doubted) for warning in cautions),
            *(each for each in row.notices if each["code"] == UNWRITTEN and settings.write_back),
        ]
        withdrawn = Marks.at(locked.latest, is_blind=locked.row.blinded).withdrawn
        assigned = {
            each.patient_id: {
                "arm": each.arm,
                "dose": locked.design.dose(each.arm).amount,
                "randomization_number": each.number,
            }
            for each in locked.all(AssignmentRow, AssignmentRow.number)
            if each.patient_id not in withdrawn
        }
    if (target := settings.write_back) is None:
        return result
    values = {name: as_text(float(each[target.value])) for name, each in assigned.items() if name in listed}
    failure = write_back(redcap, sheet, record_field, record_ids, target, values)
    warnings = _note_write_back(database, trial_id, failure)
    with reading(database, _SYNC, trial_id, Right.RECORD, unblinds=None) as trial:
        return result.model_copy(update={"warnings": [*result.warnings, *warnings], "decision": trial.decision()})


def _as_notice(warning: Reason, doubted: frozenset[str]) -> dict[str, object]:
    """Nobody confirms a pull, so its cautions go into the decision."""
    left_out = " A value in doubt is not stored until it is settled." if doubted else ""
    return warning.model_dump() | {"message": warning.message + left_out}


def _note_write_back(database: Database, trial_id: str, failure: Unwritten | None) -> list[Reason]:
    """REDCap's own words may quote an assignment, so they are kept from the warning, which a blinded caller sees."""
    warnings = []
    with database.write() as session:
        row = session.get(RedcapRow, trial_id, with_for_update=True)
        if row is None:
            return []
        row.notices = [each for each in row.notices if each["code"] != UNWRITTEN]
        if failure is not None:
            message = (
                f"The outcomes were pulled, but REDCap may lack the assignment of {listing(failure.patients)}. "
                "A statistician can see why."
            )
            warnings.append(caution(UNWRITTEN, message, value=len(failure.patients)))
            row.notices = [*row.notices, warnings[0].model_dump() | {"cause": failure.cause}]
            if failure.may_pass:
                row.due = min(row.due, database_time(session) + _RETRY_S)
                row.paused_until = database_time(session) + failure.retry_after_s
    return warnings
