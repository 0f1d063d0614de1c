"""Ways to take one safety rule out of the service, for showing that the oracle would notice."""

from dataclasses import replace
from importlib import import_module

from decision_engines import Patient
from decision_engines.conduct.analysis import reanalyse
from decision_engines.conduct.events import overrides
from decision_engines.conduct.stopping import firing
from decision_engines.trial.adverse_events import EventColumns, EventLog
from decision_engines.trial.dose_order import DoseOrder
from decision_engines.trial.stored_state import StoredState
from service.access import roles

CHECK, CONCERNS, RECORDS = "conduct.cautions.dose_check", "conduct.concerns", "conduct.cautions.patients"


def rewrite(path, make):
    """Replace a function with what `make` returns for it."""
    module_name, name = path.rsplit(".", 1)

    def remove(patch):
        module = import_module(module_name if path.startswith("service.") else f"decision_engines.{module_name}")
        patch.setattr(module, name, make(getattr(module, name)))

    return remove


def answer(path, value):
    return rewrite(path, lambda _: lambda *_, **__: value)


def drop(path, code):
    """Leave one code out of the cautions, or the holds, that a function gives."""
    return rewrite(path, lambda find: lambda *args: [found for found in find(*args) if found.code != code])


def overlook(code):
    def make(find):
        return lambda state: {other: patients for other, patients in find(state).items() if other != code}

    return rewrite(f"{RECORDS}.find_records_in_doubt", make)


def _resume_and_reopen(resume):
    def lift_both(state):
        lifted = reanalyse(state, replace(state.stored, suspension=None, halts=None))
        return overrides._reopen_trial(lifted, None) if lifted.stored.ending else resume(state)

    return lift_both


def _reopen_and_resume(reopen):
    return lambda state, arm: reopen(state.with_stored(replace(state.stored, suspension=None, halts=None)), arm)


def _forget_the_second_hold(find):
    return lambda *args: [concern for concern in find(*args) if not concern.doses]


def _ignore_higher_doses(is_accepted):
    return lambda state, concern: is_accepted(state, replace(concern, doses=()))


def _count_as_planned(tabulate_with):
    class Roster(tabulate_with):
        @classmethod
        def of(cls, *args):
            return tabulate_with.of(*args[:-1], {})

    return Roster


def _count_as_recorded(count_as):
    def count(design, patient, enrollment, now):
        whole = patient.model_copy(update={"incomplete_dose": False, "given_amount": None})
        return count_as(design, whole, enrollment, now)

    return count


def _trust_no_dlt_at_once(count_as):
    return lambda design, patient, enrollment, now: count_as(design, patient, None, now)


def _leave_estimates_as_they_were(patch):
    state = import_module("decision_engines.conduct.state")
    patch.setattr(state.TrialState, "latest_look", property(lambda self: self.offer.latest or self.stored.look))


def _show_flags_by_arm(_):
    return lambda decision: decision.do_not_dose


def _ignore_starts(describe):
    return lambda trial, record: None if "sentinel" in (change := describe(trial, record) or "") else change


def _hide_halts_after_the_end(explain):
    return lambda state: () if state.stored.is_over else explain(state)


def _count_nobody_as_undosed(summarize):
    return lambda state: [row.model_copy(update={"undosed": 0}) for row in summarize(state)]


def _let_a_reviewer_direct(patch):
    patch.setitem(roles._RIGHTS, "reviewer", roles._RIGHTS["reviewer"] | {roles.Right.DIRECT})


def _readmit_anyone(_):
    return lambda state, position, record: record


REMOVALS = {
    # A dose in doubt is held.
    "a caution about a dose holds it": answer(f"{CONCERNS}._find_about_doses", ()),
    "a caution about a record holds": answer(f"{CONCERNS}._find_about_records", ()),
    "a caution about a selection holds an expansion": answer(f"{CONCERNS}._find_about_expansion", ()),
    "doubt about a source holds a rise": answer(f"{CONCERNS}._find_about_sources", ()),
    "two DLTs in a cohort hold it": answer(f"{CONCERNS}._is_past_chance", False),
    "a hold flags the undosed": answer("conduct.withdrawals.list_held", []),
    "an approval lapses with a DLT": answer(f"{CONCERNS}._list_toxicities", []),
    "an approval lapses at a higher dose": rewrite(f"{CONCERNS}._is_accepted", _ignore_higher_doses),
    "an excluded DLT holds": overlook("toxicity_excluded"),
    "an excluded DLT holds once more": rewrite(f"{CONCERNS}._find_about_records", _forget_the_second_hold),
    "only a committee approves under review": answer("service.conduct.approvals.may_answer_cautions", True),
    "a held arm leaves the draw": rewrite("conduct.enrollment.gate._leave_out", lambda _: lambda state, _: state.offer),
    "a blinded reader sees no flag by arm": rewrite("service.conduct.blinding._list_withdrawn", _show_flags_by_arm),
    # "Do not dose" stays until a person answers it.
    "a plan that passes lifts no flag": answer("conduct.clock._list_in_doubt", []),
    "today's date is a plan": lambda patch: patch.setattr(Patient, "is_due", lambda *_: False),
    "a start that is sent again is confirmed": rewrite(
        "conduct.records.forget_plans", lambda _: lambda state, _: state
    ),
    "dosed_while_withdrawn": overlook("dosed_while_withdrawn"),
    "start_before_enrollment": answer("conduct.cautions.notes._starts_before_enrollment", False),
    "a cancelled patient needs a slot": rewrite("conduct.events.patients._readmit", _readmit_anyone),
    # A dosing error never moves the plan.
    "a wrong dose is outside the plan": rewrite("conduct.state.Roster", _count_as_planned),
    "wrong_dose_given": overlook("wrong_dose_given"),
    "a dose that cannot be compared is not lower": lambda patch: patch.setattr(
        DoseOrder, "may_be_above", lambda order, arm, other: order.is_above(arm, other)
    ),
    "an amount sets the arm": rewrite("conduct.records._follow_amount", lambda _: lambda state, patient, old: patient),
    "part of a dose shows nothing": rewrite("trial.counting.count_as", _count_as_recorded),
    "dosed_above_advice": overlook("dosed_above_advice"),
    # Every offer passes the same check.
    **{
        code: drop(f"{CHECK}.check_dose", code)
        for code in (
            *("lower_dose_toxic", "dose_skipped", "increment_exceeded", "above_closed_dose", "toxicity_above_limit"),
            *("above_selected_dose", "toxicity_since_look", "escalating_without_outcomes", "sentinel_toxicity"),
            "toxicity_outside_design",
        )
    },
    "selected_dose_closed": drop("conduct.cautions.findings.find_selection_cautions", "selected_dose_closed"),
    "an expansion is in the estimates": _leave_estimates_as_they_were,
    "an enrollment's reply has the cautions": answer("service.conduct.enrollment.list_cautions", []),
    # The sentinel rule is a standing condition.
    "a corrected sentinel flags the rest": answer("conduct.withdrawals._list_unreleased", []),
    "dosed_before_release": overlook("dosed_before_release"),
    "a sentinel who left is replaced": answer("conduct.sentinels._has_left_early", False),
    "a sentinel's start makes a decision stale": rewrite("service.conduct.staleness._describe_change", _ignore_starts),
    # One action does one thing.
    "resume lifts no ending": rewrite("conduct.events.overrides._resume", _resume_and_reopen),
    "reopen_trial lifts no halt": rewrite("conduct.events.overrides._reopen_trial", _reopen_and_resume),
    "a stale override is refused": answer("service.conduct.staleness.refuse_if_stale", None),
    "two halts need a decision number": answer("service.conduct.staleness.refuse_if_halts_unseen", None),
    "a reviewer names no dose to go on at": _let_a_reviewer_direct,
    "a halt stays visible after the end": rewrite("conduct.reasons._explain_holds", _hide_halts_after_the_end),
    # Smaller gaps.
    "the undosed are counted": rewrite("conduct.decision._summarize_arms", _count_nobody_as_undosed),
    "no DLT with no start is pending": rewrite("trial.counting.count_as", _trust_no_dlt_at_once),
    "selected_dose_without_response": drop(
        "conduct.cautions.findings.find_selection_cautions", "selected_dose_without_response"
    ),
    "efficacy_excluded": overlook("efficacy_excluded"),
}

FIRING, COUNTS, DOUBTS = "conduct.stopping.firing", "conduct.stopping.counts", "conduct.cautions.adverse_events"


def _ignore_halts(patch):
    patch.setattr(StoredState, "is_suspended", property(lambda self: self.suspension is not None))


def _drop_unsupported_firings(judge):
    def judge_afresh(state):
        kept = [each for each in state.stored.firings if each.is_lifted or firing.recount(state, each)]
        return judge(state.with_stored(replace(state.stored, firings=kept)))

    return judge_afresh


def _count_withdrawn_events(patch):
    patch.setattr(EventLog, "columns", property(lambda self: EventColumns.of(self.events)))


def _ignore_onsets(locate):
    return lambda state: (locate(state)[0], locate(state)[1] * 0)


def _hold_no_rise(code):
    return drop(f"{CONCERNS}._find_about_events", code)


# These need a trial with stopping rules.
RULE_REMOVALS = {
    "a rule halts": _ignore_halts,
    "a rule closes doses": answer("conduct.stopping.effects._close_doses", {}),
    "a rule holds for a review": answer(f"{CONCERNS}._find_about_reviews", ()),
    "a rule enlarges a cohort": answer("engine.cohorts.count_lacking", {}),
    "a rule ends titration": lambda patch: patch.setattr(StoredState, "titration_ends_at", None),
    "a correction lifts nothing": rewrite(f"{FIRING}.judge", _drop_unsupported_firings),
    "a correction is a caution": answer(f"{DOUBTS}._find_unsupported", ()),
    "a lifted rule fires again": answer(f"{FIRING}._was_seen", True),
    "a lifted rule waits for another patient": answer(f"{FIRING}._was_seen", False),
    "a withdrawn event does not count": _count_withdrawn_events,
    "an event before the first dose does not count": rewrite(f"{COUNTS}.locate_events", _ignore_onsets),
    "a boundary counts only the dosed": rewrite(f"{COUNTS}._find_dosed", lambda find: lambda state: find(state) | True),
    "a clock that goes back holds": rewrite("conduct.clock._note_going_back", lambda _: lambda state, _: state),
    **{
        code: _hold_no_rise(code)
        for code in ("event_not_graded", "event_term_unknown", "severe_event_without_toxicity", "measure_awaited")
    },
}
