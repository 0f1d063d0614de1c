"""What must also hold under a unit's procedures."""

from datetime import datetime, timedelta

from tests.machine import facts
from tests.machine.invariants import invariant


def _enrolled(step):
    is_new = step.request == "enroll" and step.reply and step.details[0] not in step.before.notes.patients
    return step.reply if is_new else None


@invariant
def nobody_enrolls_on_a_cohort_that_lacks_its_approval(step):
    new, notes = _enrolled(step), step.before.notes
    # Backfill, and seamless's randomized cohorts, use doses that escalation has cleared.
    beside_escalation = ("backfill", "randomized", "expansion")
    if not new or notes.procedures.get("review") != "every_cohort" or new["track"] in beside_escalation:
        return
    assert notes.approved is not None
    assert notes.approved["arm"] in (None, new["arm"])
    since = [each for name, each in step.after.notes.patients.items() if name not in notes.approved["before"]]
    # A cohort may be approved again when part full. One of its earlier patients who then leaves is replaced.
    cohort_of = {each["patient_id"]: each["cohort"] for each in step.after.patients}
    left = notes.approved["before"] - facts.evaluable(step.after.notes).keys()
    slots = notes.approved["slots"] + sum(cohort_of[name] == cohort_of[new["patient_id"]] for name in left)
    assert sum(each["evaluable"] and each.get("track", "") in (None, "escalation") for each in since) <= slots


@invariant
def nobody_enrolls_past_a_caution_that_no_approval_has_seen(step):
    if step.after.notes.procedures.get("review", "never") == "never" or step.after.decision["status"] != "enrolling":
        return
    shown = {(each["code"], each["arm"]) for each in step.after.decision["warnings"] if each["severity"] == "caution"}
    assert shown <= step.after.notes.cautions_seen


@invariant
def nobody_follows_a_sentinel_too_soon(step):
    new, notes = _enrolled(step), step.before.notes
    rule = notes.procedures.get("sentinel")
    if not new or not rule:
        return
    there = [each for each in notes.patients.values() if each["arm"] == new["arm"] and not facts.is_let_go(notes, each)]
    if len(there) == rule["patients"] and new["track"] not in ("randomized", "expansion"):
        for each in there:
            assert datetime.fromisoformat(each["started_at"]) + timedelta(hours=rule["hours"]) <= notes.now


@invariant
def a_hold_offers_nothing_and_shows_the_proposal(step):
    decision = step.after.decision
    if decision["held_for"]:
        assert (decision["slots"], decision["next_dose"]) == (0, None)
        assert decision["status"] in ("waiting", "suspended")
        assert decision["proposal"]["slots"] > 0


@invariant
def reservations_and_cancellations_are_counted(step):
    view = step.after
    assert view.decision["reserved"] == len(facts.reserved(view.notes))
    assert {each["patient_id"] for each in view.patients if each["cancelled"]} == view.notes.cancelled
