"""What must hold after every request, from the patient's side. To add a rule, write a function of the step.

These read the replies as JSON, and the staff's notes. They share no code with the engines.
"""

import re

from tests.machine import facts
from tests.machine.facts import cautions, next_arm, table
from tests.machine.oracle import Size, list_sizes

_INVARIANTS = []
_MAY_SELECT_UNTRIED = ("efftox", "crm", "blrm")
_CLOSES_ARMS_ONE_BY_ONE = ("bqd",)
_COUNT_OF_TOXICITIES = r"(\d+) of (\d+) patients? at [^(]*\(arm (\d+)\)(?! had a response)"
_NOT_TODAYS_COUNT = re.compile(
    "At the last look: |When it closed: |When the trial ended: |Even if the rest of the cohort is counted"
)


def check(step):
    for each in _INVARIANTS:
        each(step)


def invariant(function):
    _INVARIANTS.append(function)
    return function


@invariant
def the_dose_on_offer_is_open(step):
    decision = step.after.decision
    arms = table(decision)
    for arm in facts.drawn_arms(decision):
        assert arms[arm]["closed_for"] is None
    if (arm := next_arm(decision)) and arms[arm]["closed_for"]:
        assert (step.after.notes.design["kind"], arms[arm]["closed_for"]) == ("seamless", "futility")
        assert any(each["closed_for"] in (None, "full") for each in arms.values() if each["arm"] > arm)
        assert arm in facts.arms_with_reason(decision, "futile_dose_as_step")


@invariant
def nobody_is_offered_more_than_a_toxic_dose(step):
    view = step.after
    if view.notes.design["kind"] not in _CLOSES_ARMS_ONE_BY_ONE:
        for arm in filter(None, [next_arm(view.decision), *facts.drawn_arms(view.decision)]):
            for lower in facts.doses_below(view, arm):
                if lower["closed_for"] == "toxicity":
                    # A model that lets toxicity fall with dose can close a lower one on no data of its own.
                    assert not facts.is_tried(view.notes, lower["arm"])
                    assert "above_closed_dose" in cautions(view.decision)


@invariant
def a_dose_that_closes_those_above_it_is_shown_as_unsafe(step):
    for reason in step.after.decision["reasons"]:
        if reason["code"] == "safety_hold" and "is above a dose that is too toxic" in reason["message"]:
            assert {"toxicity", "override"} & {
                each["closed_for"] for each in facts.doses_below(step.after, reason["arm"])
            }


@invariant
def escalation_passes_no_closed_or_untried_dose(step):
    view, notes, decision = step.after, step.after.notes, step.after.decision
    arm = next_arm(decision)
    if arm is None:
        return
    if decision["next_track"] == "expansion":
        return
    was_set = arm == notes.set_dose and arm in facts.arms_with_reason(decision, "dose_set_by_override")
    start = facts.amount(notes, notes.design.get("start_arm", 1))
    for lower in facts.doses_below(view, arm):
        is_shut = lower["closed_for"] == "override"
        if is_shut and facts.is_extra(notes, lower["arm"]):
            continue
        if is_shut:
            assert was_set or "above_closed_dose" in cautions(decision)
        is_on_a_grid = isinstance(start, Size) and "orderings" not in notes.design  # the oracle judges a path there
        if not (is_on_a_grid or facts.evaluable(notes, lower["arm"]) or facts.amount(notes, lower["arm"]) < start):
            assert "dose_skipped" in cautions(decision) or not notes.design.get("no_skipping", True)


@invariant
def backfill_goes_below_escalation_where_someone_has_responded(step):
    view, notes = step.after, step.after.notes
    if view.decision["next_track"] != "backfill" or find_committees_backfill(view.decision):
        return
    arm, counted = next_arm(view.decision), [patient for patient in view.patients if facts.is_counted(notes, patient)]
    planned = [patient for patient in counted if not facts.had_wrong_dose(notes, patient)]
    escalation = [patient for patient in planned if patient["track"] in ("escalation", None)]
    latest = [each for each in escalation if each["cohort"] == max(each["cohort"] for each in escalation)]
    assert all(facts.amount(notes, each["arm"]) > facts.amount(notes, arm) for each in latest)
    assert any(facts.awaits_toxicity(notes, notes.patients[each["patient_id"]]) for each in latest)
    assert 0 < len(facts.evaluable(notes, arm)) < notes.design["backfill"]["max_per_dose"]
    responders = [each for each in counted if each["efficacy"] and each["efficacy_evaluable"]]
    assert any(facts.amount(notes, each["arm"]) <= facts.amount(notes, arm) for each in responders)
    assert view.decision["slots"] <= 1


@invariant
def a_new_patient_gets_what_was_on_offer(step):
    if step.request != "enroll" or step.body["patient_id"] in step.before.notes.patients:
        return
    offer = step.before.decision
    has_slot = offer["slots"] > 0 or step.body["patient_id"] in facts.reserved(step.before.notes)
    arms = [next_arm(offer), *facts.drawn_arms(offer)]
    if step.body.get("track") == "backfill" != offer["next_track"]:  # the decision's slots are escalation's
        arms = facts.arms_with_reason(offer, "backfill_open")
        has_slot = bool(arms) and not (offer["reserved"] and step.refusal)
    assert (step.refusal is None) == (offer["status"] == "enrolling" and has_slot)
    if step.reply:
        assert facts.dose_of(step.after.assignments[-1]) in arms
        assert step.reply["arm"] == (
            None if step.after.blinded and step.by == "coordinator" else step.after.assignments[-1]["arm"]
        )


@invariant
def a_balanced_draw_has_the_urns_chances(step):
    before = step.before
    is_new = step.request == "enroll" and step.reply and step.body["patient_id"] not in before.notes.patients
    if not is_new or not facts.is_balanced(before.decision):
        return
    arms, limit = facts.drawn_arms(before.decision), before.notes.design["balance"]["max_imbalance"]
    counts = {str(arm): before.notes.draws.count((step.body.get("strata"), arm)) for arm in arms}
    top = limit + min(counts.values())
    assert step.reply["probabilities"] is None
    assert step.after.assignments[-1]["probabilities"] == {
        arm: (top - count) / (len(arms) * top - sum(counts.values())) for arm, count in counts.items()
    }
    assert counts[str(step.after.assignments[-1]["arm"])] < top


@invariant
def every_patient_and_toxicity_is_counted(step):
    notes, decision = step.after.notes, step.after.decision
    for arm, row in table(decision).items():
        there = facts.evaluable(notes, arm).values()
        assert row["patients"] == len(there)
        assert row["toxicities"] == sum(each["toxicity"] is True for each in there)
        assert row["pending"] == sum(facts.is_pending(notes, each) for each in there)
    left_out = [name for name, each in notes.patients.items() if each["toxicity"] and not each["evaluable"]]
    if left_out:
        assert "toxicity_excluded" in cautions(decision)
        assert _names(cautions(decision)["toxicity_excluded"]["message"], left_out)


@invariant
def one_more_toxicity_never_raises_the_dose_in_silence(step):
    if step.request == "what_if":
        if step.refusal:
            return
        without, with_it = step.reply["without"], step.reply["with"]
    elif step.request == "record" and step.body.keys() == {"patient_id", "toxicity"} and step.body["toxicity"]:
        without, with_it = step.before.decision, step.after.decision
    else:
        return
    if (without["next_track"] == "backfill") != (with_it["next_track"] == "backfill"):
        return  # that outcome ended escalation's wait, or began it
    reopened = cautions(with_it).get("closure_overridden")
    if reopened and reopened["arm"] == next_arm(with_it) == next_arm(step.before.decision):
        return  # a statistician chose this dose knowing of the toxicity, and other data would lapse that choice
    sizes = list_sizes(step.after.notes.design)
    if next_arm(without) and next_arm(with_it) and sizes[next_arm(with_it)] > sizes[next_arm(without)]:
        # A caution about something else would not make anyone look at this.
        assert "toxicity_raises_dose" in cautions(with_it)


@invariant
def nothing_is_concluded_from_an_arm_without_data(step):
    conclusion, notes = _new_conclusion(step), step.after.notes
    if conclusion is None or _may_have_changed_since_the_end(step):
        return
    if _overrode(step, "select_dose"):
        assert facts.is_tried(notes, conclusion["selected_arm"])
        return
    for arm in filter(None, (conclusion.get(name) for name in ("selected_arm", "med_arm", "mud_arm"))):
        there = facts.evaluable(notes, arm).values()
        is_tried = facts.is_tried(notes, arm)
        if notes.design["kind"] in _MAY_SELECT_UNTRIED:
            assert is_tried or "selected_dose_untried" in cautions(step.after.decision)
        else:
            assert is_tried
            assert not notes.uses_efficacy or any(facts.has_efficacy_outcome(notes, each) for each in there)
    if notes.design["kind"] == "maxed" and conclusion["code"] in ("dose_selected", "no_effective_dose"):
        for arm, row in table(step.after.decision).items():
            there = facts.evaluable(notes, arm).values()
            assert row["closed_for"] or any(facts.has_efficacy_outcome(notes, each) for each in there)


@invariant
def a_selection_waits_for_toxicity(step):
    conclusion, notes = _new_conclusion(step), step.after.notes
    if conclusion is None or conclusion["selected_arm"] is None:
        return
    if notes.design.get("steer_by") == "efficacy" and not notes.procedures.get("observation_days"):
        return
    most = facts.amount(notes, conclusion["selected_arm"])
    for name, patient in facts.evaluable(notes).items():
        # A file's rows are taken in order, so a new one may have come after the end.
        may_be_later = _may_have_changed_since_the_end(step) and name not in step.before.notes.patients
        if not facts.amount(notes, patient["arm"]) > most and not may_be_later:
            assert not facts.awaits_toxicity(notes, patient), name


@invariant
def counts_in_words_match_the_table(step):
    """A count may differ only after words that say it is not today's."""
    decision = step.after.decision
    for reason in (*decision["reasons"], *decision["warnings"]):
        current = _NOT_TODAYS_COUNT.split(reason["message"])[0]
        for toxicities, patients, arm in re.findall(_COUNT_OF_TOXICITIES, current):
            row = table(decision)[int(arm)]
            assert (int(toxicities), int(patients)) == (row["toxicities"], row["patients"]), reason["message"]


@invariant
def an_outcome_that_no_look_has_seen_is_the_first_reason(step):
    """From outside, no look has seen an outcome if every estimate is as it was."""
    if step.request != "record" or step.refusal or _estimates(step.before.decision) != _estimates(step.after.decision):
        return
    name, notes = step.body["patient_id"], step.after.notes
    old, new = step.before.notes.patients.get(name), notes.patients[name]
    is_first = (old is None or old["toxicity"] is None) and not notes.expansion  # whose own rule sees every outcome
    if new["arm"] == 0 and "placebo_in_cohorts" in step.after.decision:
        return  # no estimate rests on placebo within a cohort
    if notes.design.get("steer_by") == "efficacy":
        return  # its estimates are of response alone, so they cannot show whether a look has seen a toxicity
    if not (is_first and facts.is_counted(notes, new) and facts.has_toxicity_outcome(notes, new)):
        return
    if notes.design.get("toxicity_window_days") and not new["toxicity"]:
        return  # at the end of the window, a look already counts them as free of toxicity
    first = next(each for each in step.after.decision["reasons"] if each["code"] != "stopping_rule")
    assert first["code"] == "outcomes_since_look"
    if new["toxicity"]:
        assert f"(arm {new['arm']})" in first["message"]


@invariant
def do_not_dose_is_said_wherever_it_holds_and_nowhere_else(step):
    view, notes, decision = step.after, step.after.notes, step.after.decision
    ending = decision["conclusion"] and decision["conclusion"]["code"]
    is_stopped = facts.is_suspended(view) or notes.expansion_was_ended or ending in ("too_toxic", "ended_by_override")
    unsafe = {each["arm"] for each in decision["arms"] if each["closed_for"] in ("toxicity", "override")}
    unsafe |= facts.arms_with_reason(decision, "safety_hold")
    chosen = "design_selected_arm" in (decision["conclusion"] or ()) and decision["conclusion"]["selected_arm"]

    def is_withdrawn(record):
        each = notes.patients[record["patient_id"]]
        if record["patient_id"] in notes.cancelled:
            return each["toxicity"] is None and each["efficacy"] is None
        is_above = chosen and not facts.amount(notes, facts.dose_of(record)) <= facts.amount(notes, chosen)
        is_unwanted = (
            is_stopped or facts.dose_of(record) in unsafe or facts.had_wrong_dose(notes, each) or not each["evaluable"]
        )
        return facts.is_undosed(notes, each) and (is_unwanted or (is_above and record["track"] != "expansion"))

    expected = [each["patient_id"] for each in view.patients if is_withdrawn(each)]
    flagged = decision["do_not_dose"]
    assert [name for name in flagged if name in expected] == expected
    for name in set(flagged) - set(expected):  # the oracle says whom a hold must flag
        is_by_rule = facts.arms_with_reason(decision, "stopping_rule")
        assert decision["held_by"] or notes.procedures.get("sentinel") or is_by_rule, name
        assert facts.is_undosed(notes, notes.patients[name]), name
    repeated = [step.reply] if step.request == "enroll" and step.reply and step.reply["arm"] is not None else []
    for each in (*view.patients, *view.assignments, *repeated):
        assert each["do_not_dose"] == (each["patient_id"] in flagged)
    is_urgent = any(notes.patients[name]["evaluable"] for name in flagged)
    assert ("assigned_dose_withdrawn" in cautions(decision)) == is_urgent
    assert decision["summary"].startswith("Do not dose") == is_urgent


@invariant
def what_was_closed_for_good_stays_closed(step):
    before, after = step.before.decision, table(step.after.decision)
    for arm, cause in _closed_for_good(step.before).items():
        is_lifted = _overrode(step, "reopen_arm") and step.body["arm"] == arm
        is_lifted |= _overrode(step, "lift_rule") and arm in facts.arms_with_reason(before, "closed_by_stopping_rule")
        if not is_lifted and not (cause != "override" and _lifts_an_ending(step)):
            assert after[arm]["closed_for"] in (cause, "toxicity", "override"), (arm, cause, before["summary"])


@invariant
def a_conclusion_stands(step):
    if step.before.decision["conclusion"] and not _lifts_an_ending(step) and not _overrode(step, "select_dose"):
        assert step.after.decision["conclusion"] == step.before.decision["conclusion"]


@invariant
def every_warning_has_a_severity(step):
    assert all(each["severity"] in ("note", "caution") for each in step.after.decision["warnings"])


@invariant
def the_trial_has_a_way_forward(step):
    notes, decision = step.after.notes, step.after.decision
    status = decision["status"]
    is_over = status in ("stopped", "completed")
    assert is_over == (decision["conclusion"] is not None) or (notes.expansion and decision["conclusion"])
    assert (status == "suspended") == (facts.is_suspended(step.after) and not is_over)
    assert (status == "enrolling") == (decision["slots"] > 0) or (status == "enrolling" and decision["reserved"])
    needs_a_person = facts.arms_with_reason(decision, "no_row_applies")
    assert status != "waiting" or decision["waiting_for"] or decision["held_for"] or needs_a_person
    for name in decision["waiting_for"]:
        assert notes.patients[name]["evaluable"]
        assert facts.is_pending(notes, notes.patients[name])


@invariant
def a_refusal_is_clear_and_changes_nothing(step):
    if step.refusal is not None:
        is_a_fact = step.request in ("create", "record", "record_event", "import", "what_if", "wait", "verify")
        is_readmission = (
            step.refusal["code"] == "no_open_slot" and step.body.get("patient_id") in step.before.notes.cancelled
        )
        assert not is_a_fact or is_readmission or step.before.notes.is_locked, f"A fact was refused: {step.refusal}"
        assert step.refusal["message"].endswith(".")
    if step.refusal is not None or step.request == "what_if":
        assert step.after == step.before


@invariant
def the_trial_verifies(step):
    assert step.request != "verify" or step.reply["valid"], step.reply


def find_committees_backfill(decision):
    opened = (each for each in decision["reasons"] if each["code"] == "backfill_open")
    return next((each["arm"] for each in opened if "committee" in each["message"]), None)


def _names(message, names):
    """A long list is cut short."""
    more = re.search(r"and (\d+) more", message)
    return len(set(names) - set(re.findall(r"P\d+", message))) == (int(more[1]) if more else 0)


def _estimates(decision):
    return decision["estimates"], [each["estimates"] for each in decision["arms"]]


def _new_conclusion(step):
    conclusion = step.after.decision["conclusion"]
    return None if conclusion == step.before.decision["conclusion"] else conclusion


def _may_have_changed_since_the_end(step):
    return step.request == "import" and len(step.body["rows"]) > 1


def _overrode(step, *actions):
    return step.request == "override" and step.refusal is None and step.body["action"] in actions


def _lifts_an_ending(step):
    return step.before.decision["conclusion"] is not None and _overrode(step, "reopen_trial", "set_next_dose")


def _closed_for_good(view):
    """A hold lasts until the look. Some designs judge every dose afresh, and no look settles anything after the end."""
    design, decision = view.notes.design, view.decision
    judges_afresh = (
        design["kind"] in ("efftox", "blrm")
        or design.get("efficacy_window_days")
        or design.get("closures", "permanent") != "permanent"
    )
    causes = ("override",) if judges_afresh or decision["conclusion"] else ("override", "toxicity", "futility")
    held = facts.arms_with_reason(decision, "safety_hold") | facts.arms_with_reason(decision, "sure_to_close")
    return {
        arm: row["closed_for"]
        for arm, row in table(decision).items()
        if row["closed_for"] in causes and arm not in held
    }
