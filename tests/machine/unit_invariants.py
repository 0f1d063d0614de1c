"""What must also hold under a unit's procedures."""

from tests.machine import facts, placebo_invariants  # noqa: F401 (it adds its own)
from tests.machine.invariants import invariant


def _enrolled(step):
    is_new = step.request == "enroll" and step.reply and step.body["patient_id"] not in step.before.notes.patients
    return step.after.assignments[-1] if is_new else None


@invariant
def nobody_enrolls_on_a_cohort_that_lacks_its_approval(step):
    new, notes = _enrolled(step), step.before.notes
    # Backfill, and seamless's randomized cohorts, use doses that escalation has cleared.
    beside_escalation = ("backfill", "randomized", "expansion")
    if not new or notes.procedures.get("review") != "every_cohort" or new["track"] in beside_escalation:
        return
    assert notes.approved is not None
    assert notes.approved["arm"] in (None, facts.dose_of(new))
    cohort_of = {patient["patient_id"]: patient["cohort"] for patient in step.after.patients}
    counted = facts.evaluable(step.after.notes)
    stayed = {name for name, patient in counted.items() if not facts.had_wrong_dose(notes, patient)}
    # A cohort may be approved again when part full. One of its earlier patients who then leaves is replaced.
    before, cohort = notes.approved["before"], cohort_of[new["patient_id"]]
    # If all of them leave, the cohort begins again under a new number.
    latest = max((cohort_of[name] or 0 for name in before), default=0)
    same = {cohort} if latest in map(cohort_of.get, stayed) else {cohort, latest}
    slots = notes.approved["slots"] + sum(cohort_of[name] in same for name in before - stayed)
    # In seamless, a patient who is recorded with no enrollment may fill a gap in a cohort that had ended.
    ended = {cohort_of[name] for name in before} - {cohort}
    since = [counted[name] for name in stayed - before if counted[name]["enrolled_at"] or cohort_of[name] not in ended]
    assert sum(patient.get("track", "") in (None, "escalation") for patient in since) <= slots


@invariant
def nobody_enrolls_past_a_caution_that_no_approval_has_seen(step):
    if step.after.notes.procedures.get("review", "never") == "never" or step.after.decision["status"] != "enrolling":
        return
    shown = {(each["code"], each["arm"]) for each in step.after.decision["warnings"] if each["severity"] == "caution"}
    assert shown <= step.after.notes.cautions_seen


@invariant
def a_hold_offers_nothing_and_shows_the_proposal(step):
    decision = step.after.decision
    if decision["held_for"]:
        assert (decision["slots"], decision["next_dose"]) == (0, None)
        assert decision["status"] in ("waiting", "suspended")
        assert decision["proposal"]["slots"] > 0 if decision["proposal"] else decision["do_not_dose"]


@invariant
def reservations_and_cancellations_are_counted(step):
    view = step.after
    assert view.decision["reserved"] == len(facts.reserved(view.notes))
    assert {each["patient_id"] for each in view.patients if each["cancelled"]} == view.notes.cancelled
