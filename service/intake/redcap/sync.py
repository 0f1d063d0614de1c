"""Pulling a linked trial's records from REDCap, and writing its assignments back."""

from sqlalchemy import select, update

from decision_engines import Design, InvalidInputError, RefusedError
from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.wording import listing
from models.database import Database, database_time
from models.tables import AssignmentRow, RedcapRow
from service.access.roles import Actor, Right
from service.common.errors import UpstreamError
from service.common.logs import log
from service.common.outbound import Outbound, OutboundError
from service.conduct import blinding
from service.conduct.stored import Marks
from service.conduct.sync_state import UNWRITTEN
from service.conduct.transactions import catch_up, changing, reading
from service.conduct.views import ImportResult
from service.intake.importing import mapping_of
from service.intake.meaning.identity import make_speller
from service.intake.redcap import subjects
from service.intake.redcap.client import Redcap
from service.intake.redcap.export import export
from service.intake.redcap.link import link_of
from service.intake.redcap.settings import LinkSettings, find_events_pulled
from service.intake.redcap.storing import EVENTS, store_events, store_patients
from service.intake.redcap.write_back import Unwritten, write_back
from service.intake.sheet import as_text

_SYNC = Actor("REDCap sync", "statistician")
_NOT_ALL = "Not every adverse event was pulled."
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
    return blinding.import_result(_without_measures(result)) if is_blind else result


def _without_measures(result: ImportResult) -> ImportResult:
    """A laboratory may measure only those on the drug, so a blinded caller must not learn whose measures changed."""
    changes = [change for change in result.changes if set(change.new) != {"measures"}]
    hidden = len(result.changes) - len(changes)
    counts = {"changed": result.changed - hidden, "unchanged": result.unchanged + hidden}
    return result.model_copy(update={"changes": changes, **counts})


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
        row, stored_mapping, spell = link_of(trial), mapping_of(trial), make_speller(trial.state)
        settings = LinkSettings.model_validate_json(row.settings)
        redcap = Redcap(outbound, settings.url, outbound.unseal(row.sealed_token))
    codes = redcap.project(settings.project_id).missing_codes
    mapping = stored_mapping.model_copy(update={"missing_codes": (*stored_mapping.missing_codes, *codes)})
    record_field = subjects.find_record_field(redcap.list_fields(), mapping)
    sheet = export(redcap, mapping, record_field, settings.write_back)
    record_ids = subjects.name_rows(sheet, mapping, record_field, spell)
    events, failures = find_events_pulled(mapping), list[Exception]()
    try:
        event_sheet = events and export(redcap, events, record_field, None)
        if events and event_sheet:
            subjects.name_rows(event_sheet, events, record_field, spell)
    except OutboundError as error:
        event_sheet = None
        failures.append(OutboundError(f"{_NOT_ALL} {error}", retry_after_s=error.retry_after_s))
    # In one transaction, so that nobody is enrolled on the new outcomes before the events have been judged.
    with changing(database, _SYNC, trial_id, Right.RECORD, shows_data=False) as locked:
        subjects.refuse_hashed_ids(record_ids, locked.state)
        row, results = link_of(locked), []
        if mapping_of(locked) != stored_mapping or not settings.is_same_project(row.settings):
            raise OutboundError("The link or the mapping changed during the pull, so it will be made again.")
        try:
            results.append(store_patients(locked, row, sheet, mapping, record_ids))
        except (InvalidInputError, OutboundError) as error:
            failures.insert(0, error)
            record_ids = {}  # nothing is written back to records that may be the wrong ones
        if events and event_sheet:
            stored, faults = store_events(locked, row, event_sheet, events)
            results.append(stored)
            causes = " ".join(f"{fault.place}: {fault.cause}" for fault in faults[:20])
            failures += [OutboundError(f"{_NOT_ALL} {causes}")] if faults else []
        row.notices = [each for each in row.notices if events or EVENTS not in each]
        if settings.write_back is None:
            row.notices = [each for each in row.notices if each["code"] != UNWRITTEN]
        row.error, row.synced_at = (str(failures[0]), row.synced_at) if failures else (row.error, locked.now)
        withdrawn = Marks.at(locked.latest, is_blind=locked.row.blinded).withdrawn
        assigned = {
            each.patient_id: {
                "arm": str(each.arm),
                "dose": _write_dose(locked.design, each.arm),
                "randomization_number": str(each.number),
            }
            for each in locked.all(AssignmentRow, AssignmentRow.number)
            if each.patient_id not in withdrawn
        }
    warnings = []
    if record_ids and (target := settings.write_back):
        values = {name: each[target.value] for name, each in assigned.items() if name in record_ids}
        warnings = _note_write_back(
            database, trial_id, write_back(redcap, sheet, record_field, record_ids, target, values)
        )
    if failures:
        raise failures[0]
    return _join(results, warnings)


def _join(results: list[ImportResult], warnings: list[Reason]) -> ImportResult:
    """Patients and events are told as one. The caller adds the decision."""
    counts = {name: sum(getattr(each, name) for each in results) for name in ("added", "changed", "unchanged")}
    lists = {
        name: [item for each in results for item in getattr(each, name)]
        for name in ("changes", "conflicts", "warnings")
    }
    return results[0].model_copy(update=counts | lists | {"warnings": [*lists["warnings"], *warnings]})


def _write_dose(design: Design, arm: int) -> str:
    dose = design.dose(arm)
    return as_text(float(dose.amount or 0)) if design.has_amounts else dose.label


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
