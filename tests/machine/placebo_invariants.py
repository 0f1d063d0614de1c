"""What must also hold where cohorts have placebo."""

from tests.machine import facts
from tests.machine.invariants import invariant


def _find_new(step):
    """Return the record of the patient whom this step enrolled in a cohort of a design with placebo."""
    is_new = step.request == "enroll" and step.reply and step.body["patient_id"] not in step.before.notes.patients
    new = step.after.patients[-1] if is_new and "placebo_in_cohorts" in step.after.decision else None
    return new if new and new["cohort"] else None


def _list_members(view, cohort):
    there = [each for each in view.patients if each["cohort"] == cohort and facts.is_counted(view.notes, each)]
    return [each for each in there if not facts.had_wrong_dose(view.notes, each)]


@invariant
def no_cohort_begins_before_everyones_outcome(step):
    if (new := _find_new(step)) and not _list_members(step.before, new["cohort"]):
        notes = step.before.notes
        for earlier in (each for cohort in range(1, new["cohort"]) for each in _list_members(step.before, cohort)):
            assert not facts.is_pending(notes, notes.patients[earlier["patient_id"]]), earlier


@invariant
def no_draw_gives_a_cohort_more_placebo_than_its_share(step):
    if (new := _find_new(step)) is None or new["arm"]:
        return
    notes, planned = step.after.notes, step.after.notes.design["placebo_per_cohort"]
    planned = planned[facts.dose_of(new) - 1] if isinstance(planned, list) else planned
    may_be_enlarged = any("size" in rule for rule in notes.rules) or notes.approved
    assert planned > 0
    assert may_be_enlarged or sum(not each["arm"] for each in _list_members(step.after, new["cohort"])) <= planned


@invariant
def the_undosed_of_one_cohort_are_flagged_together(step):
    view, notes = step.after, step.after.notes
    if "placebo_in_cohorts" not in view.decision or notes.procedures.get("sentinel"):
        return
    for cohort in {each["cohort"] for each in view.patients} - {None}:
        members = [each for each in _list_members(view, cohort) if each["assigned_arm"] is not None]
        undosed = [each for each in members if facts.is_undosed(notes, notes.patients[each["patient_id"]])]
        assert len({each["do_not_dose"] for each in undosed}) <= 1, cohort


@invariant
def a_blinded_reader_sees_a_dose_only_if_both_arms_chose_it(step):
    view = step.after
    if view.blinded and "placebo_in_cohorts" in view.decision:
        is_shown = view.notes.design["kind"] == "ascending_dose" and view.decision["next_track"] is None
        assert view.blinded["decision"]["next_dose"] == (view.decision["next_dose"] if is_shown else None)
        assert not any("cohort_dose" in each for each in view.blinded["patients"])
