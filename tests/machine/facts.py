"""What follows from the staff's own notes, and from a decision's table. No code of the engines is used."""

import re
from datetime import datetime, timedelta

from tests.machine.oracle import Size, first_day, list_sizes


def table(decision):
    return {each["arm"]: each for each in decision["arms"]}


def cautions(decision):
    return {each["code"]: each for each in decision["warnings"] if each["severity"] == "caution"}


def arms_with_reason(decision, code):
    return {each["arm"] for each in decision["reasons"] if each["code"] == code}


def next_arm(decision):
    """Where a dose is chosen, rather than drawn."""
    return decision["next_dose"] and decision["next_dose"]["arm"]


def dose_of(record):
    """A patient on placebo within a cohort is held, flagged and spaced as one on that cohort's dose."""
    return record.get("cohort_dose", record)["arm"]


def drawn_arms(decision):
    """Those that may be drawn, and one that was drawn for a cohort that has begun."""
    if decision["status"] != "enrolling":
        return []
    begun = re.findall(r"Randomized track: treat [^(]*\(arm (\d+)\)", decision["summary"])
    return [*map(int, begun), *arms_with_a_chance(decision)]


def is_balanced(decision):
    return any(each["code"] == "balanced_randomization" for each in decision["reasons"])


def arms_with_a_chance(decision):
    """An urn's open arms show none, since it differs from patient to patient."""
    without = (0,) if is_balanced(decision) else (0, None)
    return [each["arm"] for each in decision["arms"] if each["randomization_probability"] not in without]


def open_arms(notes, decision):
    """After the end, a full arm is not shown as closed."""
    cap = notes.design.get("max_patients_per_arm") or float("inf")
    return {each["arm"] for each in decision["arms"] if not each["closed_for"] and each["patients"] < cap}


def factors(notes):
    return notes.design.get("balance", {}).get("strata", {})


def lacks_a_last_dose(notes, patient):
    is_needed = notes.procedures.get("sentinel", {}).get("counted_from") == "last_dose"
    return is_needed and not patient["last_dose_at"] and not is_undosed(notes, patient)


def amount(notes, arm):
    return list_sizes(notes.design)[arm]


def has_amounts(notes):
    return bool(notes.design.get("doses")) and not isinstance(amount(notes, 1), Size)


def doses_below(view, arm):
    return [each for each in view.decision["arms"] if 0 < amount(view.notes, each["arm"]) < amount(view.notes, arm)]


def is_extra(notes, arm):
    return arm >= len(list_sizes(notes.design)) - len(notes.design.get("extra_doses", []))


def evaluable(notes, arm=None):
    there = {name: patient for name, patient in notes.patients.items() if arm in (None, patient["arm"])}
    return {name: patient for name, patient in there.items() if is_counted(notes, patient)}


def is_counted(notes, patient):
    """Part of a dose, with no DLT, shows nothing."""
    return patient["evaluable"] and not (patient["toxicity"] is False and had_part_of_a_dose(notes, patient))


def had_part_of_a_dose(notes, patient):
    lowest = min(list_sizes(notes.design)[1:])
    return patient["incomplete_dose"] or (patient["given_amount"] or lowest) < lowest


def had_wrong_dose(notes, patient):
    arm = patient["assigned_arm"]
    return arm is not None and (arm != patient["arm"] or (patient["given_amount"] or 0) > amount(notes, arm))


def shows_a_dose(patient):
    has_outcome = patient["toxicity"] is not None or patient["efficacy"] is not None
    return has_outcome or patient["given_amount"] is not None or patient["incomplete_dose"]


def is_undosed(notes, patient):
    has_no_start = patient["started_at"] is None or patient["plan"] is not None
    return has_no_start and not shows_a_dose(patient) and not has_an_event_since_the_dose(notes, patient)


def has_an_event_since_the_dose(notes, patient):
    start = patient["started_at"]
    related = [each for each in patient["events"].values() if each.get("related", True) and not each.get("withdrawn")]
    is_after = any(not (start and each.get("onset")) or each["onset"][:10] >= first_day(start) for each in related)
    return is_after and not (start and read_time(start) > notes.now)


def is_suspended(view):
    """The oracles say when a stopping rule must halt."""
    fired = [each["message"] for each in view.decision["reasons"] if each["code"] == "stopping_rule"]
    return view.notes.is_suspended or any("dosing are halted" in message for message in fired)


def is_let_go(notes, patient):
    return not patient["evaluable"] and is_undosed(notes, patient)


def reserved(notes):
    return [name for name, expires_at in notes.reserved.items() if notes.now < expires_at]


def is_under_observation(notes, patient):
    days = notes.procedures.get("observation_days")
    start, end = read_time(patient["started_at"]), read_time(patient["followed_until"])
    return bool(days) and (start is None or min(notes.now, end or notes.now) - start < timedelta(days=days))


def is_inside_window(notes, patient, outcome="toxicity"):
    window = notes.design.get(f"{outcome}_window_days")
    start, end = read_time(patient["started_at"]), read_time(patient["followed_until"])
    if window is None or (start is None and patient["enrolled_at"] is None):
        return False
    if start is None:
        return notes.now - read_time(patient["enrolled_at"]) < timedelta(days=window)
    return min(notes.now, end or notes.now) - start < timedelta(days=window)


def has_toxicity_outcome(notes, patient):
    is_early = is_inside_window(notes, patient) or is_under_observation(notes, patient)
    return patient["toxicity"] or (patient["toxicity"] is False and not is_early)


def is_tried(notes, arm):
    return any(has_toxicity_outcome(notes, each) for each in evaluable(notes, arm).values())


def has_efficacy_outcome(notes, patient):
    is_early = not patient["efficacy"] and is_inside_window(notes, patient, "efficacy")
    return notes.uses_efficacy and patient["efficacy_evaluable"] and patient["efficacy"] is not None and not is_early


def has_left(notes, patient, outcome):
    end = read_time(patient["followed_until"])
    return end is not None and end <= notes.now and is_inside_window(notes, patient, outcome)


def awaits_toxicity(notes, patient):
    return not has_toxicity_outcome(notes, patient) and not has_left(notes, patient, "toxicity")


def awaits_efficacy(notes, patient):
    counts = notes.uses_efficacy and patient["efficacy_evaluable"]
    return counts and not has_efficacy_outcome(notes, patient) and not has_left(notes, patient, "efficacy")


def is_pending(notes, patient):
    return awaits_toxicity(notes, patient) or awaits_efficacy(notes, patient)


def read_time(text):
    return text and datetime.fromisoformat(text if "T" in text else f"{text}T00:00:00Z")


def read_latest_time(text):
    """A bare date may mean any time of that day."""
    return read_time(text) + timedelta(days="T" not in text)
