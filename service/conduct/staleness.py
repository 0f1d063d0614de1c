"""Nobody approves or overrides on a decision that the trial has since left behind."""

from itertools import takewhile

from sqlalchemy import select

from decision_engines import RefusedError
from decision_engines.conduct import decide
from decision_engines.conduct.enrollment.gate import find_proposal
from decision_engines.conduct.events.overrides import Override
from decision_engines.conduct.sentinels import find_sentinels
from decision_engines.trial.decision import unseen
from models.tables import AuditRow, DecisionRow
from service import audit
from service.conduct.locked import LockedTrial
from service.conduct.stored import decision_of

_REVIEWED_FIELDS = (
    *("arm", "given_amount", "incomplete_dose", "toxicity", "efficacy"),
    *("evaluable", "efficacy_evaluable", "followed_until", "cohort", "track", "measures"),
)
_CHANGES_TO_THE_TRIAL = {
    "design_amended": "the design was amended",
    "override_applied": "there was an override",
    "trial_halted": "the trial was halted",
    "cohort_approved": "another approval was given",
    "event_recorded": "an adverse event was recorded or changed",
    "events_imported": "adverse events were imported",
    "rules_updated": "an upgrade changed the advice",
}


def refuse_if_stale(trial: LockedTrial, number: int) -> None:
    changes = (_describe_change(trial, record) for record in list_since(trial, number))
    if change := next(filter(None, changes), None) or _describe_new_advice(trial, _find_decision(trial, number)):
        raise _stale(f"Since decision {number}, {change}.")


def list_since(trial: LockedTrial, number: int) -> list[audit.Record]:
    """Return what has happened since that decision."""
    query = select(AuditRow).filter_by(chain=trial.chain.name).order_by(AuditRow.sequence)
    query = query.where(AuditRow.sequence > _find_decision(trial, number).audit_sequence)
    return list(map(audit.record_in, trial.session.scalars(query.where(AuditRow.action != "unblinded_read"))))


def refuse_if_halts_unseen(trial: LockedTrial) -> None:
    """Whoever answers one halt must not lift another, which they may never have seen."""
    query = select(AuditRow.action, AuditRow.subject).filter_by(chain=trial.chain.name)
    query = query.where((AuditRow.action == "trial_halted") | AuditRow.subject.in_(("suspend", "resume")))
    query = query.where(AuditRow.action.in_(("trial_halted", "override_applied")))
    latest = trial.session.execute(query.order_by(AuditRow.sequence.desc()).limit(2)).all()
    by_people = len(list(takewhile(lambda entry: entry.subject != "resume", latest)))
    if by_people + len(trial.state.stored.list_standing("halt")) >= 2:
        message = (
            "Two or more halts stand. Read them all on the current decision, and send its number as decision_number."
        )
        raise RefusedError("stale_decision", message)


def refuse_if_expanded_before(trial: LockedTrial, request: Override) -> None:
    """A retry can come after the slots have filled, and would then treat more patients than anyone agreed to."""
    query = select(AuditRow).filter_by(chain=trial.chain.name, action="override_applied", subject=request.action)
    arms = set(request.arms or [request.arm])
    for entry in trial.session.scalars(query.filter_by(reason=request.reason)):
        earlier = audit.record_in(entry).new
        if (set(earlier.get("arms") or [earlier["arm"]]), earlier["patients"]) == (arms, request.patients):
            message = (
                f"This {'expansion' if request.arms else 'backfill'} has already been made, for the same reason. "
                "To add as many again, give a new reason, or send the current decision's number as decision_number."
            )
            raise RefusedError("nothing_to_override", message)


def _find_decision(trial: LockedTrial, number: int) -> DecisionRow:
    if (seen := trial.session.get(DecisionRow, (trial.id, number))) is None:
        raise _stale(f"There is no decision {number}.")
    return seen


def _describe_change(trial: LockedTrial, record: audit.Record) -> str | None:
    if record.action not in audit.PATIENT_ACTIONS:
        return _CHANGES_TO_THE_TRIAL.get(record.action)
    old, new = record.old or {}, record.new
    if any(old.get(name) != new.get(name) for name in _REVIEWED_FIELDS):
        return "a patient was added, or an outcome, a dose or who is evaluable has changed"
    has_new_start = old.get("started_at") != new["started_at"] or "started_at" in new.get("confirmed", ())
    sentinels = [patient.patient_id for on_arm in find_sentinels(trial.state).values() for patient in on_arm]
    if record.subject in sentinels and has_new_start:
        return "a sentinel's start was recorded or changed"
    has_new_end = old.get("last_dose_at") != new.get("last_dose_at")
    return "a sentinel's last dose was recorded or changed" if has_new_end and record.subject in sentinels else None


def _describe_new_advice(trial: LockedTrial, seen: DecisionRow) -> str | None:
    """Time, or a start date, can change it with no new outcome."""
    then, now, proposal = decision_of(seen), decide(trial.state), find_proposal(trial.state)
    if unseen(now.cautions, then.cautions) or not set(now.held_by) <= set(then.held_by):
        return "a caution has arisen"
    if {rule.name for rule in now.stopping_rules if rule.fired} - {
        rule.name for rule in then.stopping_rules if rule.fired
    }:
        return "a stopping rule has fired"
    was_proposed = then.proposal is not None or then.status == "enrolling"
    dose = then.proposal.next_dose if then.proposal else then.next_dose
    return "the proposal has changed" if proposal and (not was_proposed or proposal.next_dose != dose) else None


def _stale(why: str) -> RefusedError:
    return RefusedError("stale_decision", f"{why} Review the current decision, and send its number.")
